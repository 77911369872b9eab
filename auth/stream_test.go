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

// openStream makes the server send a line each minute, and returns a way to read
// the next one from a request with the given methods.
func (b *bubble) openStream(config func(*bubble) auth.Config, method, mcpMethod string) (next func() error) {
	b.t.Helper()
	b.server = b.newServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		for http.NewResponseController(w).Flush() == nil {
			select {
			case <-time.After(time.Minute):
				fmt.Fprint(w, "data: news\n")
			case <-r.Context().Done():
				return
			}
		}
	}), authtest.ResourceOptions{})
	req, err := http.NewRequestWithContext(b.t.Context(), method, b.server.URL, nil)
	succeeds(b.t, err)
	req.Header.Set("Mcp-Method", mcpMethod)
	resp, err := b.approved(config(b)).RoundTrip(req)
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
