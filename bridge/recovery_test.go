package bridge_test

import (
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpobo/mcpobo/bridge"
)

const changed = `{"jsonrpc":"2.0","method":"notifications/tools/list_changed"}`

// X1: the server forgets the session.
func TestLostSessionIsReplacedOnceAndRestored(t *testing.T) {
	s := new(server)
	h := start(t, serve(t, s)).greet()
	h.ask(request(1, "logging/setLevel", `"level":"debug"`), "id", "1")
	h.ask(request(2, "resources/subscribe", `"uri":"a"`), "id", "2")
	h.ask(request(3, "resources/subscribe", `"uri":"b"`), "id", "3")
	h.ask(request(4, "resources/unsubscribe", `"uri":"a"`), "id", "4")
	s.restart()
	for i := range 20 {
		h.send(callTool(10+i, "echo"))
	}
	for range 20 {
		h.expect("result.ok", "true")
	}
	if got := s.wantSeen(t, "initialize", 2)[1].body.Raw; got != initialize {
		t.Errorf("the second handshake was %s", got)
	}
	s.wantSeen(t, "server/discover", 1)
	s.wantSeen(t, "logging/setLevel", 2)
	if got := s.wantSeen(t, "resources/subscribe", 3)[2].body.Get("params.uri").Str; got != "b" {
		t.Errorf("restored the subscription to %q, want b", got)
	}
}

func TestSessionThatIsAlwaysLostIsTriedTwice(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.on("tools/call", func(v visit) { v.reply(400, `{"error":{"code":-32000,"message":"No valid session ID"}}`) })
		start(t, s.options()).greet().ask(callTool(1, "echo"), "id", "1", "error.code", "-32000")
		s.wantSeen(t, "tools/call", 2)
	})
}

func TestIdleHostKeepsHearingFromARestartedServer(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.on("GET", func(v visit) {
			v.stream("data: %s\n\n", changed)
			if v.header("Mcp-Session-Id") == "session-1" {
				s.restart()
				return
			}
			v.hang()
		})
		h := start(t, s.options()).greet()
		h.awaitNewTools()
		h.awaitNewTools()
		h.quiet()
		s.wantSeen(t, "initialize", 2)
	})
}

// sseServer speaks HTTP+SSE, with a new endpoint for each stream. The tool "drop" ends the stream.
func sseServer(s *server, endpoint string) {
	var current atomic.Pointer[chan string]
	s.on("GET", func(v visit) {
		replies := make(chan string, 10)
		current.Store(&replies)
		v.stream(": hello\n\nevent: endpoint\ndata: %s?n=%d\n\n", endpoint, len(s.seen("GET")))
		for {
			select {
			case reply, open := <-replies:
				if !open {
					return
				}
				v.stream("data: %s\n\n", reply)
			case <-v.Context().Done():
				return
			}
		}
	})
	post := func(v visit) {
		switch {
		case v.URL.Path != "/messages":
			v.WriteHeader(http.StatusMethodNotAllowed)
		case v.body.Get("params.name").Str == "drop":
			close(*current.Load())
		case v.body.Get("params.name").Str == "misread":
			*current.Load() <- `{"jsonrpc":"2.0","id":null,"error":{"code":-32700,"message":"unreadable"}}`
		case v.body.Get("params.name").Str == "round":
			*current.Load() <- `{"jsonrpc":"2.0","id":9007199254740992,"result":{"rounded":true}}`
		case v.body.Get("params.name").Str != "ignore":
			*current.Load() <- v.response(fmt.Sprintf(`{"serverInfo":{"name":"scripted"},"via":%q}`, v.URL.RawQuery))
		}
	}
	s.on("server/discover", post).on("initialize", post).on("tools/call", post)
}

