package auth_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// Each provider here is a model that refuses what the real one's documents say
// that it refuses.

// A dialect returns the error code and description for an exchange, or "".
type dialect func(r *http.Request, subject authtest.Claims) (code, description string)

// speak makes the token endpoint put each exchange to d first.
func (b *bubble) speak(d dialect, more ...authtest.Middleware) {
	b.provider.Intercept(append(more, authtest.On(authtest.Token, func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if token := r.Form.Get("subject_token") + r.Form.Get("assertion"); token != "" {
				subject, _ := b.provider.Inspect(token)
				if code, description := d(r, subject); code != "" {
					oauthRefusal(code, description)(nil).ServeHTTP(w, r)
					return
				}
			}
			next.ServeHTTP(w, r)
		})
	}))...)
}

func basicClient(r *http.Request) string {
	id, _, _ := r.BasicAuth()
	return id
}

func TestExchangeDialects(t *testing.T) {
	const api, accessToken = "billing", tokenTypes + "access_token"
	type mistake struct {
		make func(*auth.Config)
		want []string
	}
	noAudience := func(cfg *auth.Config) { cfg.Audience = nil }
	for name, c := range map[string]struct {
		dialect  dialect
		audience string // of the subject token
		mistakes []mistake
	}{
		"Keycloak": {
			func(r *http.Request, subject authtest.Claims) (string, string) {
				switch client := basicClient(r); {
				case client == "":
					return "unauthorized_client", "a public client may not exchange"
				case r.Form.Get("subject_token_type") != accessToken, r.Form.Has("resource"):
					return "invalid_request", "unsupported parameter"
				case subject.ClientID != client && !slices.Contains(subject.Audience, client):
					return "access_denied", "the client is not within the token's audience"
				}
				return "", ""
			},
			serviceClient,
			[]mistake{
				{func(cfg *auth.Config) { cfg.Client = auth.Client{} }, []string{"administrator", desktopClient}},
				// E2: the subject token must be addressed to the exchanging client.
				{func(cfg *auth.Config) { cfg.Identity.Audience = []string{"account"} }, []string{`audience is "account"`, `client "service"`}},
			},
		},
		"Okta": {
			func(r *http.Request, _ authtest.Claims) (string, string) {
				switch scope := r.Form.Get("scope"); {
				case basicClient(r) == "":
					return "invalid_client", "use Basic authentication"
				case r.Form.Get("audience") != api:
					return "invalid_target", "not this server's audience"
				case scope == "", strings.Contains(scope, "offline_access"), strings.Contains(scope, "openid"):
					return "invalid_scope", "only custom scopes can be exchanged"
				}
				return "", ""
			},
			"api://default",
			[]mistake{{func(cfg *auth.Config) { cfg.Scopes = []string{"openid"} }, []string{"only custom scopes", `scopes (sent: "openid")`}}},
		},
		"Auth0": {
			func(r *http.Request, _ authtest.Claims) (string, string) {
				if !r.Form.Has("audience") || r.Form.Get("subject_token_type") != accessToken || r.Form.Get("requested_token_type") != accessToken {
					return "invalid_request", "audience and both token types are required"
				}
				return "", ""
			},
			"https://gateway.example.com",
			[]mistake{{noAudience, []string{"audience and both token types"}}},
		},
		"Zitadel": {
			func(r *http.Request, subject authtest.Claims) (string, string) {
				if r.Form.Has("resource") || !slices.Contains(subject.Audience, r.Form.Get("audience")) {
					return "invalid_target", "not available"
				}
				return "", ""
			},
			api,
			[]mistake{{noAudience, []string{"set resource to none"}}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, authtest.Options{}, authtest.ResourceOptions{Audience: api}, func(t *testing.T, b *bubble) {
				b.speak(c.dialect)
				config := func() auth.Config {
					cfg := b.onBehalf()
					cfg.Identity.Audience, cfg.Identity.Scopes = []string{c.audience}, []string{"openid", "read"}
					cfg.Audience, cfg.Scopes = []string{api}, []string{"read"}
					return cfg
				}
				b.serves(b.approved(config()), "alice")
				for _, m := range c.mistakes {
					cfg := config()
					m.make(&cfg)
					wantError(t, b.callAll(b.approved(cfg)), m.want...)
				}
				same(t, "requests to the server", len(b.server.Requests(authtest.Protected)), 1)
			})
		})
	}
}

