package bridge_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/tidwall/gjson"

	"github.com/mcpobo/mcpobo/bridge"
)

// A visit is one HTTP request to a scripted server.
type visit struct {
	http.ResponseWriter
	*http.Request
	body gjson.Result
	// what is the JSON-RPC method, "response", or for a request with no body the HTTP method.
	what string
}

func (v visit) set(key, value string) { v.ResponseWriter.Header().Set(key, value) }

func (v visit) header(key string) string { return v.Request.Header.Get(key) }

func (v visit) response(result string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,"result":%s}`, v.body.Get("id").Raw, result)
}

func (v visit) reply(status int, body string) {
	v.set("Content-Type", "application/json")
	v.WriteHeader(status)
	_, _ = io.WriteString(v.ResponseWriter, body)
}

func (v visit) result(result string) { v.reply(http.StatusOK, v.response(result)) }

func (v visit) stream(format string, args ...any) {
	v.set("Content-Type", "text/event-stream")
	fmt.Fprintf(v.ResponseWriter, format, args...)
	v.ResponseWriter.(http.Flusher).Flush()
}

func (v visit) hang() { <-v.Context().Done() }

// A server is a scripted MCP server. What no handler takes gets a plain legacy answer, or a modern one.
type server struct {
	modern bool

	mu       sync.Mutex
	handlers map[string]func(visit)
	refusal  error // returned by RoundTrip, if set
	trips    int
	visits   []visit
	sessions int
	session  string
}

func (s *server) on(what string, handler func(visit)) *server {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.handlers == nil {
		s.handlers = map[string]func(visit){}
	}
	s.handlers[what] = handler
	return s
}

// once is on for the next such request alone.
func (s *server) once(what string, handler func(visit)) *server {
	return s.on(what, func(v visit) {
		s.on(what, nil)
		handler(v)
	})
}

func (s *server) change(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

func (s *server) refuse(err error) { s.change(func() { s.refusal = err }) }

func (s *server) restart() { s.change(func() { s.session = "forgotten" }) }

func (s *server) seen(what string) (visits []visit) {
	s.change(func() {
		visits = slices.DeleteFunc(slices.Clone(s.visits), func(v visit) bool { return v.what != what })
	})
	return visits
}

func (s *server) wantSeen(t testing.TB, what string, want int) []visit {
	t.Helper()
	visits := s.seen(what)
	if len(visits) != want {
		t.Fatalf("the server saw %s %d times, want %d", what, len(visits), want)
	}
	return visits
}

func (s *server) roundTrips() (n int) {
	s.change(func() { n = s.trips })
	return n
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	v := visit{ResponseWriter: w, Request: r, what: r.Method}
	if r.Method == http.MethodPost {
		body, _ := io.ReadAll(r.Body)
		v.body = gjson.ParseBytes(body)
		if v.what = v.body.Get("method").Str; v.what == "" {
			v.what = "response"
		}
	}
	s.mu.Lock()
	s.visits = append(s.visits, v)
	handler, modern := s.handlers[v.what], s.modern
	if v.what == "initialize" && !modern {
		s.sessions++
		s.session = fmt.Sprint("session-", s.sessions)
		v.set("Mcp-Session-Id", s.session)
	}
	lost := v.header("Mcp-Session-Id") != "" && v.header("Mcp-Session-Id") != s.session
	s.mu.Unlock()

	const capabilities = `"capabilities":{"tools":{},"logging":{},"resources":{"subscribe":true}},"instructions":"be kind"`
	const info = `{"name":"scripted","version":"1"}`
	switch {
	case lost:
		w.WriteHeader(http.StatusNotFound)
	case handler != nil:
		handler(v)
	case r.Method != http.MethodPost:
		w.WriteHeader(http.StatusMethodNotAllowed)
	case v.what == "response" || !v.body.Get("id").Exists():
		w.WriteHeader(http.StatusAccepted)
	case modern && v.header("Mcp-Method") != v.what:
		v.reply(http.StatusBadRequest, `{"jsonrpc":"2.0","error":{"code":-32020,"message":"no Mcp-Method"}}`)
	case !modern && v.header("Mcp-Method") != "":
		http.Error(w, "unsupported protocol version", http.StatusBadRequest)
	case v.what == "initialize":
		v.result(`{"protocolVersion":"2025-06-18",` + capabilities + `,"serverInfo":` + info + `}`)
	case v.what == "server/discover":
		v.result(`{"supportedVersions":["2026-07-28"],` + capabilities + `,"_meta":{"io.modelcontextprotocol/serverInfo":` + info + `}}`)
	case v.what == "tools/list":
		v.result(`{"tools":[{"name":"echo"},{"name":"delete_all"}]}`)
	case v.what == "prompts/list":
		v.reply(http.StatusOK, `{"jsonrpc":"2.0","id":`+v.body.Get("id").Raw+`,"error":{"code":-32601,"message":"no prompts"}}`)
	case v.what == "subscriptions/listen":
		v.stream(`data: {"jsonrpc":"2.0","method":"notifications/subscriptions/acknowledged","params":{}}` + "\n\n")
		v.hang()
	default:
		v.result(`{"ok":true}`)
	}
}

// RoundTrip serves a request in memory, so that it works inside a synctest bubble.
func (s *server) RoundTrip(r *http.Request) (*http.Response, error) {
	s.mu.Lock()
	s.trips++
	refusal := s.refusal
	s.mu.Unlock()
	if refusal != nil {
		return nil, refusal
	}
	body, pipe := io.Pipe()
	w := &pipeWriter{header: http.Header{}, body: pipe, head: make(chan *http.Response, 1)}
	context.AfterFunc(r.Context(), func() { pipe.CloseWithError(r.Context().Err()) })
	go func() {
		defer pipe.Close()
		s.ServeHTTP(w, r)
		w.Flush()
	}()
	select {
	case resp := <-w.head:
		if r.Context().Err() == nil {
			resp.Body = body
			return resp, nil
		}
	case <-r.Context().Done():
	}
	return nil, r.Context().Err()
}

type pipeWriter struct {
	header http.Header
	body   io.Writer
	head   chan *http.Response
	once   sync.Once
}

func (w *pipeWriter) Header() http.Header { return w.header }

func (w *pipeWriter) Flush() { w.WriteHeader(http.StatusOK) }

func (w *pipeWriter) WriteHeader(status int) {
	w.once.Do(func() { w.head <- &http.Response{StatusCode: status, Header: w.header.Clone(), ContentLength: -1} })
}

func (w *pipeWriter) Write(p []byte) (int, error) {
	w.Flush()
	return w.body.Write(p)
}

// options reaches s in memory.
func (s *server) options() bridge.Options {
	return bridge.Options{URL: "https://mcp.test/mcp", Name: "wiki", RoundTripper: s}
}
