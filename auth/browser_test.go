package auth_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// holdPort keeps a port of 127.0.0.1 busy, and returns it.
func holdPort(t *testing.T) int {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return l.Addr().(*net.TCPAddr).Port
}

// redirectFrom returns where the provider sends a browser that opens address.
func redirectFrom(w *world, address string) string {
	w.t.Helper()
	client := http.Client{Transport: w.net.transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	resp, err := client.Get(address)
	if err != nil {
		w.t.Fatal(err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusFound {
		body, _ := io.ReadAll(resp.Body)
		w.t.Fatalf("the browser shows HTTP %d: %s", resp.StatusCode, body)
	}
	return resp.Header.Get("Location")
}

func TestTheBrowserEndsOnOurPageOrTheConfiguredOne(t *testing.T) {
	w := signInWorld(t)
	in := beginSignIn(t, w.source(w.config()), auth.SignInOptions{})
	page := wantPage(t, in.tab(), "You are signed in", "docs")
	in.wantSuccess()
	if w.wantNoSecrets(page.Body); page.URL.Hostname() != "127.0.0.1" || page.URL.Path != "/oauth/callback" {
		t.Errorf("the redirect went to %s%s", page.URL.Host, page.URL.Path)
	}
	if events := w.audited("sign_in"); len(events) != 1 || events[0].Err != nil || events[0].Token.Subject != "alice" {
		t.Errorf("audited %+v", events)
	}

	in = beginSignIn(t, w.source(w.configWith(auth.Config{Callback: auth.Callback{SuccessURL: w.server.MetadataURL}})), auth.SignInOptions{})
	wantPage(t, in.tab(), "authorization_servers")
	in.wantSuccess()
}

// B1: Slack and Salesforce want localhost and an exact path.
func TestTheRedirectURIIsConfigurable(t *testing.T) {
	w := signInWorld(t, authtest.Client{ID: "app", RedirectURIs: []string{"http://localhost/slack/cb"}})
	w.wantAccess(auth.Config{Client: auth.Client{ID: "app"}, Callback: auth.Callback{Host: "localhost", Path: "/slack/cb"}})
	w.wantStop(auth.Config{Callback: auth.Callback{Host: "0.0.0.0"}}, "not loopback")
}

// B2: the port is busy.
func TestABusyPort(t *testing.T) {
	w := newWorld(t, authtest.Options{Clients: []authtest.Client{{ID: "app"}}}, authtest.ResourceOptions{})
	busy := auth.Callback{Port: holdPort(t)}
	w.wantStop(auth.Config{Client: auth.Client{ID: "app"}, Callback: busy}, fmt.Sprintf("http://127.0.0.1:%d/oauth/callback", busy.Port), "callback_port")
	w.wantAccess(auth.Config{Callback: busy})

	// The listener of one sign-in has the registered port when the next one starts.
	first := beginSignIn(t, w.source(w.configWith(auth.Config{Account: "first"})), auth.SignInOptions{})
	address := first.tab()
	before := w.provider.Counts().Registrations
	w.wantAccess(auth.Config{Account: "second"})
	w.wantTraffic(authtest.Register, before+1)
	wantPage(t, address, "You are signed in")
	first.wantSuccess()
}

// B4: a stale tab comes back first.
func TestAStaleTabDoesNotEndTheSignIn(t *testing.T) {
	w := signInWorld(t)
	in := beginSignIn(t, w.source(w.config()), auth.SignInOptions{})
	address := in.tab()
	for _, query := range []string{"", "?state=old&code=old", "?state=old&error=access_denied"} {
		wantPage(t, paramOf(address, "redirect_uri")+query, "out of date")
	}
	wantPage(t, address, "You are signed in")
	in.wantSuccess()
	w.wantTraffic(authtest.Token, 1)
}

// B4: the user denies consent, and the provider's words are hostile.
func TestDeniedConsentIsReportedAsText(t *testing.T) {
	w := signInWorld(t)
	w.provider.SetUser("")
	w.provider.Intercept(editRedirect(func(q url.Values) { q.Set("error_description", "<script>no</script>\x1b[2J\r\nway") }))
	in := beginSignIn(t, w.source(w.config()), auth.SignInOptions{})
	wantPage(t, in.tab(), "The sign-in failed", "&lt;script&gt;no")
	wantError(t, in.wait(), "access_denied: <script>no</script> [2J way")
	w.wantNothingStored()
	if got := len(w.audited("denial")); got != 1 {
		t.Errorf("%d denials audited; want 1", got)
	}
}

// A4: the redirect comes from another provider, or may.
func TestTheRedirectsIssuerIsCheckedBeforeAllElse(t *testing.T) {
	w := signInWorld(t)
	for name, edit := range map[string]func(url.Values){
		"missing":   func(q url.Values) { q.Del("iss") },
		"empty":     func(q url.Values) { q.Set("iss", "") },
		"another":   func(q url.Values) { q.Set("iss", "https://other.example") },
		"respelled": func(q url.Values) { q.Set("iss", q.Get("iss")+"/") },
		"twice":     func(q url.Values) { q.Add("iss", "https://other.example") },
		"an error": func(q url.Values) {
			q.Set("iss", "https://other.example")
			q.Set("error", "call_this_number")
		},
	} {
		w.provider.Intercept(editRedirect(edit))
		if err := signIn(t.Context(), w.source(w.config())); err == nil || !strings.Contains(err.Error(), "issuer") || strings.Contains(err.Error(), "call_this") {
			t.Errorf("%s: error = %v", name, err)
		}
	}
	unpromised := jsonFields{"authorization_response_iss_parameter_supported": nil}.at(authtest.Metadata)
	w.provider.Intercept(unpromised, editRedirect(func(q url.Values) { q.Set("iss", "https://other.example") }))
	wantError(t, signIn(t.Context(), w.source(w.config())), "issuer mismatch")
	w.wantTraffic(authtest.Token, 0)

	w.provider.Intercept(unpromised, editRedirect(func(q url.Values) { q.Del("iss") }))
	w.wantAccess(auth.Config{})
}

// B5: the browser is on another machine.
func TestAPastedRedirect(t *testing.T) {
	w := signInWorld(t)
	s, pasted := w.source(w.config()), make(chan string, 4)
	in := beginSignIn(t, s, auth.SignInOptions{Pasted: pasted})
	address := in.tab()
	pasted <- ""
	pasted <- address // still on the clipboard
	pasted <- "http://127.0.0.1/oauth/callback?state=old&code=old"
	pasted <- redirectFrom(w, address) + "\n"
	in.wantSuccess()
	mustCall(t, s, w.server.URL)
	if got := strings.Count(w.logged(), "not the address"); got != 2 {
		t.Errorf("%d warnings; want 2", got)
	}

	close(pasted) // no terminal after all
	if err := signInWith(t.Context(), s, auth.SignInOptions{Pasted: pasted}); err != nil {
		t.Error(err)
	}
}

// B5: the device flow, demanded or preferred.
func TestDeviceSignIn(t *testing.T) {
	for name, opts := range map[string]auth.SignInOptions{"demanded": {Device: true}, "preferred": {PreferDevice: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, authtest.Options{DPoP: &authtest.DPoP{Nonce: true}}, authtest.ResourceOptions{Scopes: []string{"read"}, DPoP: &authtest.DPoP{Required: true}})
			s := w.source(w.config())
			in := beginSignIn(t, s, opts)
			prompt := in.next(false)
			if prompt.UserCode == "" || paramOf(prompt.URL, "user_code") != prompt.UserCode {
				t.Errorf("shown %+v", prompt)
			}
			wantPage(t, prompt.URL)
			in.wantSuccess()
			mustCall(t, s, w.server.URL)
			w.wantSent(authtest.Device, "scope", "read offline_access", "resource", w.server.URL)
		})
	}
}

func TestADeniedDeviceStoresNothing(t *testing.T) {
	w := signInWorld(t)
	w.provider.SetUser("")
	wantError(t, signInWith(t.Context(), w.source(w.config()), auth.SignInOptions{Device: true}), "access_denied")
	w.wantNothingStored()
}

func TestAPreferredDeviceFlowGivesWayToTheBrowser(t *testing.T) {
	for says, quirk := range map[string]authtest.Middleware{
		"--no-browser":         jsonFields{"device_authorization_endpoint": nil}.at(authtest.Metadata),
		"device_flow_disabled": authtest.On(authtest.Device, authtest.Reply(400, `{"error":"device_flow_disabled"}`)),
		"no devices":           registrationWhere(func(body gjson.Result) bool { return strings.Contains(body.Raw, "device") }, authtest.Reply(400, "no devices")),
	} {
		t.Run(says, func(t *testing.T) {
			w := signInWorld(t)
			w.provider.Intercept(quirk)
			s := w.source(w.config())
			wantError(t, w.wantNoTab(s, auth.SignInOptions{Device: true}), says)
			if err := signInWith(t.Context(), s, auth.SignInOptions{PreferDevice: true}); err != nil {
				t.Fatal(err)
			}
			w.wantSent(authtest.Token, "grant_type", "authorization_code")
		})
	}
}

func TestARequestIsPushedOnlyWhereThatIsRequired(t *testing.T) {
	w := signInWorld(t)
	w.wantAccess(auth.Config{})
	w.wantTraffic(authtest.PAR, 0)

	w = newWorld(t,
		authtest.Options{RequirePAR: true, DPoP: &authtest.DPoP{Required: true, Nonce: true}, Clients: []authtest.Client{{ID: "app", Secret: "app-secret"}}},
		authtest.ResourceOptions{DPoP: &authtest.DPoP{Required: true, Nonce: true}})
	w.wantAccess(auth.Config{Client: auth.Client{ID: "app", Secret: literal("app-secret")}})
	if form := w.provider.Requests(authtest.Authorize)[0].Form; len(form) != 2 || form.Get("client_id") != "app" || !form.Has("request_uri") {
		t.Errorf("the browser carried %v", form)
	}
}

func TestDPoPAtSignIn(t *testing.T) {
	offered, required := new(authtest.DPoP), &authtest.DPoP{Required: true}
	for name, tt := range map[string]struct {
		policy           auth.DPoP
		provider, server *authtest.DPoP
		bound            bool
	}{
		"only the provider has it": {provider: offered},
		"only the server has it":   {server: offered},
		"offered":                  {provider: offered, server: offered, bound: true},
		"the server requires it":   {provider: offered, server: required, bound: true},
		"off":                      {policy: auth.DPoPOff, provider: offered, server: offered},
		"required":                 {policy: auth.DPoPRequired, provider: offered, server: offered, bound: true},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, authtest.Options{DPoP: tt.provider}, authtest.ResourceOptions{DPoP: tt.server})
			w.wantAccess(auth.Config{DPoP: tt.policy})
			restarted := w.source(w.configWith(auth.Config{DPoP: tt.policy}))
			mustCall(t, restarted, w.server.URL)
			token, err := restarted.Token(t.Context())
			if err != nil || token.Bound != tt.bound {
				t.Fatalf("got a token that is not Bound = %v, or %v", tt.bound, err)
			}
			if claims, _ := w.provider.Inspect(token.Value); tt.bound {
				w.wantSent(authtest.Authorize, "dpop_jkt", claims.KeyThumbprint)
			}
		})
	}
}

