package bridge_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tidwall/gjson"
	"go.uber.org/goleak"

	"github.com/mcpobo/mcpobo/bridge"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const signInTool = "mcpobo_sign_in"

const (
	initialize = `{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"protocolVersion":"2025-11-25","capabilities":{"elicitation":{"url":{}}},"clientInfo":{"name":"host","version":"1"}}}`
	meta       = `"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{"elicitation":{"url":{}}}}`
	discover   = `{"jsonrpc":"2.0","id":"d","method":"server/discover","params":{` + meta + `}}`
	listen     = `{"jsonrpc":"2.0","id":"l","method":"subscriptions/listen","params":{` + meta + `,"notifications":{"toolsListChanged":true}}}`
)

// request writes a request whose params have the given members.
func request(id any, method string, members ...string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%v,"method":%q,"params":{%s}}`, id, method, strings.Join(members, ","))
}

func callTool(id any, name string, members ...string) string {
	return request(id, "tools/call", append(members, fmt.Sprintf(`"name":%q`, name))...)
}

func cancellation(id any) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":%v,"reason":"bored"}}`, id)
}

// A host drives a bridge line by line.
type host struct {
	t      testing.TB
	stdin  *io.PipeWriter
	stdout *io.PipeReader
	lines  chan string
	cancel context.CancelFunc
	wait   func() error // for Run to return
}

// start runs a bridge until the test ends. Its stdout is read only as far as the test asks.
func start(t testing.TB, opts bridge.Options) *host {
	inR, inW := io.Pipe()
	outR, outW := io.Pipe()
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	h := &host{t: t, stdin: inW, stdout: outR, lines: make(chan string), cancel: cancel, wait: sync.OnceValue(func() error { return <-done })}
	go func() {
		done <- bridge.Run(ctx, inR, outW, opts)
		outW.Close()
	}()
	go func() {
		defer close(h.lines)
		for r := bufio.NewReader(outR); ; {
			line, err := r.ReadString('\n')
			if err != nil {
				return
			}
			h.lines <- strings.TrimSuffix(line, "\n")
		}
	}()
	t.Cleanup(func() {
		cancel()
		h.close()
	})
	return h
}

// close ends stdin, and returns what the bridge wrote until it exited.
func (h *host) close() (rest []string) {
	h.stdin.Close()
	for line := range h.lines {
		rest = append(rest, line)
	}
	return rest
}

func (h *host) send(lines ...string) {
	h.t.Helper()
	if _, err := io.WriteString(h.stdin, strings.Join(lines, "\n")+"\n"); err != nil {
		h.t.Fatal(err)
	}
}

// expect reads a message and checks it against pairs of a gjson path and the text wanted there.
// A wanted text that begins with ~ need only be contained.
func (h *host) expect(pairs ...string) gjson.Result {
	h.t.Helper()
	var line string
	select {
	case line = <-h.lines:
	case <-time.After(2 * time.Minute):
		h.t.Fatalf("no message came; want %q", pairs)
	}
	m := gjson.Parse(line)
	for pair := range slices.Chunk(pairs, 2) {
		got := m.Get(pair[0]).String()
		if part, loose := strings.CutPrefix(pair[1], "~"); got != pair[1] && (!loose || !strings.Contains(got, part)) {
			h.t.Fatalf("%s = %q, want %q, in %.600s", pair[0], got, pair[1], line)
		}
	}
	return m
}

func (h *host) ask(line string, pairs ...string) gjson.Result {
	h.t.Helper()
	h.send(line)
	return h.expect(pairs...)
}

// awaitNewTools skips messages up to the news that the tools changed.
func (h *host) awaitNewTools() {
	h.t.Helper()
	for method := ""; method != "notifications/tools/list_changed"; {
		method = h.expect("jsonrpc", "2.0").Get("method").Str
	}
}

func (h *host) greet() *host {
	h.t.Helper()
	h.ask(initialize, "result.serverInfo.name", "scripted")
	h.send(`{"jsonrpc":"2.0","method":"notifications/initialized"}`)
	return h
}

// fallBack opens as a host does that tires of waiting for server/discover. It
// returns, by id, each reply's error code or else its text at path.
func (h *host) fallBack(path string) map[string]string {
	h.t.Helper()
	h.send(discover)
	time.Sleep(3 * time.Second)
	h.send(initialize)
	got := map[string]string{}
	for range 2 {
		m := h.expect()
		got[m.Get("id").String()] = m.Get("error.code").String() + m.Get(path).Str
	}
	return got
}

// quiet checks, inside a bubble, that an hour passes with no message.
func (h *host) quiet() {
	h.t.Helper()
	select {
	case line := <-h.lines:
		h.t.Fatalf("unexpected message %s", line)
	case <-time.After(time.Hour):
	}
}

// serve reaches a handler over loopback.
func serve(t testing.TB, handler http.Handler) bridge.Options {
	ts := httptest.NewServer(handler)
	t.Cleanup(ts.Close)
	return bridge.Options{URL: ts.URL + "/mcp", Name: "wiki", RoundTripper: ts.Client().Transport}
}

// bubble runs a test on a fake clock, with a scripted legacy server.
func bubble(t *testing.T, test func(t *testing.T, s *server)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, new(server)) })
}

// within checks, inside a bubble, how long it has been since start.
func within(t *testing.T, start time.Time, least, most time.Duration) {
	t.Helper()
	if took := time.Since(start); took < least || took > most {
		t.Fatalf("took %v, want %v to %v", took, least, most)
	}
}

type memory struct {
	mu    sync.Mutex
	blob  []byte
	saves int

	foreign atomic.Bool
}

func (m *memory) Foreign() bool { return m.foreign.Load() }

func (m *memory) Load() ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.blob, nil
}

func (m *memory) Save(blob []byte) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.blob = blob
	m.saves++
	return nil
}

type roundTripFunc func(*http.Request) (*http.Response, error)

func (f roundTripFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func wantContains(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%s lacks %s", got, part)
		}
	}
}
