package terminal

import (
	"bufio"
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const hostile = "a\x1b]0;title\x07b\u009b2Jc\u202ed\re"

func TestNothingPrintedSteersTheTerminal(t *testing.T) {
	var b strings.Builder
	out := NewOutput(&b)
	out.Printf("%s %s %v\n", hostile, Bold.Of(hostile), errors.New(hostile))
	out.Table("", [][]any{{hostile, Bad.Of(hostile)}})
	slog.New(out.Handler(slog.LevelInfo)).With("with", hostile).Warn(hostile, "attr", hostile)
	if err := out.JSON(hostile); err != nil {
		t.Fatal(err)
	}
	if got := b.String(); strings.ContainsFunc(got, steers) || !strings.Contains(got, `\u009b2Jc\u202e`) {
		t.Errorf("got %q, want control characters replaced, and escaped in JSON", got)
	}
}

func TestColourLeavesColumnsAligned(t *testing.T) {
	var b strings.Builder
	(&Output{w: &b, colour: true}).Table(" ", [][]any{{Good.Of("é"), "x"}, {"long", "two\nlines"}})
	if got, want := b.String(), " \x1b[32mé\x1b[0m     x\n long  two lines\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSpinnerMakesWayAndCleansUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var b strings.Builder
		out := &Output{w: &b, terminal: true}
		stop := out.Spin("waiting")
		time.Sleep(spinEvery * 3 / 2)
		out.Printf("news\n")
		time.Sleep(spinEvery)
		stop()
		if got, want := strings.ReplaceAll(b.String(), clearLine, "|"), "|⠋ waiting|news\n|⠙ waiting|"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestOnlyYesConfirms(t *testing.T) {
	for typed, want := range map[string]bool{"y\n": true, "YES\r\n": true, "\n": false, "no\n": false, "": false} {
		got, err := NewInput(strings.NewReader(typed)).Confirm(t.Context(), NewOutput(new(strings.Builder)), "Go?")
		if got != want || err != nil {
			t.Errorf("%q: got %v, %v; want %v", typed, got, err, want)
		}
	}
}

func TestTypedSecret(t *testing.T) {
	for typed, want := range map[string]string{"abx\x7fc\r": "abc", "one\rtwo\r": "one\ntwo", "abc\x04": "abc", "\x7faé\x7fb\r": "ab"} {
		if got, err := readRaw(bufio.NewReader(strings.NewReader(typed))); got != want || err != nil {
			t.Errorf("%q: got %q, %v; want %q", typed, got, err, want)
		}
	}
	if _, err := readRaw(bufio.NewReader(strings.NewReader("ab\x03"))); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v for Ctrl-C, want it cancelled", err)
	}
}

func TestInputHasALimit(t *testing.T) {
	if _, err := NewInput(strings.NewReader(strings.Repeat("x", maxInput+1))).All(t.Context()); !errors.Is(err, errTooLong) {
		t.Errorf("got %v, want %v", err, errTooLong)
	}
}

func TestSpinnerStaysOnOneLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var b strings.Builder
		stop := (&Output{w: &b, terminal: true}).Spin(strings.Repeat("x", 200))
		time.Sleep(spinEvery * 3 / 2)
		stop()
		if got, want := strings.ReplaceAll(b.String(), clearLine, ""), "⠋ "+strings.Repeat("x", 76)+"…"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}
