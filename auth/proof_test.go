package auth_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// inEveryMode runs a test for each mode that has a token, ready for its first call.
// It gets the provider that issues that token.
func inEveryMode(t *testing.T, atProvider, atServer *authtest.DPoP, test func(*testing.T, *bubble, auth.Config, *authtest.Provider)) {
	t.Helper()
	for _, mode := range []auth.Mode{auth.ModeOAuth, auth.ModeTokenExchange, auth.ModeEntraOBO, auth.ModeIDJAG, auth.ModeJWTBearer, auth.ModeClientCredentials} {
		t.Run(string(mode), func(t *testing.T) {
			p, r := authtest.Options{DPoP: atProvider}, authtest.ResourceOptions{DPoP: atServer}
			if mode == auth.ModeEntraOBO {
				p.Clients = []authtest.Client{{ID: desktopClient}, {ID: serviceClient, Secret: serviceSecret, AuthMethod: "client_secret_post"}}
				r.Audience = entraAPI
			}
			inBubble(t, p, r, func(t *testing.T, b *bubble) {
				cfg, issuer := b.unattended(mode, b.corp()), b.provider
				switch mode {
				case auth.ModeOAuth:
					cfg = b.config()
				case auth.ModeEntraOBO:
					cfg.Identity.Scopes, cfg.Scopes = []string{"api://service/access"}, []string{entraAPI + "/.default"}
				case auth.ModeIDJAG:
					issuer = b.partner(atProvider)
				case auth.ModeJWTBearer:
					cfg.Identity.Audience = []string{issuer.Issuer}
				}
				if mode != auth.ModeClientCredentials {
					b.approved(cfg)
				}
				test(t, b, cfg, issuer)
			})
		})
	}
}

// boundTo returns the thumbprint of the key of the token that the server last saw.
func (b *bubble) boundTo(issuer *authtest.Provider) string {
	claims, _ := issuer.Inspect(lastToken(b.server))
	return claims.KeyThumbprint
}

// E4: the provider and the server each demand a nonce of their own.
func TestDPoPWithNoncesAcrossRestartsAndRenewals(t *testing.T) {
	for name, required := range map[string]bool{"offered": false, "required": true} {
		t.Run(name, func(t *testing.T) {
			inEveryMode(t, &authtest.DPoP{Nonce: true}, &authtest.DPoP{Nonce: true, Required: required}, func(t *testing.T, b *bubble, cfg auth.Config, issuer *authtest.Provider) {
				s := b.source(cfg)
				succeeds(t, b.callAll(s))
				key := b.boundTo(issuer)
				if key == "" {
					t.Fatal("the token is bound to no key")
				}
				for _, change := range []func(){b.server.RotateNonce, issuer.WithdrawAccessTokens, func() { pass(2 * time.Hour) }} {
					issuer.RotateNonce()
					change()
					succeeds(t, b.callAll(s, s, b.source(cfg)))
					same(t, "key", b.boundTo(issuer), key)
				}

				before := len(b.server.Requests(authtest.Protected))
				succeeds(t, b.callAll(s))
				same(t, "requests once the nonce is known", len(b.server.Requests(authtest.Protected))-before, 1)
				token, err := s.Token(t.Context())
				succeeds(t, err)
				same(t, "Bound", token.Bound, true)
				_, err = s.Header(t.Context())
				wantError(t, err, "bound to a key")
			})
		})
	}
}

func TestDPoPAutoLeavesABearerServerAlone(t *testing.T) {
	inEveryMode(t, &authtest.DPoP{}, nil, func(t *testing.T, b *bubble, cfg auth.Config, issuer *authtest.Provider) {
		succeeds(t, b.callAll(b.source(cfg)))
		same(t, "key", b.boundTo(issuer), "")
	})
}

func TestDPoPRequiredRefusesAnUnboundToken(t *testing.T) {
	inEveryMode(t, nil, nil, func(t *testing.T, b *bubble, cfg auth.Config, issuer *authtest.Provider) {
		succeeds(t, b.callAll(b.source(cfg)))
		cfg.DPoP = auth.DPoPRequired
		s, served, asked := b.source(cfg), len(b.server.Requests(authtest.Protected)), len(issuer.Requests(authtest.Token))
		for range 3 {
			wantError(t, b.callAll(s), "dpop is required")
		}
		same(t, "requests to the server", len(b.server.Requests(authtest.Protected)), served)
		same(t, "token requests", len(issuer.Requests(authtest.Token))-asked, 1)
	})
}

func TestChangingTheDPoPSettingReplacesTheStoredToken(t *testing.T) {
	inEveryMode(t, &authtest.DPoP{}, &authtest.DPoP{}, func(t *testing.T, b *bubble, cfg auth.Config, issuer *authtest.Provider) {
		succeeds(t, b.callAll(b.source(cfg)))
		cfg.DPoP = auth.DPoPOff
		s := b.source(cfg)
		if cfg.Mode == "" { // its refresh token is bound too
			wantError(t, wantType[*auth.SignInRequiredError](t, b.callAll(s)), "dpop is now off")
			b.approve(s)
		}
		_, err := s.Header(t.Context())
		succeeds(t, err)

		cfg.DPoP = auth.DPoPRequired
		succeeds(t, b.callAll(b.source(cfg)))
		same(t, "bound again", b.boundTo(issuer) != "", true)
	})
}

// E4: a proof is good for only moments by the receiver's clock.
func TestProofsFollowTheReceiversClock(t *testing.T) {
	theirs := func() time.Time { return time.Now().Add(10 * time.Minute) }
	inBubble(t, authtest.Options{DPoP: &authtest.DPoP{Nonce: true}, Now: theirs}, authtest.ResourceOptions{DPoP: &authtest.DPoP{Nonce: true}}, func(t *testing.T, b *bubble) {
		date := withHeader("Date", theirs().UTC().Format(http.TimeFormat), around(nil, nil))
		b.provider.Intercept(date)
		b.server.Intercept(date)
		s := b.source(b.unattended(auth.ModeClientCredentials, nil))
		b.serves(s, serviceClient)
		same(t, "problems", problemsOf(t, s), "clock_skew")
	})
}

func TestEndlessNonceDemandsEnd(t *testing.T) {
	inBubble(t, authtest.Options{DPoP: &authtest.DPoP{}}, authtest.ResourceOptions{DPoP: &authtest.DPoP{Nonce: true}}, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		b.server.Intercept(around(b.server.RotateNonce, nil))
		wantError(t, b.callAll(s), "use_dpop_nonce")
		if n := len(b.server.Requests(authtest.Protected)); n > 10 {
			t.Errorf("one call took %d requests", n)
		}
	})
}

func TestDPoPAutoFollowsAServerThatRequiresItOnlyInItsMetadata(t *testing.T) {
	inEveryMode(t, &authtest.DPoP{}, &authtest.DPoP{Required: true}, func(t *testing.T, b *bubble, cfg auth.Config, issuer *authtest.Provider) {
		b.server.Intercept(challengeAs("WWW-Authenticate", "Bearer"))
		succeeds(t, b.callAll(b.source(cfg)))
		same(t, "bound", b.boundTo(issuer) != "", true)
	})
}

func TestARefreshThatNeedsAProofNamesTheSetting(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		b.atToken(oauthRefusal("invalid_dpop_proof", "a DPoP proof is required"))
		_, err := s.Refresh(t.Context())
		wantError(t, err, "set dpop to required")
	})
}
