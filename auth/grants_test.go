package auth_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

const (
	tokenTypes = "urn:ietf:params:oauth:token-type:"
	grantTypes = "urn:ietf:params:oauth:grant-type:"
)

func pemOfKey(t *testing.T, key any) auth.Secret {
	t.Helper()
	der, err := x509.MarshalPKCS8PrivateKey(key)
	succeeds(t, err)
	return literal(string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})))
}

// partner starts a provider that trusts the bubble's, and makes it the server's.
func (b *bubble) partner(dpop *authtest.DPoP) *authtest.Provider {
	p := authtest.New(authtest.Options{
		Listen:  b.wires.listen,
		Trusted: []*authtest.Provider{b.provider},
		Clients: []authtest.Client{{ID: serviceClient, Secret: serviceSecret}},
		DPoP:    dpop,
	})
	b.t.Cleanup(p.Close)
	b.server.SetProvider(p)
	return p
}

func TestClientCredentialsWithAPrivateKey(t *testing.T) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	succeeds(t, err)
	clients := []authtest.Client{{ID: "robot", PublicKey: key.Public()}}
	inBubble(t, authtest.Options{Clients: clients}, authtest.ResourceOptions{Scopes: []string{"read"}}, func(t *testing.T, b *bubble) {
		cfg := b.unattended(auth.ModeClientCredentials, nil)
		cfg.Client = auth.Client{ID: "robot", PrivateKey: pemOfKey(t, key)}
		b.serves(b.source(cfg), "robot")
		discoveries := len(b.provider.Requests(authtest.Metadata))
		pass(2 * time.Hour)
		b.serves(b.source(cfg), "robot")
		same(t, "discoveries for a renewal", len(b.provider.Requests(authtest.Metadata))-discoveries, 0)
		same(t, "scope", lastForm(b.provider, authtest.Token).Get("scope"), "read")
	})
}

func TestClientCredentialsNameWhatIsWrongWithTheClient(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		cfg := b.unattended(auth.ModeClientCredentials, nil)
		cfg.Client.Secret = literal("a-wrong-secret")
		wantError(t, b.callAll(b.source(cfg)), "invalid_client", "client_id (service)")

		// A refusal is not shared, so mended settings work at once.
		b.serves(b.source(b.unattended(auth.ModeClientCredentials, nil)), serviceClient)

		cfg.Client = auth.Client{}
		wantError(t, wantType[*auth.AdminError](t, b.callAll(b.source(cfg))), "set client_id")
	})
}

func TestAClientsSecretDoesNotFollowTheServerToAnotherIssuer(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.source(b.unattended(auth.ModeClientCredentials, nil))
		b.serves(s, serviceClient)
		other := b.partner(nil)
		wantError(t, b.callAll(s), other.Issuer, "set issuer")
		same(t, "requests to the new issuer", len(other.Requests(authtest.Token)), 0)
	})
}

func TestAServerCannotSwitchBetweenListedClients(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		other := b.partner(nil)
		b.server.SetProvider(b.provider)
		cfg := b.unattended(auth.ModeClientCredentials, nil)
		cfg.Clients, cfg.Client = map[string]auth.Client{b.provider.Issuer: cfg.Client, other.Issuer: cfg.Client}, auth.Client{}
		s := b.source(cfg)
		b.serves(s, serviceClient)
		b.server.SetProvider(other)
		wantError(t, b.callAll(s), other.Issuer, "set issuer")
		same(t, "requests to the new issuer", len(other.Requests(authtest.Token)), 0)
	})
}

func TestIDJAGShowsEachProviderOnlyItsOwnPart(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		theirs := b.partner(nil)
		cfg := b.unattended(auth.ModeIDJAG, b.corp())
		cfg.Scopes = []string{"read"}
		s := b.approved(cfg)
		for range 2 {
			b.serves(s, "alice")
			ask, redeem := lastForm(b.provider, authtest.Token), lastForm(theirs, authtest.Token)
			same(t, "subject_token_type", ask.Get("subject_token_type"), tokenTypes+"id_token")
			same(t, "requested_token_type", ask.Get("requested_token_type"), tokenTypes+"id-jag")
			same(t, "audience", ask.Get("audience"), theirs.Issuer)
			same(t, "resource", ask.Get("resource"), b.server.URL)
			same(t, "client at home", ask.Get("client_id"), desktopClient)
			same(t, "grant_type", redeem.Get("grant_type"), grantTypes+"jwt-bearer")
			same(t, "the ID token left home", strings.Contains(redeem.Encode(), ask.Get("subject_token")), false)
			pass(2 * time.Hour)
		}
	})
}

