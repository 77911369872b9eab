package authtest_test

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/google/go-cmp/cmp"
	"golang.org/x/oauth2"

	"github.com/mcpobo/mcpobo/auth/authtest"
)

func TestDiscoveryLeadsToKeysThatVerifyTokens(t *testing.T) {
	f := start(t, authtest.Options{Path: "/tenant"})
	inserted := strings.Replace(f.Issuer, "/tenant", "/.well-known/oauth-authorization-server/tenant", 1)
	for _, address := range []string{inserted, f.URL(authtest.Metadata)} {
		send(t, "GET", address, "").want(t, 200, `"jwks_uri":"`+f.URL(authtest.JWKS))
	}
	var keys jose.JSONWebKeySet
	check(t, json.Unmarshal([]byte(send(t, "GET", f.URL(authtest.JWKS), "").body), &keys))

	tok := f.signIn(oauth2.SetAuthURLParam("resource", "https://api.example/mcp"))
	for audience, text := range map[string]string{"https://api.example/mcp": tok.AccessToken, "cli": tok.Extra("id_token").(string)} {
		parsed, err := jwt.ParseSigned(text, []jose.SignatureAlgorithm{jose.ES256})
		check(t, err)
		var claims jwt.Claims
		check(t, parsed.Claims(keys, &claims))
		check(t, claims.Validate(jwt.Expected{Issuer: f.Issuer, Subject: "alice", AnyAudience: jwt.Audience{audience}}))
		if !slices.Contains(f.Secrets(), text) {
			t.Errorf("Secrets lacks the token for %s", audience)
		}
	}
}

func TestAuthorizationIsStrict(t *testing.T) {
	f := start(t, authtest.Options{})
	if got := f.browse(f.config.AuthCodeURL("s")).URL.Query().Get("error"); got != "invalid_request" {
		t.Errorf("without PKCE, error = %q, want invalid_request", got)
	}
	pkce := oauth2.S256ChallengeOption(oauth2.GenerateVerifier())
	if got := f.browse(f.config.AuthCodeURL("s", pkce, oauth2.SetAuthURLParam("redirect_uri", f.config.RedirectURL+"/x"))); got.Status != 400 {
		t.Errorf("with another redirect URI, status = %d, want 400", got.Status)
	}

	code, verifier := f.authorize()
	_, err := f.config.Exchange(f.ctx, code, oauth2.VerifierOption(oauth2.GenerateVerifier()))
	wantRefusal(t, err, "invalid_grant")
	_, err = f.config.Exchange(f.ctx, code, verifier) // the failure spent the code
	wantRefusal(t, err, "invalid_grant")

	f.SetUser("")
	if got := f.browse(f.config.AuthCodeURL("s", pkce)).URL.Query().Get("error"); got != "access_denied" {
		t.Errorf("with no user, error = %q, want access_denied", got)
	}
}

func TestRegisteredClientKeepsToItsMethodUntilForgotten(t *testing.T) {
	f := start(t, authtest.Options{})
	reply := send(t, "POST", f.URL(authtest.Register), `{"redirect_uris":["http://127.0.0.1:1/callback"]}`, "Content-Type", "application/json")
	var client struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
	}
	check(t, json.Unmarshal([]byte(reply.body), &client))
	f.config.ClientID, f.config.ClientSecret = client.ID, client.Secret

	code, verifier := f.authorize()
	_, err := f.config.Exchange(f.ctx, code, verifier)
	wantRefusal(t, err, "invalid_client")
	f.config.Endpoint.AuthStyle = oauth2.AuthStyleInHeader
	if f.signIn().RefreshToken != "" {
		t.Error("got a refresh token without registering that grant")
	}

	code, verifier = f.authorize()
	f.ForgetClients()
	_, err = f.config.Exchange(f.ctx, code, verifier)
	wantRefusal(t, err, "invalid_client")
}

func TestPushedRequestFromURLClient(t *testing.T) {
	f := start(t, authtest.Options{RequirePAR: true, URLClientIDs: true})
	f.config.ClientID = "https://app.example/client.json"
	direct := f.config.AuthCodeURL("s", oauth2.S256ChallengeOption(oauth2.GenerateVerifier()))
	if !f.browse(direct).URL.Query().Has("error") {
		t.Error("a request that was not pushed succeeded")
	}
	_, params, _ := strings.Cut(direct, "?")
	var pushed struct {
		URI string `json:"request_uri"`
	}
	check(t, json.Unmarshal([]byte(send(t, "POST", f.URL(authtest.PAR), params).body), &pushed))
	address := f.URL(authtest.Authorize) + "?" + url.Values{"client_id": {f.config.ClientID}, "request_uri": {pushed.URI}}.Encode()
	for _, want := range []bool{true, false} {
		if got := f.browse(address).URL.Query().Has("code"); got != want {
			t.Errorf("code issued = %v, want %v", got, want)
		}
	}
}

