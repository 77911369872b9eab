package cli_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// These tests follow settings from the file to the wire. What each then does is
// tested in package auth.

const tokenTypes = "urn:ietf:params:oauth:token-type:"

func latest(t *testing.T, requests []authtest.Request) authtest.Request {
	t.Helper()
	if len(requests) == 0 {
		t.Fatal("got no request")
	}
	return requests[len(requests)-1]
}

func wantForm(t *testing.T, form url.Values, want map[string]string) {
	t.Helper()
	for name, value := range want {
		if got := strings.Join(form[name], " "); got != value {
			t.Errorf("got %s=%q, want %q", name, got, value)
		}
	}
}

func TestTheSettingsOfASignInReachTheProvider(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{Clients: []authtest.Client{{ID: "app", Secret: "app-secret", AuthMethod: "client_secret_post"}}})
	s.provider.Intercept(authtest.On(authtest.Metadata, authtest.Reply(http.StatusNotFound, "")))
	s.Configure(`
clients:
  %[2]s: {client_id: app, client_secret: app-secret, token_endpoint_auth_method: client_secret_post}
servers:
  wiki:
    url: %[1]s
    auth_type: oauth_connect
    issuer: %[2]s/other
    metadata_issuer: %[2]s
    authorization_endpoint: %[3]s
    token_endpoint: %[4]s
    authorize_params: {login_hint: alice}
    callback_host: localhost
    callback_path: /back
    scopes: [read]
    audience: %[1]s
    resource: none
    use_id_token: true
`, s.server.URL, s.provider.Issuer, s.provider.URL(authtest.Authorize), s.provider.URL(authtest.Token))

	// The server takes no ID token.
	rig.Contains(t, s.Expect(1, "login", "wiki").Stderr, `audience "app"`)
	form := latest(t, s.provider.Requests(authtest.Authorize)).Form
	wantForm(t, form, map[string]string{"client_id": "app", "login_hint": "alice", "scope": "openid read", "audience": s.server.URL, "resource": ""})
	rig.Contains(t, form.Get("redirect_uri"), "http://localhost:", "/back")
}

func TestTheSettingsOfAnExchangeReachTheProviderAndTheServer(t *testing.T) {
	t.Parallel()
	s := newCompany(t)
	mint := func(subject string) string {
		return s.provider.Mint(authtest.Claims{Subject: subject, Audience: []string{"exchanger"}})
	}
	s.Env = append(s.Env, "SUBJECT="+mint("alice"))
	s.Configure(`
identities:
  job: {token: "${SUBJECT}", token_type: jwt}
servers:
  billing:
    url: %s
    auth_type: oauth2_token_exchange
    identity: job
    token_exchange_endpoint: %s
    client_id: exchanger
    client_secret: exchanger-secret
    scopes: [read, write]
    scope_delimiter: ","
    resource: https://billing.example/
    requested_token_type: jwt
    actor_token: file:%s
    actor_token_type: jwt
    header: X-Token
    header_format: Token {token}
    max_token_ttl: 10m
    max_delegation_depth: 1
    fallback: client_credentials
`, s.server.URL, s.provider.URL(authtest.Token), s.WriteFile("agent.jwt", mint("agent")))

	rig.Contains(t, s.Must("token", "print", "billing", "--format", "headers").Stdout, `"X-Token": "Token ey`)
	wantForm(t, latest(t, s.provider.Requests(authtest.Token)).Form, map[string]string{
		"scope": "read,write", "resource": "https://billing.example/",
		"subject_token_type": tokenTypes + "jwt", "requested_token_type": tokenTypes + "jwt", "actor_token_type": tokenTypes + "jwt",
	})
	type lifetime struct {
		ExpiresIn int `json:"expires_in"`
	}
	if got := decodeJSON[lifetime](t, s.Must("token", "print", "billing", "--json").Stdout).ExpiresIn; got > 600 {
		t.Errorf("got a token for %d s, want at most max_token_ttl", got)
	}
	rig.Contains(t, s.Expect(1, "token", "delegate", "billing", "--scopes", "read").Stderr, "max_delegation_depth is 1")

	s.Must("token", "refresh", "billing", "--subject-token-type", "access_token")
	wantForm(t, latest(t, s.provider.Requests(authtest.Token)).Form, map[string]string{"subject_token_type": tokenTypes + "access_token"})

	s.Env = append(s.Env, "SUBJECT=")
	rig.Contains(t, s.Must("token", "print", "billing").Stderr, "falls back")
}

func TestPolicySettingsStopASignIn(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	rig.Contains(t, s.Expect(1, "login", "wiki", "--allowed-scopes", "other").Stderr, "allowed_scopes")
	rig.Contains(t, s.Expect(1, "login", "wiki", "--resource-metadata-url", s.server.MetadataURL+"/absent").Stderr, "resource_metadata_url")
	s.Configure("trusted_issuers: [https://idp.example]")
	rig.Contains(t, s.Expect(1, "login", s.server.URL).Stderr, "trusted_issuers")
}
