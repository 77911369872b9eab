package oauth

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"github.com/tidwall/gjson"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

// Grant types.
const (
	GrantCode              = "authorization_code"
	GrantRefresh           = "refresh_token"
	GrantClientCredentials = "client_credentials"
	GrantDevice            = "urn:ietf:params:oauth:grant-type:device_code"
	GrantJWTBearer         = "urn:ietf:params:oauth:grant-type:jwt-bearer"
	GrantExchange          = oauthex.GrantTypeTokenExchange
)

// Token types (RFC 8693, section 3).
const (
	TypeAccessToken  = "urn:ietf:params:oauth:token-type:access_token"
	TypeRefreshToken = "urn:ietf:params:oauth:token-type:refresh_token"
	TypeIDToken      = oauthex.TokenTypeIDToken
	TypeIDJAG        = oauthex.TokenTypeIDJAG
)

// A Token is what a token endpoint issued.
type Token struct {
	Access, Refresh, ID string

	Type       string        // "bearer", "dpop" or "n_a", in lower case
	IssuedType string        // of an exchange
	Scopes     []string      // nil when the provider did not say
	Lifetime   time.Duration // 0 when the provider did not say
	Skew       time.Duration // of the provider's clock
}

// Grant requests a token; form holds grant_type and its parameters. The request
// is sent once, or twice where the provider refused its DPoP proof.
//
// A reply with no usable access token may still have rotated the refresh token.
// That is then returned, alone, beside the error.
func (c *Client) Grant(ctx context.Context, form url.Values) (*Token, error) {
	endpoint := &tokenEndpoint{client: c}
	config := clientcredentials.Config{
		TokenURL:       c.Provider.TokenEndpoint,
		EndpointParams: form,
		AuthStyle:      oauth2.AuthStyleInParams, // detection would send a one-time grant twice
	}
	t, err := config.Token(context.WithValue(ctx, oauth2.HTTPClient, &http.Client{Transport: endpoint}))
	if err != nil && endpoint.refresh != "" {
		return &Token{Refresh: endpoint.refresh}, withoutURL(err)
	}
	if err != nil {
		return nil, withoutURL(err)
	}
	extra := func(name string) string {
		s, _ := t.Extra(name).(string)
		return s
	}
	token := &Token{
		Access:     t.AccessToken,
		Refresh:    t.RefreshToken,
		ID:         extra("id_token"),
		Type:       strings.ToLower(t.TokenType),
		IssuedType: extra("issued_token_type"),
		Scopes:     SplitScopes(extra("scope")),
		Skew:       endpoint.skew,
	}
	if !t.Expiry.IsZero() {
		token.Lifetime = time.Until(t.Expiry)
	}
	return token, nil
}

// A tokenEndpoint is the transport under x/oauth2. It adds what that package
// lacks (assertions, DPoP, safe errors), and gives it replies in standard form.
type tokenEndpoint struct {
	client  *Client
	skew    time.Duration
	refresh string // from a successful reply, whatever else is in it
}

func (e *tokenEndpoint) RoundTrip(req *http.Request) (*http.Response, error) {
	defer req.Body.Close()
	if err := req.ParseForm(); err != nil {
		return nil, err
	}
	r, err := e.client.post(req.Context(), e.client.Provider.TokenEndpoint, req.PostForm)
	if err != nil {
		return nil, err
	}
	e.skew, e.refresh = skewOf(r.header), firstString(gjson.ParseBytes(r.json), "refresh_token", "authed_user.refresh_token")
	body, err := standardReply(r.json)
	if err != nil {
		return nil, r.outage(err.Error())
	}
	return &http.Response{
		StatusCode: http.StatusOK,
		Header:     http.Header{"Content-Type": {"application/json"}},
		Body:       io.NopCloser(bytes.NewReader(body)),
	}, nil
}

// standardReply rewrites a successful token reply as RFC 6749 spells it. An odd
// value in one field must not cost the refresh token in another.
func standardReply(doc []byte) ([]byte, error) {
	// Slack keeps a user's token a level down.
	if user := gjson.GetBytes(doc, "authed_user"); gjson.GetBytes(doc, "access_token").Str == "" && user.IsObject() {
		doc = []byte(user.Raw)
	}
	var in struct {
		Access     string  `json:"access_token"`
		Refresh    string  `json:"refresh_token"`
		ID         string  `json:"id_token"`
		Type       string  `json:"token_type"`
		IssuedType string  `json:"issued_token_type"`
		Scope      List    `json:"scope"`
		ExpiresIn  Seconds `json:"expires_in"`
	}
	if err := decode(doc, &in); err != nil {
		return nil, errors.New("with something other than a token, such as a web page")
	}
	in.Access = strings.TrimSpace(in.Access)
	switch {
	case in.Access == "":
		return nil, errors.New("without an access token")
	case !FitsHeader(in.Access):
		return nil, errors.New("with a token that cannot go into a header")
	case !FitsHeader(in.ID):
		in.ID = ""
	}
	return json.Marshal(struct {
		Access     string  `json:"access_token"`
		Refresh    string  `json:"refresh_token"`
		ID         string  `json:"id_token"`
		Type       string  `json:"token_type"`
		IssuedType string  `json:"issued_token_type"`
		Scope      string  `json:"scope"`
		ExpiresIn  Seconds `json:"expires_in"`
	}{in.Access, in.Refresh, in.ID, cmp.Or(in.Type, "Bearer"), in.IssuedType, strings.Join(in.Scope, " "), in.ExpiresIn})
}

// FitsHeader reports whether token can be sent in a header as it is.
func FitsHeader(token string) bool { return isVisibleASCII(token) }

// Revoke withdraws a token (RFC 7009). The hint is "access_token" or "refresh_token".
func (c *Client) Revoke(ctx context.Context, token, hint string) error {
	_, err := c.post(ctx, c.Provider.RevocationEndpoint, url.Values{"token": {token}, "token_type_hint": {hint}})
	return err
}

// Introspect asks the provider about an access token (RFC 7662). It returns nil
// for one that is not active, or that this client may not ask about.
func (c *Client) Introspect(ctx context.Context, token string) (*Claims, error) {
	r, err := c.post(ctx, c.Provider.IntrospectionEndpoint, url.Values{"token": {token}, "token_type_hint": {"access_token"}})
	if err != nil {
		return nil, err
	}
	var answer struct {
		Active Flag `json:"active"`
		Claims
	}
	if err := decode(r.json, &answer); err != nil || !answer.Active {
		return nil, err
	}
	return &answer.Claims, nil
}
