package auth_test

import (
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// F6: refreshing works, but the server takes no token.
func TestAServerThatRefusesEveryTokenCostsFewRenewals(t *testing.T) {
	for _, mode := range []auth.Mode{auth.ModeOAuth, auth.ModeTokenExchange} {
		t.Run(string(mode), func(t *testing.T) {
			inPlainBubble(t, func(t *testing.T, b *bubble) {
				cfg := b.config()
				if mode == auth.ModeTokenExchange {
					cfg = b.onBehalf()
				}
				b.approved(cfg)
				b.server.Intercept(authtest.On(authtest.Protected,
					withHeader("WWW-Authenticate", `Bearer error="invalid_token", error_description="wrong tenant"`, authtest.Reply(http.StatusUnauthorized, ""))))
				fleet, before := b.fleet(4, cfg), b.tokenRequests()
				for range 30 {
					err := b.callAll(fleet...)
					wantError(t, err, "wrong tenant", `audience "`+b.server.URL)
					if _, signIn := errors.AsType[*auth.SignInRequiredError](err); signIn {
						t.Fatalf("error = %v; want no call for a sign-in", err)
					}
					pass(10 * time.Second)
				}
				if n := b.tokenRequests() - before; n > 8 {
					t.Errorf("120 refused calls cost %d tokens", n)
				}

				b.server.Intercept()
				succeeds(t, b.callAll(fleet...))
				b.provider.WithdrawAccessTokens()
				succeeds(t, b.callAll(fleet...))
			})
		})
	}
}

func TestAServerThatRefusesASignInWithNoRefreshTokenGetsNoSecondTab(t *testing.T) {
	inBubble(t, authtest.Options{Refresh: authtest.RefreshNever}, authtest.ResourceOptions{Audience: "api://other"}, func(t *testing.T, b *bubble) {
		s := b.source(b.config())
		_ = wantType[*auth.SignInRequiredError](t, b.callAll(s))
		b.approve(s)
		for range 3 {
			wantError(t, b.callAll(s), "refuses even a new token", "another audience")
		}
	})
}

func TestALateRefusalOfAnOldTokenDoesNotEndTheRationing(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		refuse := authtest.On(authtest.Protected, authtest.Reply(http.StatusUnauthorized, ""))
		seen := 0
		second := func(*http.Request) bool { seen++; return seen == 2 }
		b.server.Intercept(authtest.On(authtest.Protected, authtest.When(second, stall(10*time.Second))), refuse)
		slow := meanwhile(func() error { return b.callAll(s) })
		pass(time.Second)
		b.server.Intercept(refuse)
		for range 3 {
			wantError(t, b.callAll(s), "refuses even a new token")
		}
		wantError(t, slow(), "refuses even a new token")

		before := b.tokenRequests()
		wantError(t, b.callAll(s), "refuses even a new token")
		same(t, "further renewals", b.tokenRequests()-before, 0)
	})
}

func TestAPlainForbiddenIsTheServersAnswer(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		b.server.Intercept(authtest.Reply(http.StatusForbidden, "not your project"))
		r, err := call(t.Context(), s, b.server.URL)
		succeeds(t, err)
		same(t, "body", r.body, "not your project")
		same(t, "refreshes", b.provider.Counts().Refreshes, 0)
	})
}

// writerServer starts a server that wants the scope write.
func (b *bubble) writerServer() *authtest.Resource {
	return b.newServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/mcp" || authtest.RequireScopes(w, r, "write") {
			whoami(w, r)
		}
	}), authtest.ResourceOptions{})
}

func TestAnExchangeStepsUpOnlyToAllowedScopes(t *testing.T) {
	for name, allowed := range map[string][]string{"unset": nil, "unlisted": {"read"}, "listed": {"read", "write"}} {
		t.Run(name, func(t *testing.T) {
			inPlainBubble(t, func(t *testing.T, b *bubble) {
				b.server = b.writerServer()
				cfg := b.onBehalf()
				cfg.Scopes, cfg.AllowedScopes = []string{"read"}, allowed
				s := b.approved(cfg)
				_, err := call(t.Context(), s, b.server.URL+"/write")
				if name != "listed" {
					wantError(t, err, "write", "allowed_scopes")
					same(t, "scope asked for", lastForm(b.provider, authtest.Token).Get("scope"), "read")
					same(t, "denials", len(b.audited("denial")), 1)
					return
				}
				succeeds(t, err)
				pass(2 * time.Hour)
				b.serves(s, "alice")
				same(t, "scope at the next renewal", lastForm(b.provider, authtest.Token).Get("scope"), "read write")
				same(t, "sign-ins", b.provider.Counts().Authorizations, 1)

				cfg.AllowedScopes = []string{"read"}
				b.serves(b.source(cfg), "alice")
				same(t, "scope once it is no longer allowed", lastForm(b.provider, authtest.Token).Get("scope"), "read")
			})
		})
	}
}

func TestARefusedStepUpDoesNotHoldUpARenewal(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.server = b.writerServer()
		cfg := b.onBehalf()
		cfg.AllowedScopes = []string{"write"}
		s := b.approved(cfg)
		b.atToken(authtest.When(func(r *http.Request) bool { return r.Form.Get("scope") == "write" }, oauthRefusal("invalid_scope", "not for you")))
		_, err := call(t.Context(), s, b.server.URL+"/write")
		wantError(t, err, "not for you")
		b.provider.WithdrawAccessTokens()
		b.serves(s, "alice")
	})
}

func TestARefreshAsksOnlyForAllowedScopes(t *testing.T) {
	inBubble(t, authtest.Options{}, authtest.ResourceOptions{Scopes: []string{"read", "admin"}}, func(t *testing.T, b *bubble) {
		cfg := b.config()
		b.approved(cfg)
		cfg.AllowedScopes = []string{"read"}
		_, err := b.source(cfg).Refresh(t.Context())
		succeeds(t, err)
		same(t, "scope", lastForm(b.provider, authtest.Token).Get("scope"), "read offline_access")
	})
}

func TestAServersDemandForAStrongerSignInGoesToTheIdentity(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.server = b.newServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if authtest.ClaimsOf(r).ACR != "mfa" {
				w.Header().Set("WWW-Authenticate", `Bearer error="insufficient_user_authentication", acr_values="mfa"`)
				w.WriteHeader(http.StatusUnauthorized)
			}
		}), authtest.ResourceOptions{})
		s := b.approved(b.onBehalf())
		same(t, "who must sign in", wantType[*auth.SignInRequiredError](t, b.callAll(s)).Name, "corp")
		b.approved(*b.corp())
		succeeds(t, b.callAll(s))
	})
}