func TestDeviceWaitsForTheUser(t *testing.T) {
	f := start(t, authtest.Options{})
	device, err := f.config.DeviceAuth(f.ctx)
	check(t, err)
	poll := []string{"grant_type", "urn:ietf:params:oauth:grant-type:device_code", "device_code", device.DeviceCode}
	_, err = f.grant("cli", poll...)
	wantRefusal(t, err, "authorization_pending")
	f.browse(device.VerificationURIComplete)
	_, err = f.grant("cli", poll...)
	check(t, err)
}

func TestReusedRefreshTokenRevokesTheGrant(t *testing.T) {
	f := start(t, authtest.Options{})
	first := f.signIn()
	_, err := f.refresh(first, "scope", "read write")
	wantRefusal(t, err, "invalid_scope")
	second, err := f.refresh(first)
	check(t, err)
	for _, tok := range []*oauth2.Token{first, second} {
		_, err = f.refresh(tok)
		wantRefusal(t, err, "invalid_grant")
	}
	if _, active := f.Inspect(second.AccessToken); active {
		t.Error("an access token outlived its grant")
	}
	if got, want := f.Counts(), (authtest.Counts{Authorizations: 1, Refreshes: 1, ReusedRefreshTokens: 1}); got != want {
		t.Errorf("Counts() = %+v, want %+v", got, want)
	}
}

func TestRefreshPolicies(t *testing.T) {
	for _, policy := range []authtest.RefreshPolicy{authtest.RefreshNever, authtest.RefreshOffline} {
		if start(t, authtest.Options{Refresh: policy}).signIn().RefreshToken != "" {
			t.Errorf("policy %d issued a refresh token", policy)
		}
	}
	f := start(t, authtest.Options{Refresh: authtest.RefreshKeep})
	tok := f.signIn()
	for range 2 {
		_, err := f.refresh(tok)
		check(t, err)
	}
	f.RevokeGrants()
	_, err := f.refresh(tok)
	wantRefusal(t, err, "invalid_grant")
}

func TestRevocationShowsInIntrospection(t *testing.T) {
	f := start(t, authtest.Options{Opaque: true})
	tok := f.signIn()
	ask := "client_id=cli&token=" + tok.AccessToken
	send(t, "POST", f.URL(authtest.Introspect), ask).want(t, 200, `"sub":"alice"`)
	send(t, "POST", f.URL(authtest.Revoke), "client_id=cli&token="+tok.RefreshToken).want(t, 200, "")
	send(t, "POST", f.URL(authtest.Introspect), ask).want(t, 200, `{"active":false}`)
}

func TestClientAssertionIsSingleUse(t *testing.T) {
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	f := start(t, authtest.Options{Clients: []authtest.Client{{ID: "robot", PublicKey: public}}})
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: private}, nil)
	check(t, err)
	assertion, err := jwt.Signed(signer).Claims(jwt.Claims{
		Issuer: "robot", Subject: "robot", Audience: jwt.Audience{f.Issuer},
		ID: "1", Expiry: jwt.NewNumericDate(time.Now().Add(time.Hour)),
	}).Serialize()
	check(t, err)
	params := []string{"client_assertion", assertion, "client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"}
	_, err = f.grant("robot", params...)
	check(t, err)
	_, err = f.grant("robot", params...)
	wantRefusal(t, err, "invalid_client")
}

func TestExchangeNarrowsAndNestsActors(t *testing.T) {
	f := start(t, authtest.Options{})
	exchange := func(subject, scope, actor string) (*oauth2.Token, error) {
		return f.grant("service", "grant_type", grantExchange, "audience", "billing", "scope", scope,
			"subject_token", subject, "subject_token_type", typeAccessToken,
			"actor_token", f.Mint(authtest.Claims{Subject: actor}), "actor_token_type", typeAccessToken)
	}
	wide, err := exchange(f.signIn().AccessToken, "view pay", "agent")
	check(t, err)
	narrow, err := exchange(wide.AccessToken, "view", "helper")
	check(t, err)
	_, err = exchange(narrow.AccessToken, "pay", "helper")
	wantRefusal(t, err, "invalid_scope")

	claims, _ := f.Inspect(narrow.AccessToken)
	want := &authtest.Actor{Subject: "helper", Actor: &authtest.Actor{Subject: "agent"}}
	if diff := cmp.Diff(claims.Actor, want); diff != "" {
		t.Errorf("actor (-got +want):\n%s", diff)
	}
}