// X2: an HTTP+SSE server reconnects with a new endpoint.
func TestNewEventStreamGetsANewHandshake(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		sseServer(s, "/messages")
		opts := s.options()
		opts.StallTimeout = time.Minute
		h := start(t, opts).greet()
		h.ask(callTool(1, "echo"), "result.via", "n=1")
		h.ask(callTool(2, "drop"), "id", "2", "error.code", "-31005")
		h.ask(callTool(3, "echo"), "result.via", "n=2")
		s.wantSeen(t, "tools/call", 3)
		s.wantSeen(t, "notifications/initialized", 2)
		h.ask(callTool(4, "ignore"), "error.message", "~silent")
	})
}

func TestOneStreamReplyWithAMangledIDEndsItsRequest(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		sseServer(s, "/messages")
		h := start(t, s.options()).greet()
		h.ask(callTool(1, "misread"), "id", "1", "error.code", "-32700")
		h.ask(callTool(9007199254740993, "round"), "id", "9007199254740993", "result.rounded", "true")
	})
}

func TestTransportStrategies(t *testing.T) {
	for _, c := range []struct {
		transport  bridge.Transport
		endpoint   string // empty for a Streamable HTTP server
		path, want string
	}{
		{bridge.TransportSSEOnly, "/messages", "result.via", "n=1"},
		{bridge.TransportSSEFirst, "/messages", "result.via", "n=1"},
		{bridge.TransportSSEFirst, "", "result.instructions", "be kind"},
		{bridge.TransportSSEOnly, "", "error.data.status", "405"},
		{bridge.TransportStreamableOnly, "/messages", "error.data.status", "405"},
		{bridge.TransportAuto, "https://other.test/messages", "error.message", "~another origin"},
		{bridge.TransportAuto, "http://mcp.test/messages", "error.message", "~another origin"},
	} {
		bubble(t, func(t *testing.T, s *server) {
			if c.endpoint != "" {
				sseServer(s, c.endpoint)
			}
			opts := s.options()
			opts.Transport = c.transport
			start(t, opts).ask(initialize, c.path, c.want)
		})
	}
}

// X3: the optional GET is refused, or never answered.
func TestOptionalStreamIsOptional(t *testing.T) {
	for _, status := range []int{400, 404, 405, 406, 200, 0} {
		bubble(t, func(t *testing.T, s *server) {
			s.on("GET", func(v visit) {
				if status == 0 {
					v.hang()
					return
				}
				v.reply(status, "{}")
			})
			began := time.Now()
			h := start(t, s.options()).greet()
			h.ask(callTool(1, "echo"), "result.ok", "true")
			within(t, began, 0, 0)
			h.quiet()
			s.wantSeen(t, "GET", 1)
			s.wantSeen(t, "initialize", 1)
		})
	}
}

func TestBackgroundStreamDoesNotSpin(t *testing.T) {
	closed := func() chan struct{} {
		c := make(chan struct{})
		close(c)
		return c
	}
	for name, c := range map[string]struct {
		err  func() error
		most int
	}{
		"sign-in":                 {func() error { return &bridge.SignInError{Changed: make(chan struct{})} }, 1},
		"sign-in, ever changing":  {func() error { return &bridge.SignInError{Changed: closed()} }, 180},
		"permanent":               {func() error { return &bridge.NotSentError{Err: errors.New("no")} }, 1},
		"outage":                  {func() error { return &net.OpError{Op: "dial", Err: errors.New("refused")} }, 180},
		"outage with Retry-After": {func() error { return &bridge.NotSentError{Temporary: true, RetryAfter: 25 * time.Minute} }, 3},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, s *server) {
				hangUp := make(chan struct{})
				s.on("GET", func(v visit) { v.stream(":\n\n"); <-hangUp })
				h := start(t, s.options()).greet()
				synctest.Wait()
				before := s.roundTrips()
				s.refuse(c.err())
				close(hangUp)
				h.quiet()
				if n := s.roundTrips() - before; n < 1 || n > c.most {
					t.Errorf("%d tries in an hour, want 1 to %d", n, c.most)
				}
			})
		})
	}
}

