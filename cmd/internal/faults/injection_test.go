package faults

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"unicode"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// hostile would clear a terminal, retitle it, reverse its text, forge a line of
// output or a header, and run in a page.
const hostile = "words\x1b[2J\x1b]0;title\a\u009b31m\u202e\r\nForged: line\n<script>alert(1)</script>"

func wantInert(t *testing.T, output string) {
	t.Helper()
	acts := func(r rune) bool { return r != '\n' && (unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)) }
	if strings.ContainsFunc(output, acts) || strings.Contains(output, "\nForged") {
		t.Errorf("got %q, want no control character and no forged line", output)
	}
}

func TestRefusalInTheBrowserStaysText(t *testing.T) {
	t.Parallel()
	w := newWorld(t, authtest.Options{})
	w.provider.Intercept(authtest.On(authtest.Authorize, instead(func(rw http.ResponseWriter, r *http.Request) {
		query := url.Values{"state": r.Form["state"], "iss": {w.provider.Issuer}, "error": {hostile}, "error_description": {hostile}, "error_uri": {hostile}}
		http.Redirect(rw, r, r.Form.Get("redirect_uri")+"?"+query.Encode(), http.StatusFound)
	})))
	pages := make(chan *authtest.Page, 1)
	w.Browser.OnOpen(func(ctx context.Context, address string) {
		page, _ := authtest.Browse(ctx, address)
		pages <- page
	})
	stderr := w.Expect(1, "login", "wiki", "--debug").Stderr
	rig.Contains(t, stderr, "words")
	wantInert(t, stderr)

	page := <-pages
	if page == nil || strings.Contains(page.Body, "<script") || page.Header.Get("Forged") != "" {
		t.Fatalf("got the page %+v, want one with no script and no forged header", page)
	}
	rig.Contains(t, page.Body, "&lt;script&gt;")
	rig.Contains(t, page.Header.Get("Content-Security-Policy"), "default-src 'none'")
}

// Each field of each of the provider's replies is hostile in turn. The sign-in may
// fail or succeed, but the text must stay text.
func TestProvidersTextStaysText(t *testing.T) {
	t.Parallel()
	for endpoint, fields := range map[authtest.Endpoint][]string{
		authtest.Metadata: {"issuer", "authorization_endpoint", "token_endpoint", "registration_endpoint", "revocation_endpoint"},
		authtest.Register: {"client_id", "token_endpoint_auth_method"},
		authtest.Device:   {"user_code", "verification_uri_complete"},
		authtest.Token:    {"access_token", "refresh_token", "id_token", "token_type", "scope", "error"},
	} {
		for _, field := range fields {
			t.Run(field, func(t *testing.T) {
				t.Parallel()
				w := newWorld(t, authtest.Options{})
				w.configure(fmt.Sprint("auth_timeout: 3s, device_code: ", endpoint == authtest.Device))
				w.provider.Intercept(authtest.On(endpoint, authtest.EditJSON(func(reply map[string]any) {
					old, _ := reply[field].(string)
					reply[field] = old + hostile
				})))
				w.wantAllInert()
			})
		}
	}
}

func TestClaimsStayText(t *testing.T) {
	t.Parallel()
	w := newWorld(t, authtest.Options{})
	w.provider.SetUser(hostile)
	rig.Contains(t, w.Must("login", "wiki").Stdout, "words")
	w.wantAllInert()
}

func TestServersRefusalStaysText(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	reason, err := json.Marshal(hostile)
	must(t, err)
	for _, reply := range []authtest.Middleware{
		authtest.Reply(http.StatusInternalServerError, hostile),
		authtest.Reply(http.StatusUnauthorized, hostile),
		authtest.Reply(http.StatusBadRequest, `{"jsonrpc":"2.0","id":null,"error":{"code":-32603,"message":`+string(reason)+`}}`),
	} {
		w.server.Intercept(authtest.On(authtest.Protected, reply))
		stderr := w.Expect(1, "tools", "wiki", "--debug").Stderr
		rig.Contains(t, stderr, "words")
		wantInert(t, stderr)
	}
}

// wantAllInert goes through a sign-in's life, and checks all that comes out.
func (w *world) wantAllInert() {
	w.t.Helper()
	for _, command := range []string{"login wiki", "status", "token inspect wiki", "token refresh wiki", "logout wiki", "audit"} {
		r := w.Run(append(strings.Fields(command), "--debug")...)
		wantInert(w.t, r.Stdout+r.Stderr)
	}
	wantInert(w.t, strings.Join(w.Browser.Tabs(), " "))
	for _, r := range append(w.server.Requests(authtest.Protected), w.provider.Requests(authtest.Token)...) {
		if r.Header.Get("Forged") != "" {
			w.t.Errorf("got the headers %v, want none forged", r.Header)
		}
	}
}