func TestGoogleSTS(t *testing.T) {
	const pool = "//iam.googleapis.com/projects/1/locations/global/workloadIdentityPools/ci/providers/github"
	inPlainBubble(t, func(_ *testing.T, b *bubble) {
		b.host("sts.googleapis.com", func(w http.ResponseWriter, r *http.Request) {
			subject, active := b.provider.Inspect(r.PostFormValue("subject_token"))
			if f := r.Form; !active || r.URL.Path != "/v1/token" || r.Header.Get("Authorization") != "" || f.Has("client_id") || f.Has("resource") ||
				f.Get("audience") != pool || f.Get("scope") == "" ||
				f.Get("subject_token_type") != tokenTypes+"jwt" || f.Get("requested_token_type") != tokenTypes+"access_token" {
				oauthRefusal("invalid_request", "malformed")(nil).ServeHTTP(w, r)
				return
			}
			fmt.Fprintf(w, `{"access_token":%q,"issued_token_type":"%saccess_token","token_type":"Bearer","expires_in":3599}`,
				b.provider.Mint(authtest.Claims{Subject: subject.Subject, Audience: []string{b.server.URL}}), tokenTypes)
		})
		b.serves(b.source(auth.Config{
			URL: b.server.URL, Mode: auth.ModeTokenExchange, TokenEndpoint: "https://sts.googleapis.com/v1/token",
			Audience: []string{pool}, Scopes: []string{"https://www.googleapis.com/auth/cloud-platform"},
			Identity: &auth.Config{Name: "ci", Token: literal(b.tokenOf("job")), TokenType: tokenTypes + "jwt"},
		}), "job")
	})
}

func TestAnIdentitysClientSecretStaysWithItsProvider(t *testing.T) {
	const secret = "the-identity's-secret"
	inBubble(t, authtest.Options{Clients: []authtest.Client{{ID: desktopClient, Secret: secret}}}, authtest.ResourceOptions{}, func(t *testing.T, b *bubble) {
		b.host("sts.example", func(w http.ResponseWriter, r *http.Request) {
			same(t, "client_id", r.PostFormValue("client_id"), desktopClient)
			same(t, "credentials", r.Header.Get("Authorization")+r.PostFormValue("client_secret"), "")
			fmt.Fprintf(w, `{"access_token":%q}`, b.provider.Mint(authtest.Claims{Subject: "abroad", Audience: []string{b.server.URL}}))
		})
		cfg := auth.Config{URL: b.server.URL, Mode: auth.ModeTokenExchange, Identity: b.corp()}
		cfg.Identity.Client.Secret = literal(secret)
		b.serves(b.approved(cfg), "alice")
		cfg.TokenEndpoint = "https://sts.example/token"
		b.serves(b.source(cfg), "abroad")
	})
}

const entraAPI = "api://billing"

// inEntra runs a test against Entra's dialect, with a middle tier that
// authenticates as given. The settings sign in for that tier's API.
func inEntra(t *testing.T, middle authtest.Client, test func(*testing.T, *bubble, auth.Config)) {
	t.Helper()
	middle.ID = serviceClient
	inBubble(t, authtest.Options{Clients: []authtest.Client{{ID: desktopClient}, middle}}, authtest.ResourceOptions{Audience: entraAPI}, func(t *testing.T, b *bubble) {
		b.speakEntra()
		cfg := b.unattended(auth.ModeEntraOBO, b.corp())
		cfg.Identity.Scopes, cfg.Scopes = []string{"api://service/access"}, []string{entraAPI + "/.default"}
		test(t, b, cfg)
	})
}

func (b *bubble) speakEntra(more ...authtest.Middleware) {
	// E1: Entra knows no RFC 8693.
	b.speak(func(r *http.Request, _ authtest.Claims) (string, string) {
		switch {
		case r.Form.Get("grant_type") != grantTypes+"jwt-bearer":
			return "unsupported_grant_type", "AADSTS70003"
		case r.Form.Has("resource"), r.Form.Has("audience"):
			return "invalid_target", "AADSTS9010010"
		}
		return "", ""
	}, append(more, authtest.On(authtest.Metadata, authtest.EditJSON(func(doc map[string]any) {
		doc["cloud_instance_name"] = "microsoftonline.com"
		delete(doc, "code_challenge_methods_supported")
	})))...)
}

func inEntraWithSecret(t *testing.T, test func(*testing.T, *bubble, auth.Config)) {
	t.Helper()
	inEntra(t, authtest.Client{Secret: serviceSecret, AuthMethod: "client_secret_post"}, test)
}

func TestEntraOnBehalfOfWithASecret(t *testing.T) {
	inEntraWithSecret(t, func(t *testing.T, b *bubble, cfg auth.Config) {
		b.serves(b.approved(cfg), "alice")
		same(t, "requested_token_use", lastForm(b.provider, authtest.Token).Get("requested_token_use"), "on_behalf_of")

		// E2: a token for Graph cannot be exchanged, and neither can an application's.
		cfg.Identity.Scopes = []string{"https://graph.microsoft.com/User.Read"}
		wantError(t, b.callAll(b.approved(cfg)), `audience is "https://graph.microsoft.com"`, `client "service"`)
		cfg.Identity = b.handedIdentity(literal(b.provider.Mint(authtest.Claims{Subject: "app", ClientID: "app", Audience: []string{serviceClient}})))
		wantError(t, b.callAll(b.source(cfg)), "not a user's")
		same(t, "requests to the server", len(b.server.Requests(authtest.Protected)), 1)
	})
}

