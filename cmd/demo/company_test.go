package main

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

// The tests in this file use the company without mcpobo, so that a failure of
// the demo can be laid at the right door.

// An employee is signed in to a company through x/oauth2.
type employee struct {
	corp     *company
	metadata *oauthex.AuthServerMeta
	config   oauth2.Config
	token    *oauth2.Token
}

func signIn(t *testing.T) *employee {
	t.Helper()
	corp, err := startCompany()
	check(t, err)
	t.Cleanup(corp.close)
	metadata, err := auth.GetAuthServerMetadata(t.Context(), corp.provider.issuer, http.DefaultClient)
	check(t, err)

	codes := make(chan string, 1)
	callback := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { codes <- r.FormValue("code") }))
	defer callback.Close()
	e := &employee{corp: corp, metadata: metadata, config: oauth2.Config{
		ClientID:    loginClient,
		RedirectURL: callback.URL + "/oauth/callback",
		Scopes:      []string{"openid", "offline_access"},
		Endpoint: oauth2.Endpoint{
			AuthURL: metadata.AuthorizationEndpoint, TokenURL: metadata.TokenEndpoint, AuthStyle: oauth2.AuthStyleInParams,
		},
	}}
	verifier := oauth2.GenerateVerifier()
	check(t, browse(t.Context(), e.config.AuthCodeURL("state", oauth2.S256ChallengeOption(verifier), oauth2.ApprovalForce)))
	e.token, err = e.config.Exchange(t.Context(), <-codes, oauth2.VerifierOption(verifier))
	check(t, err)
	return e
}

func (e *employee) exchange(t *testing.T, subject *oauth2.Token, s *server) (*oauth2.Token, error) {
	return (&clientcredentials.Config{
		ClientID:     exchangeClient,
		ClientSecret: e.corp.provider.storage.exchangeSecret,
		TokenURL:     e.metadata.TokenEndpoint,
		AuthStyle:    oauth2.AuthStyleInHeader,
		Scopes:       []string{s.scope()},
		EndpointParams: url.Values{
			"grant_type":         {"urn:ietf:params:oauth:grant-type:token-exchange"},
			"subject_token":      {subject.AccessToken},
			"subject_token_type": {"urn:ietf:params:oauth:token-type:access_token"},
			"audience":           {s.audience()},
			"resource":           {s.url},
		},
	}).Token(t.Context())
}

func TestEachServerTakesOnlyItsOwnToken(t *testing.T) {
	e := signIn(t)
	for _, owner := range e.corp.servers {
		token, err := e.exchange(t, e.token, owner)
		check(t, err)
		client := oauth2.NewClient(t.Context(), oauth2.StaticTokenSource(token))
		got, err := callTool(t.Context(), &mcp.StreamableClientTransport{Endpoint: owner.url, HTTPClient: client}, owner.tool)
		check(t, err)
		if want := owner.answerFor(user); got != want {
			t.Errorf("%s answered %q, want %q", owner.name, got, want)
		}

		wantStatus(t, owner, e.token, http.StatusUnauthorized)
		for _, s := range e.corp.servers {
			if s == owner {
				wantStatus(t, s, token, http.StatusOK)
				continue
			}
			wantStatus(t, s, token, http.StatusUnauthorized)
			_, err := e.exchange(t, token, s)
			wantRefusal(t, err, "invalid_target")
		}
	}
}

func TestSignInRenewsUntilRevoked(t *testing.T) {
	e := signIn(t)
	refresh := func(token *oauth2.Token) (*oauth2.Token, error) {
		return e.config.TokenSource(t.Context(), &oauth2.Token{RefreshToken: token.RefreshToken}).Token()
	}
	renewed, err := refresh(e.token)
	check(t, err)
	_, err = e.exchange(t, renewed, e.corp.servers[0])
	check(t, err)
	_, err = refresh(e.token)
	wantRefusal(t, err, "invalid_grant")

	resp, err := http.PostForm(e.metadata.RevocationEndpoint, url.Values{"client_id": {loginClient}, "token": {renewed.RefreshToken}})
	check(t, err)
	check(t, resp.Body.Close())
	if signIns, renewable := e.corp.provider.storage.tally(); signIns != 1 || renewable != 0 {
		t.Errorf("tally() = %d, %d, want 1, 0", signIns, renewable)
	}
}

func wantStatus(t *testing.T, s *server, token *oauth2.Token, want int) {
	t.Helper()
	got, body, err := present(t.Context(), s, token.AccessToken)
	check(t, err)
	if got != want {
		t.Errorf("%s answered %d %s, want %d", s.name, got, body, want)
	}
}

func wantRefusal(t *testing.T, err error, code string) {
	t.Helper()
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); !ok || refusal.ErrorCode != code {
		t.Errorf("got error %v, want %s", err, code)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
