package auth_test

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

func readOnlyDelegation() auth.Delegation { return auth.Delegation{Scopes: []string{"read"}} }

// readWrite gives cfg two scopes, of which a delegation can keep one, and a client
// that may exchange, which one that registered itself may not.
func readWrite(cfg auth.Config) auth.Config {
	cfg.Client.ID = cmp.Or(cfg.Client.ID, desktopClient)
	cfg.Scopes = []string{"read", "write"}
	return cfg
}

func TestDelegateMintsANarrowerTokenAndKeepsItsOwn(t *testing.T) {
	inEveryMode(t, nil, nil, func(t *testing.T, b *bubble, cfg auth.Config, issuer *authtest.Provider) {
		if cfg = readWrite(cfg); cfg.Mode == auth.ModeEntraOBO {
			cfg.Scopes = []string{entraAPI + "/read", entraAPI + "/write"}
		}
		s := b.source(cfg)
		if cfg.Mode == "" {
			b.approve(s)
		}
		own, err := s.Token(t.Context())
		succeeds(t, err)
		token, err := s.Delegate(t.Context(), auth.Delegation{Scopes: cfg.Scopes[:1]})
		succeeds(t, err)

		claims, active := issuer.Inspect(token.Value)
		parent, _ := issuer.Inspect(own.Value)
		if !active || claims.Subject != parent.Subject || !slices.Equal(claims.Audience, parent.Audience) || !slices.Equal(claims.Scopes, cfg.Scopes[:1]) {
			t.Errorf("delegated %+v from %+v", claims, parent)
		}
		same(t, "lifetime", time.Until(token.Expiry), time.Hour)
		succeeds(t, b.callAll(s))
		same(t, "the source still uses its own", lastToken(b.server) == own.Value, true)
		same(t, "audited delegations", len(b.audited("delegation")), 1)
	})
}

func TestDelegateNamesTheActorAndTheAudience(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		cfg := readWrite(b.onBehalf())
		cfg.ActorToken = literal(b.tokenOf("planner"))
		d := auth.Delegation{Scopes: []string{"read"}, Audience: []string{"api://mail"}, ActorToken: literal(b.tokenOf("mailer"))}
		token, err := b.approved(cfg).Delegate(t.Context(), d)
		succeeds(t, err)
		same(t, "actors", strings.Join(token.Actors, " "), "mailer planner")
		claims, _ := b.provider.Inspect(token.Value)
		same(t, "audience", strings.Join(claims.Audience, " "), "api://mail")

		cfg.MaxDelegationDepth = 1
		_, err = b.source(cfg).Delegate(t.Context(), d)
		wantError(t, err, "chain of 2", "max_delegation_depth")
	})
}

func TestDelegateRefusesToWiden(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(readWrite(b.config()))
		before := b.tokenRequests()
		_, err := s.Delegate(t.Context(), auth.Delegation{Scopes: []string{"read", "admin"}})
		wantError(t, err, "scope admin", "wider")
		_, err = s.Delegate(t.Context(), auth.Delegation{})
		wantError(t, err, "needs scopes")
		same(t, "token requests", b.tokenRequests(), before)

		b.atToken(func(next http.Handler) http.Handler {
			return authtest.EditJSON(func(reply map[string]any) { reply["scope"] = "read" })(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				r.Form.Del("scope")
				next.ServeHTTP(w, r)
			}))
		})
		_, err = s.Delegate(t.Context(), readOnlyDelegation())
		wantError(t, err, "did not narrow", "write")
		same(t, "denials", len(b.audited("denial")), 3)

		b.atToken(oauthRefusal("unsupported_grant_type", ""))
		_, err = s.Delegate(t.Context(), readOnlyDelegation())
		wantError(t, wantType[*auth.AdminError](t, err), "token exchange")
	})
}

func TestDelegateSaysWhatItKnowsOfTheToken(t *testing.T) {
	inBubble(t, authtest.Options{Opaque: true, DPoP: &authtest.DPoP{Nonce: true}}, authtest.ResourceOptions{DPoP: &authtest.DPoP{}}, func(t *testing.T, b *bubble) {
		s := b.approved(readWrite(b.config()))
		b.atToken(authtest.EditJSON(func(reply map[string]any) { delete(reply, "expires_in") }))
		token, err := s.Delegate(t.Context(), readOnlyDelegation())
		succeeds(t, err)
		same(t, "Bound", token.Bound, true)
		same(t, "the expiry is unknown", token.Expiry.IsZero(), true)
	})
}

func TestDelegateNeverActsForAnotherSubjectThanItsOwnToken(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		given := b.tokenOf("alice")
		s := b.source(readWrite(b.unattended(auth.ModeJWTBearer, b.handedIdentity(func(context.Context) (string, error) { return given, nil }))))
		b.serves(s, "alice")
		given = b.tokenOf("bob")
		_, err := s.Delegate(t.Context(), readOnlyDelegation())
		wantError(t, err, "the identity changed")
	})
}