// X4, X5: streams carry noise and long lines, and drop mid-call.
func TestBrokenReplyResumes(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		long := strings.Repeat("y", 200_000)
		s.on("tools/call", func(v visit) {
			v.stream("retry: 5000\ndata:\n\nevent: ping\nid: 7\ndata: {}\n\nid: 8\ndata: {\"cut")
		})
		s.on("GET", func(v visit) {
			switch v.header("Last-Event-ID") {
			case "7":
				v.stream("id: 9\n\n")
			case "9":
				v.stream("data: {\"id\":1,\r\ndata: \"result\":%q}\r\n\r\n", long)
			default:
				v.WriteHeader(http.StatusMethodNotAllowed)
			}
		})
		began := time.Now()
		start(t, s.options()).greet().ask(callTool(1, "echo"), "result", long)
		within(t, began, 10*time.Second, 11*time.Second)
		s.wantSeen(t, "tools/call", 1)
	})
}

// X5: a call that may have run gets an error, and is not sent again.
func TestFailureBecomesOneError(t *testing.T) {
	for name, c := range map[string]struct {
		handler func(visit)
		want    []string
	}{
		"dropped":          {func(v visit) { v.stream(": working\n\n") }, []string{"error.code", "-31005"}},
		"not resumable":    {func(v visit) { v.stream("id: 1\n\n") }, []string{"error.code", "-31005"}},
		"stalled":          {func(v visit) { v.stream("id: 1\n\n"); v.hang() }, []string{"error.message", "~silent for 1m"}},
		"never begun":      {visit.hang, []string{"error.message", "~silent for 1m"}},
		"accepted only":    {func(v visit) { v.WriteHeader(http.StatusAccepted) }, []string{"error.code", "-31006"}},
		"a web page":       {func(v visit) { v.reply(200, "<html>") }, []string{"error.code", "-31006"}},
		"plain failure":    {func(v visit) { v.reply(500, "disk\x1b[2J\nfull") }, []string{"error.data.status", "500", "error.message", "~Error: disk [2J full"}},
		"gateway":          {func(v visit) { v.reply(503, "<title>Down</title>") }, []string{"error.message", "~503 Service Unavailable: Down"}},
		"handler timeout":  {func(v visit) { v.WriteHeader(http.StatusRequestTimeout) }, []string{"error.data.status", "408"}},
		"another API":      {func(v visit) { v.reply(403, `{"error":{"code":403,"message":"no quota"}}`) }, []string{"error.code", "-31004", "error.message", "~no quota"}},
		"the server's own": {func(v visit) { v.reply(400, `{"id":null,"error":{"code":-5,"message":"m","x":1}}`) }, []string{"error", `{"code":-5,"message":"m","x":1}`}},
	} {
		for _, isModern := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " modern=", isModern), func(t *testing.T) {
				bubble(t, func(t *testing.T, s *server) {
					s.modern = isModern
					opts := s.once("tools/call", c.handler).options()
					opts.StallTimeout = time.Minute
					h := start(t, opts).greet()
					h.ask(callTool(1, "echo"), append(c.want, "id", "1")...)
					h.quiet()
					s.wantSeen(t, "tools/call", 1)
					h.ask(callTool(2, "echo"), "result.ok", "true")
				})
			})
		}
	}
}

func TestAWebPageIsReportedOnce(t *testing.T) {
	opts := serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>Welcome</html>") }))
	var warnings strings.Builder
	opts.Logger = slog.New(slog.NewTextHandler(&warnings, &slog.HandlerOptions{Level: slog.LevelWarn}))
	h := start(t, opts)
	h.ask(initialize, "error.message", "~check that the URL is its MCP endpoint")
	h.close()
	if warnings.Len() > 0 {
		t.Errorf("got warnings besides the error:\n%s", &warnings)
	}
}