func TestAnAssertionGoesOnlyToADiscoveredIssuerThatItNames(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		theirs := b.partner(nil)
		b.approved(*b.corp())
		grant := b.unattended(auth.ModeIDJAG, b.corp())
		grant.Audience = []string{"https://right.example.com"}
		workload := b.unattended(auth.ModeJWTBearer, b.handedIdentity(literal(b.tokenOf("job"))))
		for _, cfg := range []auth.Config{grant, workload} {
			wantError(t, b.callAll(b.source(cfg)), theirs.Issuer, "set issuer")
		}
		same(t, "requests to the named issuer", len(theirs.Requests(authtest.Token)), 0)
		same(t, "denials", len(b.audited("denial")), 2)

		workload.Identity.Token = literal(b.provider.Mint(authtest.Claims{Subject: "job", Audience: []string{theirs.Issuer}}))
		b.serves(b.source(workload), "job")
	})
}

func TestWhatIsNoAccessTokenReachesNoServer(t *testing.T) {
	for field, value := range map[string]string{"token_type": "N_A", "issued_token_type": tokenTypes + "refresh_token"} {
		inPlainBubble(t, func(t *testing.T, b *bubble) {
			s := b.approved(b.onBehalf())
			b.atToken(authtest.EditJSON(func(reply map[string]any) { reply[field] = value }))
			wantError(t, b.callAll(s), "no access token", "requested_token_type")
		})
	}
}

func TestTrustedIssuersBindEveryMode(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.approved(*b.corp())
		before := b.tokenRequests()
		for _, mode := range []auth.Mode{auth.ModeTokenExchange, auth.ModeIDJAG, auth.ModeJWTBearer, auth.ModeClientCredentials} {
			cfg := b.unattended(mode, b.corp())
			cfg.TrustedIssuers = []string{"https://id.example.com"}
			wantError(t, b.callAll(b.source(cfg)), "trusted_issuers")
		}
		same(t, "token requests", b.tokenRequests(), before)
	})
}

// Cognito: some servers want the ID token, which has its own expiry.
func TestUseIDToken(t *testing.T) {
	inBubble(t, authtest.Options{}, authtest.ResourceOptions{Audience: desktopClient}, func(t *testing.T, b *bubble) {
		b.atToken(authtest.EditJSON(func(reply map[string]any) { reply["expires_in"] = 86400 }))
		cfg := b.config()
		cfg.Client.ID, cfg.UseIDToken = desktopClient, true
		s := b.approved(cfg)
		b.serves(s, "alice")
		pass(2 * time.Hour)
		before := len(b.server.Requests(authtest.Protected))
		b.serves(s, "alice")
		same(t, "requests for the call", len(b.server.Requests(authtest.Protected))-before, 1)

		_, err := s.Delegate(t.Context(), auth.Delegation{Scopes: []string{"openid"}})
		wantError(t, err, "no scopes to narrow")

		b.atToken(authtest.EditJSON(func(reply map[string]any) { delete(reply, "id_token") }))
		for range 3 {
			pass(2 * time.Hour)
			wantError(t, wantType[*auth.SignInRequiredError](t, b.callAll(s)), "ID token has expired")
		}
		same(t, "refreshes", b.provider.Counts().Refreshes, 2)
	})
}

func TestATokenForAnotherAudienceIsReportedWithBothValues(t *testing.T) {
	const id = "0b1f6a52-3c1d-4e7a-9f10-2d5c8e7b4a31"
	for _, c := range []struct {
		asked, issued string
		reported      bool
	}{
		{"api://billing", "api://payroll", true},
		{"api://" + id, id, false},
		{"https://billing.example.com", "https://billing.example.com/", false},
	} {
		inPlainBubble(t, func(t *testing.T, b *bubble) {
			cfg := b.onBehalf()
			cfg.Audience = []string{c.asked}
			s := b.approved(cfg)
			b.atToken(func(next http.Handler) http.Handler {
				return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					r.Form.Set("audience", c.issued)
					next.ServeHTTP(w, r)
				})
			})
			_, err := s.Token(t.Context())
			succeeds(t, err)
			log := b.logged()
			same(t, c.issued+" reported", strings.Contains(log, "does not cover") && strings.Contains(log, c.asked) && strings.Contains(log, c.issued), c.reported)
		})
	}
}