func TestIDJAGIsRedeemedOnlyByItsAudience(t *testing.T) {
	idp := start(t, authtest.Options{})
	trusting := authtest.Options{Trusted: []*authtest.Provider{idp.Provider}}
	as, other := start(t, trusting), start(t, trusting)
	server := as.resource(authtest.ResourceOptions{})

	jag, err := idp.grant("cli", "grant_type", grantExchange, "audience", as.Issuer, "resource", server.URL,
		"requested_token_type", "urn:ietf:params:oauth:token-type:id-jag",
		"subject_token", idp.signIn().Extra("id_token").(string), "subject_token_type", "urn:ietf:params:oauth:token-type:id_token")
	check(t, err)
	_, err = other.grant("service", "grant_type", grantJWTBearer, "assertion", jag.AccessToken)
	wantRefusal(t, err, "invalid_grant")
	tok, err := as.grant("service", "grant_type", grantJWTBearer, "assertion", jag.AccessToken)
	check(t, err)
	send(t, "GET", server.URL, "", "Authorization", "Bearer "+tok.AccessToken).want(t, 200, "alice")
}

func TestOnBehalfOfNeedsATokenForTheClient(t *testing.T) {
	f := start(t, authtest.Options{})
	onBehalfOf := func(scope string) (*oauth2.Token, error) {
		f.config.Scopes = []string{scope}
		return f.grant("service", "grant_type", grantJWTBearer, "requested_token_use", "on_behalf_of",
			"scope", "api://billing/.default", "assertion", f.signIn().AccessToken)
	}
	_, err := onBehalfOf("api://graph/read")
	wantRefusal(t, err, "invalid_grant")
	tok, err := onBehalfOf("api://service/access")
	check(t, err)
	if claims, _ := f.Inspect(tok.AccessToken); !slices.Equal(claims.Audience, []string{"api://billing"}) {
		t.Errorf("audience = %q, want api://billing", claims.Audience)
	}
}

func TestResourceChecksTokens(t *testing.T) {
	var skew atomic.Int64
	f := start(t, authtest.Options{Now: func() time.Time { return time.Now().Add(time.Duration(skew.Load())) }})
	s := f.resource(authtest.ResourceOptions{Scopes: []string{"read"}})
	call := func(token string) response { return send(t, "GET", s.URL, "", "Authorization", "Bearer "+token) }
	mint := func(audience, scope string) string {
		return f.Mint(authtest.Claims{Audience: []string{audience}, Scopes: []string{scope}})
	}

	send(t, "GET", s.URL, "").want(t, 401, fmt.Sprintf(`Bearer resource_metadata=%q, scope="read"`, s.MetadataURL))
	send(t, "GET", s.MetadataURL, "").want(t, 200, f.Issuer)
	call(mint("elsewhere", "read")).want(t, 401, "another audience")
	call(mint(s.URL, "write")).want(t, 403, `error="insufficient_scope"`)

	for _, end := range []func(){f.WithdrawAccessTokens, func() { skew.Store(int64(time.Hour)) }} {
		token := mint(s.URL, "read")
		call(token).want(t, 200, "alice")
		end()
		call(token).want(t, 401, "invalid_token")
	}
}

func TestInterceptRefusesEditsAndEnds(t *testing.T) {
	f := start(t, authtest.Options{})
	f.Intercept(
		authtest.On(authtest.Token, authtest.Times(1, authtest.Reply(503, `{"error":"temporarily_unavailable"}`))),
		authtest.On(authtest.Token, authtest.EditJSON(func(reply map[string]any) { delete(reply, "expires_in") })),
	)
	_, err := f.grant("service")
	wantRefusal(t, err, "temporarily_unavailable")
	if !f.signIn().Expiry.IsZero() {
		t.Error("expires_in survived the edit")
	}
	f.Intercept()
	if f.signIn().Expiry.IsZero() {
		t.Error("the edit outlasted the interception")
	}
	if log := f.Requests(authtest.Token); len(log) != 3 || log[0].Form.Get("grant_type") != "client_credentials" {
		t.Errorf("Requests(Token) = %v, want 3, the refused one first", log)
	}
}

func TestBrowsePressesTheFirstButton(t *testing.T) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			fmt.Fprint(w, r.PostFormValue("csrf"), r.PostForm["answer"])
			return
		}
		fmt.Fprint(w, `<html><form method="post" action="/answer"><input type="hidden" name="csrf" value="a&amp;b">
			<button name="answer" value="yes">Yes</button><button name="answer" value="no">No</button></form>`)
	}))
	defer site.Close()
	page, err := authtest.Browse(t.Context(), site.URL)
	check(t, err)
	if want := "a&b[yes]"; page.Body != want {
		t.Errorf("page = %q, want %q", page.Body, want)
	}
}
