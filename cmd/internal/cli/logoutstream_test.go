package cli_test

import (
	"context"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// A streamScene is a bridge that is signed in and has an event stream open. Like
// most servers, its server checks a token only as a request arrives.
type streamScene struct {
	scene
	host  *rig.Host
	mcp   *mcp.Server
	open  atomic.Int32 // streams
	calls atomic.Int32 // that the tool has run
}

// onEachStream runs test for the GET stream of Streamable HTTP, and for HTTP+SSE.
func onEachStream(t *testing.T, test func(*testing.T, *streamScene)) {
	t.Helper()
	t.Parallel()
	for transport, serve := range map[string]func(func(*http.Request) *mcp.Server) http.Handler{
		"http-only": func(get func(*http.Request) *mcp.Server) http.Handler { return mcp.NewStreamableHTTPHandler(get, nil) },
		"sse-only":  func(get func(*http.Request) *mcp.Server) http.Handler { return mcp.NewSSEHandler(get, nil) },
	} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			s := &streamScene{
				scene: scene{User: rig.NewUser(t), provider: rig.Provider(t, authtest.Options{})},
				mcp: mcp.NewServer(&mcp.Implementation{Name: "news", Version: "1"}, &mcp.ServerOptions{
					SubscribeHandler:   func(context.Context, *mcp.SubscribeRequest) error { return nil },
					UnsubscribeHandler: func(context.Context, *mcp.UnsubscribeRequest) error { return nil },
				}),
			}
			mcp.AddTool(s.mcp, &mcp.Tool{Name: "count"}, func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, any, error) {
				s.calls.Add(1)
				return &mcp.CallToolResult{}, nil, nil
			})
			handler := serve(func(*http.Request) *mcp.Server { return s.mcp })
			s.server = s.provider.NewResource(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if r.Method == http.MethodGet {
					s.open.Add(1)
					defer s.open.Add(-1)
				}
				handler.ServeHTTP(w, r)
			}), authtest.ResourceOptions{})
			t.Cleanup(s.server.Close)

			s.Configure("servers: {wiki: {url: '%s'}}", s.server.URL)
			s.Must("login", "wiki")
			s.host = startHost(t, s.User, "bridge", "wiki", "--transport", transport)
			mustRequest(t, s.host, "resources/subscribe", `{"uri":"wiki:news"}`)
			rig.Eventually(t, "the stream is open", func() bool { return s.open.Load() == 1 })
			test(t, s)
		})
	}
}

// tell sends each session a notification of progress, which fails where it has no stream.
func (s *streamScene) tell(ctx context.Context) {
	for session := range s.mcp.Sessions() {
		_ = session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{ProgressToken: "news"})
	}
}

// wantRecovery fails unless a call runs once, and the host hears from the server unasked.
func (s *streamScene) wantRecovery(t *testing.T) {
	t.Helper()
	mustRequest(t, s.host, "tools/call", `{"name":"count"}`)
	if got := s.calls.Load(); got != 1 {
		t.Errorf("the tool ran %d times, want 1", got)
	}
	rig.Eventually(t, "the host hears from the server", func() bool {
		_ = s.mcp.ResourceUpdated(t.Context(), &mcp.ResourceUpdatedNotificationParams{URI: "wiki:news"}) // the stream may not be open yet
		return s.host.Heard("notifications/resources/updated")
	})
	s.wantTabs(t, 2) // one for each login
}

// refusedStreams counts the requests for a stream that had no token.
func (s *streamScene) refusedStreams() (n int) {
	for _, r := range s.server.Requests(authtest.Protected) {
		if r.Method == http.MethodGet && r.Header.Get("Authorization") == "" {
			n++
		}
	}
	return n
}

func TestALogoutEndsABridgesStreamUntilTheNextLogin(t *testing.T) {
	onEachStream(t, func(t *testing.T, s *streamScene) {
		before := s.refusedStreams()
		s.Must("logout", "wiki")
		rig.Eventually(t, "the bridge is refused a new stream", func() bool {
			s.tell(t.Context())
			return s.refusedStreams() > before
		})
		rig.Eventually(t, "the old stream is closed", func() bool { return s.open.Load() == 0 })
		_, err := s.host.Call("count", "{}")
		wantSignInError(t, err, "you logged out", "mcpobo login wiki")
		s.wantTabs(t, 1)
		if s.host.Heard("notifications/progress") {
			t.Error("the host heard what the server sent after the logout")
		}

		s.Must("login", "wiki")
		// The bridge's own try, the call's and the login's probe, each at most twice.
		if got := s.refusedStreams() - before; got > 6 {
			t.Errorf("got %d tries to open a stream while signed out, want at most 6", got)
		}
		s.wantRecovery(t)
	})
}

func TestACallIsAnsweredWhileAQuietStreamOutlastsALogout(t *testing.T) {
	onEachStream(t, func(t *testing.T, s *streamScene) {
		s.Must("logout", "wiki")
		_, err := s.host.Call("count", "{}")
		wantSignInError(t, err, "you logged out")
		s.Must("login", "wiki")
		s.wantRecovery(t)
	})
}

func TestTheFirstCallAfterALogoutAndALoginSucceeds(t *testing.T) {
	onEachStream(t, func(t *testing.T, s *streamScene) {
		s.Must("logout", "wiki")
		s.Must("login", "wiki")
		s.wantRecovery(t)
	})
}