func TestOnlyRequestsThatDidNotRunAreRetried(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		h := start(t, s.options()).greet()
		for _, status := range []int{429, 503} {
			s.once("tools/call", func(v visit) { v.set("Retry-After", "7"); v.WriteHeader(status) })
			began := time.Now()
			h.ask(callTool(status, "echo"), "result.ok", "true")
			within(t, began, 7*time.Second, 8*time.Second)
		}
		s.once("tools/call", func(v visit) { v.set("Retry-After", "3600"); v.WriteHeader(http.StatusTooManyRequests) })
		began := time.Now()
		h.ask(callTool(1, "echo"), "error.data.status", "429")

		s.refuse(io.ErrUnexpectedEOF)
		h.ask(callTool(2, "echo"), "error.code", "-31005")
		within(t, began, 0, 0)

		s.refuse(&net.DNSError{Err: "no such host"})
		h.ask(callTool(3, "echo"), "error.code", "-31002", "error.message", "~no such host")
		within(t, began, 5*time.Second, 20*time.Second)
		time.AfterFunc(3*time.Second, func() { s.refuse(nil) })
		h.ask(callTool(4, "echo"), "result.ok", "true")
	})
}

func TestUntrustedCertificateIsAnErrorAtOnce(t *testing.T) {
	ts := httptest.NewUnstartedServer(new(server))
	ts.Config.ErrorLog = log.New(io.Discard, "", 0)
	ts.StartTLS()
	defer ts.Close()
	start(t, bridge.Options{URL: ts.URL, RoundTripper: new(http.Transport)}).ask(initialize, "error.code", "-31003", "error.message", "~ca_file")
}

func TestKeepAlivePingsStayPrivate(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		opts := s.options()
		opts.PingInterval = 25 * time.Minute
		start(t, opts).greet().quiet()
		s.wantSeen(t, "ping", 2)
	})
}

// N2: redirects within the origin, to plain HTTP, and to a sign-in page.
func TestOnlySameOriginRedirectsThatKeepTheBodyAreFollowed(t *testing.T) {
	for _, c := range []struct {
		status               int
		location, path, want string
	}{
		{307, "/mcp/", "result.to", "/mcp/ echo"},
		{308, "https://MCP.test:443/v2", "result.to", "/v2 echo"},
		{307, "/mcp", "error.message", "~too many times"},
		{307, "http://mcp.test/mcp/", "error.message", "~redirects to http://mcp.test/mcp/,"},
		{307, "https://mcp.test:8443/x", "error.message", "~redirects to https://mcp.test:8443/x,"},
		{302, "https://sso.test/login?ticket=secret", "error.message", "~redirects to https://sso.test/login,"},
		{301, "/mcp/", "error.data.status", "301"},
	} {
		bubble(t, func(t *testing.T, s *server) {
			s.on("tools/call", func(v visit) {
				if v.URL.Path != "/mcp" {
					v.result(fmt.Sprintf(`{"to":"%s %s"}`, v.URL.Path, v.body.Get("params.name")))
					return
				}
				v.set("Location", c.location)
				v.WriteHeader(c.status)
			})
			start(t, s.options()).greet().ask(callTool(1, "echo"), c.path, c.want)
		})
	}
}

func TestCookiesReturnUnlessDisabled(t *testing.T) {
	for disabled, want := range map[bool]string{false: "node=7", true: ""} {
		bubble(t, func(t *testing.T, s *server) {
			opts := s.once("tools/call", func(v visit) { v.set("Set-Cookie", "node=7; Secure"); v.result("{}") }).options()
			opts.DisableCookies = disabled
			h := start(t, opts).greet()
			h.ask(callTool(1, "echo"))
			h.ask(callTool(2, "echo"))
			if got := s.seen("tools/call")[1].header("Cookie"); got != want {
				t.Errorf("Cookie = %q, want %q", got, want)
			}
		})
	}
}

func TestCredentialThatTheServerQuotesIsRedacted(t *testing.T) {
	opts := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, "bad token: "+r.Header.Get("Authorization"), http.StatusForbidden)
	}))
	next := opts.RoundTripper
	opts.RoundTripper = roundTripFunc(func(r *http.Request) (*http.Response, error) {
		r = r.Clone(r.Context())
		r.Header.Set("Authorization", "Bearer very-secret-token")
		return next.RoundTrip(r)
	})
	start(t, opts).ask(initialize, "error.message", "wiki: the server answered HTTP 403 Forbidden: bad token: Bearer [redacted]")
}
