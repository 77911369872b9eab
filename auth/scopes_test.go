package auth_test

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// S2, S3 and S5: which scopes a sign-in asks for, and when it asks for consent.
func TestTheScopesOfASignIn(t *testing.T) {
	for name, tt := range map[string]struct {
		cfg                auth.Config
		challenge          string
		resource, provider []string
		scope, prompt      string
	}{
		"none":                {resource: []string{}, provider: []string{"openid", "admin"}},
		"the metadata's":      {resource: []string{"a", "b"}, scope: "a b"},
		"the challenge's":     {challenge: "c", resource: []string{"a"}, scope: "c"},
		"the configured ones": {cfg: auth.Config{Scopes: []string{"d"}}, challenge: "c", scope: "d"},
		"offline if listed":   {challenge: "c", provider: []string{"offline_access"}, scope: "c offline_access", prompt: "consent"},
		"offline only once":   {challenge: "offline_access c", provider: []string{"offline_access"}, scope: "offline_access c", prompt: "consent"},
		"a delimiter":         {cfg: auth.Config{ScopeDelimiter: ","}, challenge: "a b", scope: "a,b"},
		"within bounds":       {cfg: auth.Config{AllowedScopes: []string{"b"}}, resource: []string{"a", "b"}, scope: "b"},
		"for an ID token":     {cfg: auth.Config{UseIDToken: true}, challenge: "c", scope: "openid c"},
		"prompt turned off":   {cfg: auth.Config{AuthorizeParams: map[string]string{"prompt": ""}}, challenge: "offline_access", scope: "offline_access"},
		"prompt replaced":     {cfg: auth.Config{AuthorizeParams: map[string]string{"prompt": "login"}}, challenge: "offline_access", scope: "offline_access", prompt: "login"},
	} {
		t.Run(name, func(t *testing.T) {
			w := signInWorld(t)
			w.provider.Intercept(jsonFields{"scopes_supported": tt.provider}.at(authtest.Metadata))
			w.server.Intercept(jsonFields{"scopes_supported": tt.resource}.at(authtest.Metadata), challengeAs("WWW-Authenticate", fmt.Sprintf("Bearer scope=%q", tt.challenge)))
			w.signedIn(w.configWith(tt.cfg))
			w.wantSent(authtest.Authorize, "scope", tt.scope, "prompt", tt.prompt)
		})
	}
}

func TestAnIdentityAsksForOpenIDAndNoResource(t *testing.T) {
	w := signInWorld(t)
	w.signedIn(auth.Config{Name: "corp", Issuer: w.provider.Issuer})
	w.wantSent(authtest.Authorize, "scope", "openid offline_access", "resource", "")
}

// stepUpWorld is signed in with the scope read, to a server that refuses a
// request with the status and challenge that demand returns, unless that is 0.
func stepUpWorld(t *testing.T, cfg auth.Config, demand func(authtest.Claims) (int, string)) (*world, *auth.Source) {
	t.Helper()
	w := signInWorld(t)
	w.server = w.newServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		if status, challenge := demand(authtest.ClaimsOf(r)); status != 0 {
			rw.Header().Set("WWW-Authenticate", "Bearer "+challenge)
			rw.WriteHeader(status)
		}
	}), authtest.ResourceOptions{Scopes: []string{"read"}})
	return w, w.signedIn(w.configWith(cfg))
}

func demandWrite(status int, code string) func(authtest.Claims) (int, string) {
	return func(c authtest.Claims) (int, string) {
		if slices.Contains(c.Scopes, "write") {
			return 0, ""
		}
		return status, fmt.Sprintf(`error=%q, scope="write"`, code)
	}
}

