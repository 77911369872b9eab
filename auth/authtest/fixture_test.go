package authtest_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/mcpobo/mcpobo/auth/authtest"
)

const (
	grantExchange   = "urn:ietf:params:oauth:grant-type:token-exchange"
	grantJWTBearer  = "urn:ietf:params:oauth:grant-type:jwt-bearer"
	typeAccessToken = "urn:ietf:params:oauth:token-type:access_token"
)

// A fixture is a provider with the public client "cli" and the confidential
// client "service", and x/oauth2 set up as "cli".
type fixture struct {
	*authtest.Provider
	t      *testing.T
	ctx    context.Context
	config *oauth2.Config
}

func start(t *testing.T, opts authtest.Options) *fixture {
	opts.Clients = append(opts.Clients,
		authtest.Client{ID: "cli", RedirectURIs: []string{"http://127.0.0.1/callback"}},
		authtest.Client{ID: "service", Secret: "p@ss word"})
	p := authtest.New(opts)
	t.Cleanup(p.Close)
	callback := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(callback.Close)
	return &fixture{Provider: p, t: t, ctx: t.Context(), config: &oauth2.Config{
		ClientID:    "cli",
		RedirectURL: callback.URL + "/callback",
		Scopes:      []string{"openid", "read"},
		Endpoint: oauth2.Endpoint{
			AuthURL:       p.URL(authtest.Authorize),
			DeviceAuthURL: p.URL(authtest.Device),
			TokenURL:      p.URL(authtest.Token),
			AuthStyle:     oauth2.AuthStyleInParams,
		},
	}}
}

func (f *fixture) browse(address string) *authtest.Page {
	f.t.Helper()
	page, err := authtest.Browse(f.ctx, address)
	check(f.t, err)
	return page
}

// authorize returns a code and its verifier.
func (f *fixture) authorize(opts ...oauth2.AuthCodeOption) (string, oauth2.AuthCodeOption) {
	f.t.Helper()
	verifier := oauth2.GenerateVerifier()
	query := f.browse(f.config.AuthCodeURL("xyz", append(opts, oauth2.S256ChallengeOption(verifier))...)).URL.Query()
	if query.Get("state") != "xyz" || query.Get("iss") != f.Issuer || !query.Has("code") {
		f.t.Fatalf("callback query = %v, want state, iss and code", query)
	}
	return query.Get("code"), oauth2.VerifierOption(verifier)
}

func (f *fixture) signIn(opts ...oauth2.AuthCodeOption) *oauth2.Token {
	f.t.Helper()
	code, verifier := f.authorize(opts...)
	tok, err := f.config.Exchange(f.ctx, code, verifier)
	check(f.t, err)
	return tok
}

// grant posts pairs of names and values to the token endpoint, as the named client.
func (f *fixture) grant(client string, pairs ...string) (*oauth2.Token, error) {
	c := clientcredentials.Config{
		ClientID: client, TokenURL: f.URL(authtest.Token),
		EndpointParams: url.Values{}, AuthStyle: oauth2.AuthStyleInParams,
	}
	if client == "service" {
		c.ClientSecret, c.AuthStyle = "p@ss word", oauth2.AuthStyleInHeader
	}
	for i := 0; i < len(pairs); i += 2 {
		c.EndpointParams.Add(pairs[i], pairs[i+1])
	}
	return c.Token(f.ctx)
}

func (f *fixture) refresh(tok *oauth2.Token, pairs ...string) (*oauth2.Token, error) {
	return f.grant("cli", append(pairs, "grant_type", "refresh_token", "refresh_token", tok.RefreshToken)...)
}

// resource starts a server that answers with the token's subject.
func (f *fixture) resource(opts authtest.ResourceOptions) *authtest.Resource {
	s := f.NewResource(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, authtest.ClaimsOf(r).Subject)
	}), opts)
	f.t.Cleanup(s.Close)
	return s
}

type response struct {
	status int
	header http.Header
	body   string
}

// send makes a request with pairs of header names and values.
func send(t *testing.T, method, address, body string, headers ...string) response {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, address, strings.NewReader(body))
	check(t, err)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	resp, err := http.DefaultClient.Do(req)
	check(t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	check(t, err)
	return response{resp.StatusCode, resp.Header, string(text)}
}

func (r response) want(t *testing.T, status int, text string) {
	t.Helper()
	got := r.header.Get("WWW-Authenticate") + r.body
	if r.status != status || !strings.Contains(got, text) {
		t.Errorf("got %d %s, want %d with %q", r.status, got, status, text)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantRefusal(t *testing.T, err error, code string) {
	t.Helper()
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); !ok || refusal.ErrorCode != code {
		t.Errorf("got error %v, want %s", err, code)
	}
}
