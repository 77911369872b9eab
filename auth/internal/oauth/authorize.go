package oauth

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net/url"

	"golang.org/x/oauth2"
)

// An Authorization is one run of the code flow, with PKCE.
type Authorization struct {
	URL   string // for the browser
	State string // which the redirect must bring back

	client      *Client
	redirectURI string
	verifier    string
}

// Authorize prepares a sign-in. Params holds scope, resource and the like; it
// cannot replace the parameters that secure the flow.
func (c *Client) Authorize(ctx context.Context, redirectURI string, params url.Values) (*Authorization, error) {
	a := &Authorization{State: rand.Text(), client: c, redirectURI: redirectURI, verifier: oauth2.GenerateVerifier()}
	u, err := CheckURL(c.Provider.AuthorizationEndpoint, c.AllowHTTP)
	if err != nil {
		return nil, fmt.Errorf("the authorization endpoint %w", err)
	}
	config := oauth2.Config{ClientID: c.Credentials.ID, RedirectURL: redirectURI}
	flow, err := url.Parse(config.AuthCodeURL(a.State, oauth2.S256ChallengeOption(a.verifier)))
	if err != nil {
		return nil, err
	}
	request := merge(params, flow.Query())
	if c.Provider.PushRequired {
		if request, err = c.push(ctx, request); err != nil {
			return nil, fmt.Errorf("pushing the authorization request: %w", err)
		}
	}
	u.RawQuery, u.Fragment = merge(u.Query(), request).Encode(), ""
	a.URL = u.String()
	return a, nil
}

// push lodges a request (RFC 9126) and returns the parameters that refer to it.
func (c *Client) push(ctx context.Context, request url.Values) (url.Values, error) {
	ctx, cancel := context.WithTimeout(ctx, 3*fetchTimeout)
	defer cancel()
	r, err := c.post(ctx, c.Provider.PushEndpoint, request)
	if err != nil {
		return nil, err
	}
	var pushed struct {
		URI string `json:"request_uri"`
	}
	if err := decode(r.json, &pushed); err != nil || pushed.URI == "" {
		return nil, errors.New("the answer has no request_uri")
	}
	return url.Values{"client_id": {c.Credentials.ID}, "request_uri": {pushed.URI}}, nil
}

// Redeem turns the query of a redirect that brought State into a token.
// Params holds further parameters for the token request.
func (a *Authorization) Redeem(ctx context.Context, query, params url.Values) (*Token, error) {
	// RFC 9207: until the issuer is known to be right, even the error fields
	// may be another party's.
	switch p := a.client.Provider; {
	case !query.Has("iss") && bool(p.SendsIssuer):
		return nil, fmt.Errorf("the redirect does not name its issuer, though %s promises to; it may come from another provider", p.Issuer)
	case query.Has("iss") && p.Issuer != "" && (query.Get("iss") != p.Issuer || len(query["iss"]) > 1):
		return nil, fmt.Errorf("issuer mismatch: the sign-in was sent to %q, but the redirect comes from %q", p.Issuer, Text(query.Get("iss")))
	case query.Has("error"):
		return nil, &Error{Code: Text(query.Get("error")), Description: Text(query.Get("error_description"))}
	case query.Get("code") == "":
		return nil, errors.New("the redirect has no authorization code")
	}
	return a.client.Grant(ctx, merge(params, url.Values{
		"grant_type":    {GrantCode},
		"code":          {query.Get("code")},
		"code_verifier": {a.verifier},
		"redirect_uri":  {a.redirectURI},
	}))
}

// merge returns the parameters of all sets. A later set wins.
func merge(sets ...url.Values) url.Values {
	all := url.Values{}
	for _, set := range sets {
		maps.Copy(all, set)
	}
	return all
}