func TestIDJAGFromAGivenIDTokenAndItsFailures(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		theirs := b.partner(nil)
		signedIn := b.corp()
		signedIn.UseIDToken = true
		id, err := b.approved(*signedIn).Token(t.Context())
		succeeds(t, err)
		cfg := b.unattended(auth.ModeIDJAG, b.handedIdentity(literal(id.Value)))
		cfg.Identity.Client.ID = desktopClient
		s := b.source(cfg)
		b.serves(s, "alice")

		b.atToken(authtest.EditJSON(func(reply map[string]any) { reply["access_token"] = id.Value }))
		_, err = s.Refresh(t.Context())
		wantError(t, err, "other than an ID-JAG")
		b.atToken(oauthRefusal("unauthorized_client", ""))
		_, err = s.Refresh(t.Context())
		wantError(t, wantType[*auth.AdminError](t, err), "the client "+desktopClient)
		same(t, "requests to the server's provider", len(theirs.Requests(authtest.Token)), 1)
	})
}

func TestAServersCredentialsGoWithAClientThatItDoesNotName(t *testing.T) {
	const post = "client_secret_post"
	inBubble(t, authtest.Options{Clients: []authtest.Client{{ID: serviceClient, Secret: serviceSecret, AuthMethod: post}}}, authtest.ResourceOptions{}, func(_ *testing.T, b *bubble) {
		cfg := b.unattended(auth.ModeTokenExchange, b.handedIdentity(literal(b.tokenOf("alice"))))
		cfg.Identity.Client = auth.Client{ID: serviceClient, AuthMethod: "none"}
		cfg.Client = auth.Client{Secret: literal(serviceSecret), AuthMethod: post}
		b.serves(b.source(cfg), "alice")

		cfg = b.unattended(auth.ModeClientCredentials, nil)
		cfg.Clients, cfg.Client = map[string]auth.Client{b.provider.Issuer: cfg.Client}, auth.Client{AuthMethod: post}
		b.serves(b.source(cfg), serviceClient)
	})
}

func TestARefusalNamesTheSettingThatMendsIt(t *testing.T) {
	for _, tt := range []struct{ code, description, remedy string }{
		{"invalid_scope", "", `(sent: "read`},
		{"invalid_dpop_proof", "DPoP proof is missing", "set dpop to required"},
		{"invalid_request", "AADSTS901002: The 'resource' request parameter is not supported.", "set resource to"},
	} {
		t.Run(tt.code, func(t *testing.T) {
			w := signInWorld(t)
			w.provider.Intercept(authtest.On(authtest.Token, oauthRefusal(tt.code, tt.description)))
			cfg := w.configWith(auth.Config{Scopes: []string{"read"}})
			wantError(t, signIn(t.Context(), w.source(cfg)), tt.code, tt.remedy)

			cfg.Mode, cfg.Client.ID = auth.ModeClientCredentials, "job"
			_, err := w.source(cfg).Token(t.Context())
			wantError(t, err, tt.code, tt.remedy)
		})
	}
}

func TestAConfiguredProviderGivesATokenWhileTheServerIsDown(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.server.Intercept(authtest.Reply(http.StatusBadGateway, ""))
		cfg := b.unattended(auth.ModeClientCredentials, nil)
		cfg.URL += "/v2" // the server will turn out to have another name
		cfg.Issuer = b.provider.Issuer
		_, err := b.source(cfg).Token(t.Context())
		wantError(t, err, "502") // its scopes would be the server's

		cfg.Scopes = []string{"read"}
		_, err = b.source(cfg).Token(t.Context())
		succeeds(t, err)
		b.server.Intercept(challengeAs("WWW-Authenticate", `Bearer resource_metadata="`+b.server.MetadataURL+`"`))
		b.serves(b.source(cfg), serviceClient)
	})
}
