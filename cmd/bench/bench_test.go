//go:build linux

package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"
)

func quickBench(t *testing.T) *bench {
	t.Helper()
	dir := t.TempDir()
	p, err := build(t.Context(), dir)
	if err != nil {
		t.Fatal(err)
	}
	return &bench{programs: p, effort: effort{rounds: 1, calls: 50, crowd: 2, idle: time.Millisecond}, dir: dir}
}

// playAndCheck runs a scenario, in which the host checks every answer, and then looks at what is counted rather than timed.
func playAndCheck(t *testing.T, b *bench, s scenario) *match {
	t.Helper()
	m, err := b.play(t.Context(), s)
	if err != nil {
		t.Fatal(err)
	}
	if got, want := len(comparison(m)), len(s.trials)+1; got < want {
		t.Errorf("got %d rows, want at least %d", got, want)
	}
	if got, _ := m.value(startRequests, mcpobo); got != 0 {
		t.Errorf("a warm start made %v requests for discovery or to the provider, want none", got)
	}
	if got, _ := m.value(callConnections, mcpobo); got > float64(b.calls/2) {
		t.Errorf("%d calls opened %v connections, want them reused", b.calls, got)
	}
	return m
}

func TestContestantsAnswerRightlyInEachScenario(t *testing.T) {
	b := quickBench(t)
	for _, s := range scenarios(100_000) {
		if s.keyring {
			continue // the interop test has it
		}
		t.Run(s.name, func(t *testing.T) {
			m := playAndCheck(t, b, s)
			if s.grow != nil && slices.Contains(growth(m)[1], "-") {
				t.Errorf("got the row %q, want every figure", growth(m)[1])
			}
			if got := m.contestants[0].server.httpVersion.Load(); (got == 2) != s.tls {
				t.Errorf("got HTTP/%d, want HTTP/2 with TLS alone", got)
			}
		})
	}
}

func TestHostRefusesWrongAnswers(t *testing.T) {
	const right = `{"id":1,"result":{"content":[{"text":"hello"}]}}` + "\n"
	for name, replies := range map[string]string{
		"another text": right + `{"id":2,"result":{"content":[{"text":"hell"}]}}` + "\n",
		"another id":   right + `{"id":3,"result":{"content":[{"text":"hello"}]}}` + "\n",
		"an error":     right + `{"id":2,"error":{"code":1}}` + "\n",
		"a repeat":     right + right,
		"no answer":    right,
	} {
		h := &host{in: bufio.NewWriter(io.Discard), out: bufio.NewReader(strings.NewReader(replies))}
		if err := h.echo([]byte("hello"), 2, 2); err == nil {
			t.Errorf("%s: got no error", name)
		}
	}
}

func TestRareRequestIsNotHiddenByTheMedian(t *testing.T) {
	m, c := &match{samples: map[entry][]float64{}}, &contestant{name: mcpobo}
	for _, sample := range []float64{0, 3, 1} {
		m.add(startRequests, c, sample)
		m.add(startTime, c, sample)
	}
	if got, want := m.cell(startRequests, mcpobo)+", "+m.cell(startTime, mcpobo), "3, 1000.0 ms"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestInterruptEndsAnIdleTrial(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	b := quickBench(t)
	b.idle = time.Hour
	s := scenarios(1000)[0]
	s.trials = []trial{func(ctx context.Context, m *match) error {
		cancel()
		m.pause(ctx)
		return idling(ctx, m)
	}}
	if _, err := b.play(ctx, s); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want the interruption", err)
	}
}

func TestRatioSaysWhenATargetIsMissed(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{ratio(3, 2, "≤", 2), "1.50x (≤ 2)"},
		{ratio(5, 2, "≤", 2), "2.50x (≤ 2 MISSED)"},
		{ratio(9, 1, "≥", 8), "9.00x (≥ 8)"},
		{ratio(7, 1, "≥", 8), "7.00x (≥ 8 MISSED)"},
		{ratio(7, 1, "≥", 0), "7.00x"},
		{ratio(0, 1, "≥", 8), "-"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}
