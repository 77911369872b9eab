package auth_test

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

func inspected(t *testing.T, s *auth.Source, offline bool) *auth.Report {
	t.Helper()
	report, err := s.Inspect(t.Context(), offline)
	succeeds(t, err)
	return report
}

func problemCodes(r *auth.Report) string {
	var codes []string
	for _, p := range r.Problems {
		codes = append(codes, p.Code)
	}
	return strings.Join(codes, " ")
}

func problemsOf(t *testing.T, s *auth.Source) string {
	t.Helper()
	return problemCodes(inspected(t, s, false))
}

func TestInspectExplainsAnExchangedToken(t *testing.T) {
	for format, verification := range map[string]string{"jwt": "signature", "opaque": "introspection"} {
		t.Run(format, func(t *testing.T) {
			inBubble(t, authtest.Options{Opaque: format == "opaque", DPoP: &authtest.DPoP{}}, authtest.ResourceOptions{DPoP: &authtest.DPoP{}}, func(t *testing.T, b *bubble) {
				cfg := readWrite(b.onBehalf())
				cfg.ActorToken = literal(b.tokenOf("planner"))
				b.serves(b.approved(cfg), "alice")
				got := inspected(t, b.source(cfg), false)
				want := &auth.Report{
					Format: format, Verification: verification, Issuer: b.provider.Issuer, Subject: "alice", ClientID: serviceClient,
					Audience: []string{b.server.URL}, Scopes: cfg.Scopes, Actors: []string{"planner"}, KeyThumbprint: b.boundTo(b.provider),
					IssuedAt: time.Now(), ExpiresAt: time.Now().Add(time.Hour),
					ObtainedBy: "token_exchange", Identity: "corp", Renewable: true, Problems: []auth.Problem{},
				}
				if diff := cmp.Diff(got, want); diff != "" {
					t.Errorf("report (-got +want):\n%s", diff)
				}
				text, err := json.Marshal(got)
				succeeds(t, err)
				b.wantNoSecrets(string(text))
			})
		})
	}
}

func TestInspectAnswersFromTheStoreAndRenewsNothing(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		_, err := b.source(b.config()).Inspect(t.Context(), false)
		_ = wantType[*auth.SignInRequiredError](t, err)
		_, err = b.source(b.unattended(auth.ModeClientCredentials, nil)).Inspect(t.Context(), true)
		same(t, "nothing is obtained offline", errors.Is(err, auth.ErrReadOnly), true)

		s := b.approved(b.config())
		pass(2 * time.Hour)
		same(t, "problems", problemCodes(inspected(t, s, true)), "expired")
		same(t, "requests for keys", len(b.provider.Requests(authtest.JWKS)), 0)

		b.provider.Close()
		report := inspected(t, s, false)
		same(t, "subject", report.Subject, "alice")
		same(t, "verification", report.Verification, "none")
		same(t, "says why", strings.Contains(report.Unverified, "cannot reach"), true)
	})
}

func TestInspectNamesWhatIsWrong(t *testing.T) {
	for want, claims := range map[string]authtest.Claims{
		"audience":      {Audience: []string{"api://other"}, Scopes: []string{"read", "write"}},
		"scope":         {Scopes: []string{"read"}},
		"issuer":        {Issuer: "https://other.example.com", Scopes: []string{"read", "write"}},
		"not_yet_valid": {IssuedAt: time.Date(2000, 1, 2, 0, 0, 0, 0, time.UTC), Scopes: []string{"read", "write"}},
	} {
		inPlainBubble(t, func(t *testing.T, b *bubble) {
			b.atToken(authtest.EditJSON(func(reply map[string]any) { reply["access_token"], reply["scope"] = b.provider.Mint(claims), nil }))
			same(t, "problems", problemsOf(t, b.source(readWrite(b.unattended(auth.ModeClientCredentials, nil)))), want)
		})
	}
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		b.provider.Intercept(authtest.On(authtest.JWKS, authtest.Reply(http.StatusOK, `{"keys":[]}`)))
		same(t, "problems", problemsOf(t, s), "signature")
	})
	inBubble(t, authtest.Options{Opaque: true}, authtest.ResourceOptions{}, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		b.provider.RevokeGrants()
		same(t, "problems", problemsOf(t, s), "inactive")
	})
}

func TestInspectJWT(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		token := b.provider.Mint(authtest.Claims{Subject: "eve\x1b[2J", Expiry: time.Now().Add(-time.Minute)})
		report, err := auth.InspectJWT(t.Context(), token, false, b.options())
		succeeds(t, err)
		same(t, "verification", report.Verification, "signature")
		same(t, "subject", report.Subject, "eve [2J")
		same(t, "problems", problemCodes(report), "expired")

		other := b.tokenOf("bob")
		forged := other[:strings.LastIndex(other, ".")] + token[strings.LastIndex(token, "."):]
		report, err = auth.InspectJWT(t.Context(), forged, false, b.options())
		succeeds(t, err)
		same(t, "verification of a forgery", report.Verification, "failed")

		_, err = auth.InspectJWT(t.Context(), "opaque", true, b.options())
		wantError(t, err, "not a JWT")
	})
}

func TestAnAudienceMayHaveSpaces(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		report, err := auth.InspectJWT(t.Context(), b.provider.Mint(authtest.Claims{Audience: []string{"Billing API"}}), true, b.options())
		succeeds(t, err)
		same(t, "audiences", len(report.Audience), 1)
		same(t, "audience", report.Audience[0], "Billing API")
	})
}

func TestInspectSaysThatItLacksAnIssuer(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		report, err := b.source(auth.Config{Name: "job", Token: literal(b.tokenOf("alice"))}).Inspect(t.Context(), false)
		succeeds(t, err)
		same(t, "why it is unverified", report.Unverified, "the settings name no issuer whose keys could be fetched")
	})
}
