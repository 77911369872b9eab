package auth_test

import (
	"context"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// signInWorld returns a world with no quirks, for a test that runs beside others.
func signInWorld(t *testing.T, clients ...authtest.Client) *world {
	t.Helper()
	t.Parallel()
	return newWorld(t, authtest.Options{Clients: clients}, authtest.ResourceOptions{})
}

// configWith describes the world's server, with the settings of cfg.
func (w *world) configWith(cfg auth.Config) auth.Config {
	cfg.Name, cfg.URL = w.config().Name, w.server.URL
	return cfg
}

// wantAccess signs in, and fails unless the server then takes the token.
func (w *world) wantAccess(cfg auth.Config) *auth.Source {
	w.t.Helper()
	s := w.signedIn(w.configWith(cfg))
	mustCall(w.t, s, w.server.URL)
	return s
}

// wantNoTab returns the error of a sign-in that must fail before it shows a page.
func (w *world) wantNoTab(s *auth.Source, opts auth.SignInOptions) error {
	w.t.Helper()
	ctx, cancel := context.WithCancel(w.t.Context())
	defer cancel()
	opts.Show = func(p auth.Prompt) {
		w.t.Errorf("the user is sent to %s", p.URL)
		cancel()
	}
	return s.SignIn(ctx, opts)
}

// wantStop fails unless a sign-in stops before any page, with an error that has the parts.
func (w *world) wantStop(cfg auth.Config, parts ...string) {
	w.t.Helper()
	_ = w.stopError(cfg, parts...)
}

// stopError is wantStop for a test that looks further at the error.
func (w *world) stopError(cfg auth.Config, parts ...string) error {
	w.t.Helper()
	err := w.wantNoTab(w.source(w.configWith(cfg)), auth.SignInOptions{})
	wantError(w.t, err, parts...)
	return err
}

// wantNothingStored fails if the store has a token.
func (w *world) wantNothingStored() {
	w.t.Helper()
	if infos, err := w.store.List("grant/"); err != nil || len(infos) > 0 {
		w.t.Errorf("the store has %d tokens, %v; want none", len(infos), err)
	}
}

// wantSent checks the latest request to one of the provider's endpoints. Pairs
// are names and values, and an empty value stands for no such parameter.
func (w *world) wantSent(e authtest.Endpoint, pairs ...string) {
	w.t.Helper()
	requests := w.provider.Requests(e)
	if len(requests) == 0 {
		w.t.Fatalf("no %s request", e)
	}
	form := requests[len(requests)-1].Form
	for i := 0; i < len(pairs); i += 2 {
		if name, want := pairs[i], pairs[i+1]; form.Get(name) != want || form.Has(name) != (want != "") {
			w.t.Errorf("the %s request has %s = %q; want %q", e, name, form[name], want)
		}
	}
}

// wantTraffic checks how many requests one of the provider's endpoints has had.
func (w *world) wantTraffic(e authtest.Endpoint, want int) {
	w.t.Helper()
	if got := len(w.provider.Requests(e)); got != want {
		w.t.Errorf("%d %s requests; want %d", got, e, want)
	}
}

// wantSignInAsked fails unless a call asks for a sign-in, for a reason that has the parts.
func (w *world) wantSignInAsked(s *auth.Source, parts ...string) {
	w.t.Helper()
	_, err := call(w.t.Context(), s, w.server.URL)
	wantError(w.t, wantType[*auth.SignInRequiredError](w.t, err), parts...)
}

// meetNeed signs in as a bridge does after a call has asked for it.
func (w *world) meetNeed(s *auth.Source) {
	w.t.Helper()
	if err := signInWith(w.t.Context(), s, auth.SignInOptions{Trigger: auth.TriggerNeed}); err != nil {
		w.t.Fatalf("signing in: %v", err)
	}
}

// secondProvider starts a provider that nothing names yet.
func (w *world) secondProvider(clients ...authtest.Client) *authtest.Provider {
	p := authtest.New(authtest.Options{Clients: clients})
	w.t.Cleanup(p.Close)
	return p
}

// jsonFields are set in a reply. A nil value removes its field.
type jsonFields map[string]any

func (f jsonFields) at(e authtest.Endpoint) authtest.Middleware {
	return authtest.On(e, authtest.EditJSON(func(reply map[string]any) {
		maps.Copy(reply, f)
		maps.DeleteFunc(reply, func(_ string, value any) bool { return value == nil })
	}))
}

// answerWith lets h answer in the real handler's place.
func answerWith(h http.HandlerFunc) authtest.Middleware {
	return func(http.Handler) http.Handler { return h }
}

// rewriteReply lets edit change the header of the real handler's reply, and return its body.
func rewriteReply(edit func(h http.Header, body string) string) authtest.Middleware {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			rec := httptest.NewRecorder()
			next.ServeHTTP(rec, r)
			maps.Copy(w.Header(), rec.Header())
			w.Header().Del("Content-Length")
			body := edit(w.Header(), rec.Body.String())
			w.WriteHeader(rec.Code)
			_, _ = w.Write([]byte(body))
		})
	}
}