// S6: the server names only the scope that is missing.
func TestStepUpAsksForOldAndNewScopes(t *testing.T) {
	for name, tt := range map[string]struct {
		status     int
		code       string
		configured []string
		refreshes  int
	}{
		"403":                   {403, "insufficient_scope", nil, 0},
		"403 beyond configured": {403, "insufficient_scope", []string{"read"}, 0},
		"401 with that reason":  {401, "insufficient_scope", nil, 0},
		"401 with no reason":    {401, "", []string{"read"}, 1},
		"401 for a bad token":   {401, "invalid_token", nil, 1},
	} {
		t.Run(name, func(t *testing.T) {
			w, s := stepUpWorld(t, auth.Config{Scopes: tt.configured}, demandWrite(tt.status, tt.code))
			w.wantSignInAsked(s, "wants the scope write")
			w.meetNeed(s)
			mustCall(t, s, w.server.URL)
			w.wantSent(authtest.Authorize, "scope", "read offline_access write")
			if got := w.provider.Counts(); got.Authorizations != 2 || got.Refreshes != tt.refreshes {
				t.Errorf("counts = %+v", got)
			}
		})
	}
}

func TestABridgeKeepsItsScopesWhenItsSignInEnds(t *testing.T) {
	w, s := stepUpWorld(t, auth.Config{}, demandWrite(403, "insufficient_scope"))
	w.wantSignInAsked(s)
	w.meetNeed(s)
	w.provider.RevokeGrants()
	_, err := s.Refresh(t.Context())
	wantError(t, err, "needs a new sign-in")
	w.meetNeed(s)
	w.wantSent(authtest.Authorize, "scope", "read offline_access write")

	w.signedIn(w.config()) // a terminal starts afresh
	w.wantSent(authtest.Authorize, "scope", "read offline_access")
}

func TestATerminalMeetsTheStepUpThatABridgeRanInto(t *testing.T) {
	w, bridge := stepUpWorld(t, auth.Config{}, demandWrite(403, "insufficient_scope"))
	w.wantSignInAsked(bridge)
	w.signedIn(w.config())
	if err := errors.Join(bridge.AwaitSignIn(t.Context()), w.wantNoTab(bridge, auth.SignInOptions{Trigger: auth.TriggerNeed})); err != nil {
		t.Error(err)
	}
	mustCall(t, bridge, w.server.URL)
}

func TestADeniedStepUpKeepsTheSignInAndDropsTheDemand(t *testing.T) {
	w, s := stepUpWorld(t, auth.Config{}, demandWrite(403, "insufficient_scope"))
	w.wantSignInAsked(s)
	w.provider.SetUser("")
	wantError(t, signInWith(t.Context(), s, auth.SignInOptions{Trigger: auth.TriggerNeed}), "access_denied")
	if _, err := s.Refresh(t.Context()); err != nil {
		t.Error(err)
	}
	w.provider.SetUser("alice")
	w.signedIn(w.config())
	w.wantSent(authtest.Authorize, "scope", "read offline_access")
}

func TestAnEndedSignInDoesNotWidenConfiguredScopes(t *testing.T) {
	w := signInWorld(t)
	s := w.wantAccess(auth.Config{Scopes: []string{"read"}})
	w.server.Intercept(challengeAs("WWW-Authenticate", `Bearer error="invalid_token", scope="read write admin"`))
	w.provider.RevokeGrants()
	w.wantSignInAsked(s)
	w.meetNeed(s)
	w.wantSent(authtest.Authorize, "scope", "read offline_access")
}

func TestAllowedScopesBoundsAStepUp(t *testing.T) {
	w, s := stepUpWorld(t, auth.Config{AllowedScopes: []string{"read"}}, demandWrite(403, "insufficient_scope"))
	_, err := call(t.Context(), s, w.server.URL)
	wantError(t, err, "write", "allowed_scopes does not list")
	if got := len(w.audited("denial")); got != 1 {
		t.Errorf("%d denials audited; want 1", got)
	}
}

func TestAServerThatIsNeverSatisfiedGetsFewTabs(t *testing.T) {
	var n atomic.Int32
	for name, tt := range map[string]struct {
		challenge func() string
		stepUps   int
	}{
		"no scope":       {func() string { return `error="insufficient_scope"` }, 0},
		"the same scope": {func() string { return `error="insufficient_scope", scope="write"` }, 1},
		"the same proof": {func() string { return `error="insufficient_user_authentication", acr_values="mfa"` }, 1},
		"ever new ones":  {func() string { return fmt.Sprintf(`error="insufficient_scope", scope="s%d"`, n.Add(1)) }, 4},
	} {
		t.Run(name, func(t *testing.T) {
			w, s := stepUpWorld(t, auth.Config{}, func(authtest.Claims) (int, string) { return 403, tt.challenge() })
			for range tt.stepUps {
				w.wantSignInAsked(s)
				w.meetNeed(s)
			}
			_, err := call(t.Context(), s, w.server.URL)
			wantError(t, err, "is not satisfied")
		})
	}
}

