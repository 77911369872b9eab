package auth_test

import (
	"bufio"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// news is an event stream with a line each minute.
func news(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/event-stream")
	for http.NewResponseController(w).Flush() == nil {
		select {
		case <-time.After(time.Minute):
			fmt.Fprint(w, "data: news\n")
		case <-r.Context().Done():
			return
		}
	}
}

// serveNews replaces the server with one that answers every request with [news].
func (b *bubble) serveNews() {
	b.server = b.newServer(http.HandlerFunc(news), authtest.ResourceOptions{})
}

// openStream signs in to a server of news, and subscribes.
func (b *bubble) openStream(config func(*bubble) auth.Config, method, mcpMethod string) (next func() error) {
	b.t.Helper()
	b.serveNews()
	return b.subscribe(b.approved(config(b)), method, mcpMethod)
}

// subscribe sends a request with the given methods, and returns a way to read the
// next line of its reply.
func (b *bubble) subscribe(s *auth.Source, method, mcpMethod string) (next func() error) {
	b.t.Helper()
	req, err := http.NewRequestWithContext(b.t.Context(), method, b.server.URL, nil)
	succeeds(b.t, err)
	req.Header.Set("Mcp-Method", mcpMethod)
	resp, err := s.RoundTrip(req)
	succeeds(b.t, err)
	b.t.Cleanup(func() { resp.Body.Close() })
	lines := bufio.NewReader(resp.Body)
	return func() error {
		_, err := lines.ReadString('\n')
		return err
	}
}

func TestALogoutEndsASubscription(t *testing.T) {
	withScopes := func(b *bubble) auth.Config { return b.configWith(auth.Config{Scopes: []string{"read"}}) }
	identity := func(b *bubble) auth.Config { return *b.corp() }
	for name, tt := range map[string]struct {
		opened, loggedOut func(*bubble) auth.Config
		method, mcpMethod string
	}{
		"by GET":               {(*bubble).config, (*bubble).config, http.MethodGet, ""},
		"by a listen":          {(*bubble).config, (*bubble).config, http.MethodPost, "subscriptions/listen"},
		"for an identity":      {(*bubble).onBehalf, identity, http.MethodGet, ""},
		"under other settings": {withScopes, (*bubble).config, http.MethodGet, ""},
	} {
		t.Run(name, func(t *testing.T) {
			inPlainBubble(t, func(t *testing.T, b *bubble) {
				next := b.openStream(tt.opened, tt.method, tt.mcpMethod)
				succeeds(t, next())
				b.logOut(tt.loggedOut(b))
				b.approved(tt.opened(b)) // perhaps someone else
				wantError(t, next(), "logout")
			})
		})
	}
}

func TestASubscriptionOutlastsARenewalASignInAndAnEarlierLogout(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		next := b.openStream(func(b *bubble) auth.Config { b.logOut(b.config()); return b.config() }, http.MethodGet, "")
		_, err := b.approved(b.config()).Refresh(t.Context())
		succeeds(t, err)
		succeeds(t, next())
	})
}

func TestACallThatIsUnderWayOutlastsALogout(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		next := b.openStream((*bubble).config, http.MethodPost, "tools/call")
		b.logOut(b.config())
		succeeds(t, next())
	})
}

// A client opens a stream again as soon as it ends, which may be while the logout
// is still waiting for the provider.
func TestASubscriptionOpenedDuringALogoutEndsWithIt(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.serveNews()
		s := b.approved(b.config())
		b.provider.Intercept(authtest.On(authtest.Revoke, around(func() { time.Sleep(2 * time.Second) }, nil)))
		loggedOut := meanwhile(func() error { _, err := b.source(b.config()).Logout(t.Context()); return err })
		pass(time.Second)
		next := b.subscribe(s, http.MethodGet, "")
		succeeds(t, loggedOut())
		wantError(t, next(), "logout")
	})
}

func TestARequestEndsAQuietSubscriptionThatALogoutHasOutdated(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.serveNews()
		s := b.approved(b.config())
		ended := meanwhile(b.subscribe(s, http.MethodGet, ""))
		b.logOut(b.config())
		b.approved(b.config())

		start := time.Now()
		next := b.subscribe(s, http.MethodPost, "tools/call")
		wantError(t, ended(), "logout")
		same(t, "wait", time.Since(start), 0)
		succeeds(t, next())
	})
}

// Over HTTP+SSE a call goes to an address of its own, and its reply comes on the stream.
func TestNoCallIsSentWhoseReplyWouldComeOnAnEndedStream(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		b.server.Intercept(authtest.When(func(r *http.Request) bool { return r.URL.RawQuery == "stream" }, answerWith(news)))
		req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, b.server.URL+"?stream", nil)
		succeeds(t, err)
		stream, err := s.RoundTrip(req)
		succeeds(t, err)
		endpoint := b.server.URL + "?session=1"
		mustCall(t, s, endpoint)
		b.logOut(b.config())
		b.approved(b.config())

		sent := len(b.server.Requests(authtest.Protected))
		for range 2 {
			_, err = call(t.Context(), s, endpoint)
			same(t, "temporary", wantType[*auth.Error](t, err).Temporary, true)
		}
		same(t, "requests", len(b.server.Requests(authtest.Protected)), sent)
		stream.Body.Close()
		mustCall(t, s, endpoint)
	})
}