// challengeAs replaces a server's challenges with one in the named header.
func challengeAs(name, value string) authtest.Middleware {
	return rewriteReply(func(h http.Header, body string) string {
		if h.Get("WWW-Authenticate") != "" {
			h.Del("WWW-Authenticate")
			h.Set(name, value)
		}
		return body
	})
}

// editRedirect changes the query with which the provider sends the browser back.
func editRedirect(edit func(url.Values)) authtest.Middleware {
	return authtest.On(authtest.Authorize, rewriteReply(func(h http.Header, _ string) string {
		address, raw, _ := strings.Cut(h.Get("Location"), "?")
		query, _ := url.ParseQuery(raw)
		edit(query)
		h.Set("Location", address+"?"+query.Encode())
		return ""
	}))
}

// servedAt makes the handler for one path answer at another, and no longer at its own.
func servedAt(own, other string) authtest.Middleware {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch r.URL.Path {
			case own:
				http.NotFound(w, r)
				return
			case other:
				r.URL.Path = own
			}
			next.ServeHTTP(w, r)
		})
	}
}

func originOfURL(address string) string {
	u, _ := url.Parse(address)
	return u.Scheme + "://" + u.Host
}

// A pendingSignIn runs while the test plays the user.
type pendingSignIn struct {
	t       *testing.T
	prompts chan auth.Prompt
	stop    context.CancelFunc
	done    chan struct{}
	err     error
}

func beginSignIn(t *testing.T, s *auth.Source, opts auth.SignInOptions) *pendingSignIn {
	ctx, cancel := context.WithCancel(t.Context())
	p := &pendingSignIn{t: t, prompts: make(chan auth.Prompt, 16), stop: cancel, done: make(chan struct{})}
	opts.Show = func(prompt auth.Prompt) { p.prompts <- prompt }
	go func() {
		defer close(p.done)
		p.err = s.SignIn(ctx, opts)
	}()
	t.Cleanup(func() { <-p.done })
	return p
}

// next returns the next page that is shown, and checks whose tab it is.
func (p *pendingSignIn) next(elsewhere bool) auth.Prompt {
	p.t.Helper()
	select {
	case prompt := <-p.prompts:
		if prompt.Elsewhere != elsewhere {
			p.t.Fatalf("shown %+v; want Elsewhere = %v", prompt, elsewhere)
		}
		return prompt
	case <-p.done:
		p.t.Fatalf("the sign-in showed no page: %v", p.err)
		return auth.Prompt{}
	}
}

// tab returns the address of the next tab that this sign-in opens.
func (p *pendingSignIn) tab() string {
	p.t.Helper()
	return p.next(false).URL
}

func (p *pendingSignIn) wait() error {
	<-p.done
	return p.err
}

func (p *pendingSignIn) wantSuccess() {
	p.t.Helper()
	if err := p.wait(); err != nil {
		p.t.Fatalf("signing in: %v", err)
	}
}

// wantPage browses to address, and fails unless the page at the end has the parts.
func wantPage(t *testing.T, address string, parts ...string) *authtest.Page {
	t.Helper()
	page, err := authtest.Browse(t.Context(), address)
	if err != nil {
		t.Fatal(err)
	}
	for _, part := range parts {
		if !strings.Contains(page.Body, part) {
			t.Errorf("the page lacks %q:\n%s", part, page.Body)
		}
	}
	return page
}

// paramOf returns a parameter of address.
func paramOf(address, name string) string {
	u, _ := url.Parse(address)
	return u.Query().Get(name)
}
