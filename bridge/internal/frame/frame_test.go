package frame

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
)

// events describes each event in a stream, and then the position at its end.
func events(r io.Reader, limit int64) (got []string) {
	e := NewEvents(r, limit, Position{})
	defer e.Release()
	for {
		event, err := e.Next()
		if err != nil {
			return append(got, fmt.Sprint(e.LastID, "@", e.Retry))
		}
		got = append(got, fmt.Sprintf("%s %s %t", event.Name, event.Data, event.TooLarge))
	}
}

func eventCases() map[string][]string {
	return map[string][]string{
		"data: a\ndata:  b\ndata\n\n":                                                               {"message a\n b\n false", "@0s"},
		"\ufeffdata:a\r\r: note\r\nevent: ping\rdata:b\r\n\n":                                       {"message a false", "ping b false", "@0s"},
		"event: x\nid: 1\nretry: 20\ndata:\n\ndata: a\n\n":                                          {"message a false", "1@20ms"},
		"id: 1\n\nid: 2\ndata: cut\n":                                                               {"1@0s"},
		"id: a\x00\nretry: -1\nretry: soon\ndatum: a\n\n":                                           {"@0s"},
		`data: {"result":["0123456789","0123456789"],` + "\n" + `data: "id":1}` + "\n\ndata: a\n\n": {`message {"result":[],"id":1} true`, "message a false", "@0s"},
	}
}

func TestEvents(t *testing.T) {
	for stream, want := range eventCases() {
		if got := events(strings.NewReader(stream), 30); !slices.Equal(got, want) {
			t.Errorf("%q = %q, want %q", stream, got, want)
		}
	}
}

// FuzzEvents checks that how a stream is cut into reads changes nothing.
func FuzzEvents(f *testing.F) {
	for stream := range eventCases() {
		f.Add(stream)
	}
	f.Add("id: " + strings.Repeat("x", 2*maxField) + "\n\n")
	f.Fuzz(func(t *testing.T, stream string) {
		whole, trickled := events(strings.NewReader(stream), 30), events(iotest.OneByteReader(strings.NewReader(stream)), 30)
		if !slices.Equal(whole, trickled) {
			t.Fatalf("read whole: %q; byte by byte: %q", whole, trickled)
		}
	})
}

// FuzzLines checks that whatever precedes it, a good line is read, and that each usable message is one line of JSON.
func FuzzLines(f *testing.F) {
	for _, seed := range []string{"", "\r\n\n", "\ufeff{\"id\":1,\r\"method\":\"a\"}\r", `[{"method":"a"},1]`, "[[[[", `{"id":"` + strings.Repeat("x", 200), "\xff"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, noise string) {
		lines := NewLines(strings.NewReader(noise+"\n"+`{"id":7,"method":"last"}`), 100)
		var last *jsonrpc.Message
		for frame, err := lines.Next(); err == nil; frame, err = lines.Next() {
			valid := !frame.TooLarge && json.Valid(frame.Data)
			messages, _ := frame.Parse()
			if valid && errors.Is(messages[0].Fault, jsonrpc.ErrSyntax) {
				t.Fatalf("refused %q", frame.Data)
			}
			for _, last = range messages {
				if last.Fault == nil && (!json.Valid(last.Raw) || bytes.ContainsAny(last.Raw, "\r\n")) || last.ID != nil && !json.Valid(last.ID) {
					t.Fatalf("accepted %q with id %q", last.Raw, last.ID)
				}
			}
		}
		if last == nil || last.Fault != nil || last.Method != "last" {
			t.Fatalf("the last message is %+v", last)
		}
	})
}

type endless byte

func (e endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(e)
	}
	return len(p), nil
}

func TestOversizedLineIsNotHeld(t *testing.T) {
	line := io.MultiReader(strings.NewReader(`{"method":"a","params":"`), io.LimitReader(endless('x'), 16<<20), strings.NewReader(`","id":5}`))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	frame, err := NewLines(line, 1<<20).Next()
	runtime.ReadMemStats(&after)
	messages, _ := frame.Parse()
	if m := messages[0]; err != nil || string(m.ID) != "5" || !errors.Is(m.Fault, jsonrpc.ErrTooLarge) {
		t.Errorf("got %+v, %v", m, err)
	}
	if used := after.TotalAlloc - before.TotalAlloc; used > 2<<20 {
		t.Errorf("allocated %d bytes under a limit of 1 MiB", used)
	}
}

func TestLimitIsExact(t *testing.T) {
	const limit = 700_000
	for _, size := range []int{limit, limit + 1} {
		text := strings.Repeat("0123456789", limit)[:size]
		line, _ := NewLines(strings.NewReader(text+"\r\n"), limit).Next()
		event, _ := NewEvents(strings.NewReader("data: "+text+"\n\n"), limit, Position{}).Next()
		sized, _ := ReadAll(strings.NewReader(text), int64(size), limit)
		unsized, _ := ReadAll(strings.NewReader(text), -1, limit)
		for i, frame := range []Frame{line, event.Frame, sized, unsized} {
			if whole := !frame.TooLarge && string(frame.Data) == text; whole != (size == limit) {
				t.Errorf("reader %d, %d bytes: read whole = %v", i, size, whole)
			}
		}
	}
}

func TestStatedLengthIsNotAllocatedOnTrust(t *testing.T) {
	if f, err := ReadAll(strings.NewReader("{}"), math.MaxInt64, math.MaxInt64); err != nil || string(f.Data) != "{}" {
		t.Errorf("got %q, %v; want the body", f.Data, err)
	}
}