func TestEntraOnBehalfOfWithACertificate(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	succeeds(t, err)
	cert, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key)
	succeeds(t, err)
	inEntra(t, authtest.Client{PublicKey: key.Public()}, func(t *testing.T, b *bubble, cfg auth.Config) {
		// With no metadata read, only the mode says that this is Entra.
		cfg.Issuer, cfg.TokenEndpoint = b.provider.Issuer, b.provider.URL(authtest.Token)
		b.provider.Intercept()
		cfg.Client = auth.Client{
			ID: serviceClient, PrivateKey: pemOfKey(t, key),
			Certificate: literal(string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}))),
		}
		b.serves(b.approved(cfg), "alice")

		assertion, err := jwt.ParseSigned(lastForm(b.provider, authtest.Token).Get("client_assertion"), []jose.SignatureAlgorithm{jose.PS256})
		succeeds(t, err)
		var claims jwt.Claims
		succeeds(t, assertion.Claims(key.Public(), &claims))
		sum := sha256.Sum256(cert)
		same[any](t, "x5t#S256", assertion.Headers[0].ExtraHeaders["x5t#S256"], base64.RawURLEncoding.EncodeToString(sum[:]))
		same(t, "aud", claims.Audience[0], b.provider.URL(authtest.Token))
		same(t, "ends within 10 minutes", time.Until(claims.Expiry.Time()) <= 10*time.Minute, true)
	})
}

// E3: Conditional Access asks for a sign-in that carries its claims.
func TestEntraClaimsChallengeLeadsToOneSignInThatCarriesIt(t *testing.T) {
	const claims = `{"access_token":{"acrs":{"essential":true,"value":"c1"}}}`
	fromProvider := func(code string) func(*bubble, func(*http.Request) bool) {
		return func(b *bubble, unmet func(*http.Request) bool) {
			b.speakEntra(authtest.When(func(r *http.Request) bool { return r.Form.Has("assertion") && unmet(r) },
				authtest.Reply(http.StatusBadRequest, fmt.Sprintf(`{"error":%q,"error_description":"AADSTS50079","claims":%q}`, code, claims))))
		}
	}
	for name, challenge := range map[string]func(*bubble, func(*http.Request) bool){
		"interaction_required": fromProvider("interaction_required"),
		"invalid_grant":        fromProvider("invalid_grant"),
		"server": func(b *bubble, unmet func(*http.Request) bool) {
			b.server.Intercept(authtest.When(unmet, withHeader("WWW-Authenticate",
				`Bearer error="insufficient_claims", claims="`+base64.StdEncoding.EncodeToString([]byte(claims))+`"`, authtest.Reply(http.StatusUnauthorized, ""))))
		},
	} {
		t.Run(name, func(t *testing.T) {
			inEntraWithSecret(t, func(t *testing.T, b *bubble, cfg auth.Config) {
				s := b.approved(cfg)
				challenge(b, func(*http.Request) bool { return lastForm(b.provider, authtest.Device).Get("claims") != claims })
				same(t, "who must sign in", wantType[*auth.SignInRequiredError](t, b.callAll(s)).Name, "corp")
				b.approved(*cfg.Identity)
				b.serves(s, "alice")

				// One that the sign-in did not satisfy opens no further tab.
				b.provider.WithdrawAccessTokens()
				challenge(b, func(*http.Request) bool { return true })
				err := b.callAll(s)
				if wantError(t, err); strings.Contains(err.Error(), "needs a new sign-in") {
					t.Errorf("error = %v; want no call for a sign-in", err)
				}
			})
		})
	}
}

func TestEntraMissingConsentIsForAnAdministrator(t *testing.T) {
	inEntraWithSecret(t, func(t *testing.T, b *bubble, cfg auth.Config) {
		s := b.approved(cfg)
		b.speak(func(*http.Request, authtest.Claims) (string, string) {
			return "invalid_grant", "AADSTS65001: no consent"
		})
		wantError(t, wantType[*auth.AdminError](t, b.callAll(s)), "AADSTS65001", serviceClient)
	})
}

func TestEntraMayNameTheAudienceByItsApplicationID(t *testing.T) {
	inEntraWithSecret(t, func(t *testing.T, b *bubble, cfg auth.Config) {
		s := b.approved(cfg)
		for audience, want := range map[string]string{"0b1f6a52-3c1d-4e7a-9f10-2d5c8e7b4a31": "", "api://payroll": "audience"} {
			b.atToken(authtest.EditJSON(func(reply map[string]any) {
				reply["access_token"] = b.provider.Mint(authtest.Claims{Audience: []string{audience}})
			}))
			_, err := s.Refresh(t.Context())
			succeeds(t, err)
			same(t, "problems with "+audience, problemsOf(t, s), want)
		}
	})
}