func TestAStrongerSignInIsAskedFor(t *testing.T) {
	for challenge, want := range map[string][]string{
		`error="insufficient_user_authentication", acr_values="mfa hwk", max_age=0`: {"acr_values", "mfa hwk", "max_age", "0", "claims", ""},
		`error="insufficient_claims", claims="eyJhIjoxfQ=="`:                        {"acr_values", "", "claims", `{"a":1}`},
	} {
		t.Run(want[1], func(t *testing.T) {
			var met atomic.Bool
			w, s := stepUpWorld(t, auth.Config{}, func(authtest.Claims) (int, string) {
				if met.Load() {
					return 0, ""
				}
				return 401, challenge
			})
			w.server.Intercept(jsonFields{"scopes_supported": "read admin"}.at(authtest.Metadata))
			w.wantSignInAsked(s, "stronger or newer sign-in")
			w.meetNeed(s)
			met.Store(true)
			mustCall(t, s, w.server.URL)
			w.wantSent(authtest.Authorize, append(want, "scope", "read offline_access")...)
			w.wantTraffic(authtest.Token, 2) // and no refresh, which could not help
		})
	}
}

func TestAuthorizeParamsCannotPassAllowedScopes(t *testing.T) {
	_, err := auth.New(auth.Config{AllowedScopes: []string{"read"}, AuthorizeParams: map[string]string{"scope": "read admin"}}, auth.Options{})
	wantError(t, err, "authorize_params", "allowed_scopes")
}

func TestScopesAreReadAtTheConfiguredDelimiter(t *testing.T) {
	for _, delimiter := range []string{"+", "|", "; "} {
		t.Run(delimiter, func(t *testing.T) {
			inPlainBubble(t, func(t *testing.T, b *bubble) {
				both := "read" + delimiter + "write"
				cfg := b.unattended(auth.ModeClientCredentials, nil)
				cfg.ScopeDelimiter, cfg.Scopes = delimiter, []string{"read", "write"}
				s := b.source(cfg)

				// The provider echoes the scope in its reply and in the token's claim.
				for _, reply := range []jsonFields{{}, {"scope": nil}} {
					b.provider.Intercept(reply.at(authtest.Token))
					token, err := s.Refresh(t.Context())
					succeeds(t, err)
					same(t, "granted", fmt.Sprint(token.Scopes), "[read write]")
				}
				same(t, "inspected", fmt.Sprint(inspected(t, s, true).Scopes), "[read write]")
				_, err := s.Delegate(t.Context(), auth.Delegation{Scopes: cfg.Scopes})
				succeeds(t, err)

				// A challenge that names only what the token has is no call for more.
				b.server.Intercept(withHeader("WWW-Authenticate", fmt.Sprintf(`Bearer error="insufficient_scope", scope=%q`, both), authtest.Reply(http.StatusForbidden, "")))
				wantError(t, b.callAll(s), "is not satisfied")
			})
		})
	}
}

func TestARefreshAsksForWhatWasGrantedAtTheConfiguredDelimiter(t *testing.T) {
	w := signInWorld(t)
	w.provider.Intercept(jsonFields{"scope": "a+b+offline_access"}.at(authtest.Token))
	s := w.signedIn(w.configWith(auth.Config{ScopeDelimiter: "+", Scopes: []string{"a", "b", "denied"}}))
	w.provider.Intercept(authtest.On(authtest.Token, authtest.Reply(http.StatusOK, `{"access_token":"renewed"}`)))
	_, err := s.Refresh(t.Context())
	succeeds(t, err)
	w.wantSent(authtest.Token, "scope", "a+b+offline_access")
}