func TestRequiredDPoPStoresNoUnboundToken(t *testing.T) {
	w := signInWorld(t)
	wantError(t, signIn(t.Context(), w.source(w.configWith(auth.Config{DPoP: auth.DPoPRequired}))), "bound to no key")
	w.wantNothingStored()
}

// T2: a reply with status 200 may hold an error, or nothing.
func TestAReplyWithoutATokenStoresNothing(t *testing.T) {
	w := signInWorld(t)
	for body, says := range map[string]string{
		`{"ok":false,"error":"invalid_code"}`:   "invalid_code",
		`{"ok":true,"authed_user":{"id":"U1"}}`: "without an access token",
		`{"access_token":"a\r\nCookie: b"}`:     "cannot go into a header",
	} {
		w.provider.Intercept(authtest.On(authtest.Token, authtest.Reply(http.StatusOK, body)))
		wantError(t, signIn(t.Context(), w.source(w.config())), says)
		w.wantNothingStored()
	}
}

// T1 and T3: a sign-in's lifetime is the stated one, else the token's own, else unlimited.
func TestTheLifetimeOfASignIn(t *testing.T) {
	for _, tt := range []struct {
		expiresIn any
		opaque    bool
		want      time.Duration
	}{{"7200", false, 2 * time.Hour}, {nil, false, time.Hour}, {0, false, time.Hour}, {nil, true, 0}} {
		w := newWorld(t, authtest.Options{Opaque: tt.opaque}, authtest.ResourceOptions{})
		w.provider.Intercept(jsonFields{"expires_in": tt.expiresIn}.at(authtest.Token))
		token, err := w.wantAccess(auth.Config{}).Token(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		if token.Expiry.IsZero() != (tt.want == 0) || tt.want != 0 && time.Until(token.Expiry).Round(time.Hour) != tt.want {
			t.Errorf("%+v: the token expires at %s", tt, token.Expiry)
		}
	}
}

func TestAMissingRefreshTokenIsWarnedOf(t *testing.T) {
	for _, policy := range []authtest.RefreshPolicy{authtest.RefreshNever, authtest.RefreshOffline} {
		w := newWorld(t, authtest.Options{Refresh: policy}, authtest.ResourceOptions{})
		w.wantAccess(auth.Config{})
		if warned := strings.Contains(w.logged(), "no refresh token"); warned != (policy == authtest.RefreshNever) {
			t.Errorf("policy %d: warned = %v", policy, warned)
		}
	}
}

func TestAccountsAreKeptApart(t *testing.T) {
	w := signInWorld(t)
	users := []string{"work", "home"}
	for _, user := range users {
		w.provider.SetUser(user)
		w.wantAccess(auth.Config{Account: user})
	}
	var got []string
	for _, user := range users {
		got = append(got, mustCall(t, w.source(w.configWith(auth.Config{Account: user})), w.server.URL))
	}
	if !slices.Equal(got, users) {
		t.Errorf("the server saw %q; want %q", got, users)
	}
	w.wantSignInAsked(w.source(w.config()))
}
