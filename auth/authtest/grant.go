package authtest

import (
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

const (
	grantCode      = "authorization_code"
	grantRefresh   = "refresh_token"
	grantClient    = "client_credentials"
	grantDevice    = "urn:ietf:params:oauth:grant-type:device_code"
	grantExchange  = "urn:ietf:params:oauth:grant-type:token-exchange"
	grantJWTBearer = "urn:ietf:params:oauth:grant-type:jwt-bearer"
)

// A tokenRequest is an authenticated request to the token endpoint.
type tokenRequest struct {
	url.Values
	client *Client
	key    string // the thumbprint of its DPoP key, if it carried a proof
}

type tokenReply struct {
	AccessToken     string `json:"access_token"`
	TokenType       string `json:"token_type"`
	IssuedTokenType string `json:"issued_token_type,omitempty"`
	ExpiresIn       int64  `json:"expires_in"`
	Scope           string `json:"scope,omitempty"`
	RefreshToken    string `json:"refresh_token,omitempty"`
	IDToken         string `json:"id_token,omitempty"`
}

func (t *tokenReply) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	jsonReply(http.StatusOK, t).ServeHTTP(w, r)
}

type refreshToken struct {
	grant    *grant
	key      string // the DPoP key that must accompany it, if any
	replaced bool
}

func (p *Provider) token(r *http.Request) http.Handler {
	c, no := p.authenticate(r)
	if no != nil {
		return no
	}
	key, no := p.proofs.check(r, "")
	if no != nil {
		return no
	}
	if key == "" && p.proofs.required() {
		return refuse("invalid_dpop_proof", "a DPoP proof is required")
	}
	if no := checkResources(r.Form); no != nil {
		return no
	}
	grantType := r.Form.Get("grant_type")
	serve, ok := map[string]func(tokenRequest) http.Handler{
		grantCode:      p.redeemCode,
		grantDevice:    p.redeemDeviceCode,
		grantRefresh:   p.refresh,
		grantClient:    p.clientCredentials,
		grantExchange:  p.exchange,
		grantJWTBearer: p.jwtBearer,
	}[grantType]
	if !ok {
		return refuse("unsupported_grant_type", "the grant type is unknown")
	}
	if !c.mayUse(grantType) {
		return refuse("unauthorized_client", "the client is not registered for %s", grantType)
	}
	return serve(tokenRequest{Values: r.Form, client: c, key: key})
}

func (p *Provider) redeemCode(req tokenRequest) http.Handler {
	a := p.codes[req.Get("code")]
	if a == nil || a.client.ID != req.client.ID {
		return refuse("invalid_grant", "the code is unknown")
	}
	if a.spent {
		a.grant.revoked.Store(true) // RFC 6749, section 4.1.2
		return refuse("invalid_grant", "the code has been used")
	}
	a.spent = true

	const minVerifier = 43 // RFC 7636, section 4.1
	verifier, key := req.Get("code_verifier"), a.params.Get("dpop_jkt")
	switch {
	case p.opts.Now().After(a.expiry):
		return refuse("invalid_grant", "the code has expired")
	case req.Get("redirect_uri") != a.params.Get("redirect_uri"):
		return refuse("invalid_grant", "the redirect_uri differs from the authorization request's")
	case len(verifier) < minVerifier || digest(verifier) != a.params.Get("code_challenge"):
		return refuse("invalid_grant", "the code_verifier is wrong")
	case p.proofs != nil && key != "" && key != req.key:
		return refuse("invalid_grant", "the code is bound to another DPoP key")
	}
	return p.signIn(req, a)
}

func (p *Provider) redeemDeviceCode(req tokenRequest) http.Handler {
	a := p.devices[req.Get("device_code")]
	switch {
	case a == nil || a.spent || a.client.ID != req.client.ID:
		return refuse("invalid_grant", "the device code is unknown or has been used")
	case p.opts.Now().After(a.expiry):
		return refuse("expired_token", "the device code has expired")
	case !a.answered:
		return refuse("authorization_pending", "the user has not answered yet")
	case a.grant == nil:
		return refuse("access_denied", "the user denied the request")
	}
	a.spent = true
	return p.signIn(req, a)
}

// signIn issues the first tokens of a grant that a user has consented to.
func (p *Provider) signIn(req tokenRequest, a *authorization) http.Handler {
	claims, no := narrow(a.grant.claims, req.Values)
	if no != nil {
		return no
	}
	reply := p.accessReply(req, claims, a.grant)
	reply.IDToken = p.idToken(a.grant, a.params.Get("nonce"))
	offline := slices.Contains(a.grant.claims.Scopes, "offline_access")
	if policy := p.opts.Refresh; req.client.mayUse(grantRefresh) && policy != RefreshNever && (offline || policy != RefreshOffline) {
		reply.RefreshToken = p.newRefreshToken(req, a.grant)
	}
	return reply
}

func (p *Provider) refresh(req tokenRequest) http.Handler {
	old := p.refreshes[req.Get("refresh_token")]
	switch {
	case old == nil || old.grant.claims.ClientID != req.client.ID:
		return refuse("invalid_grant", "the refresh token is unknown")
	case old.replaced:
		p.counts.ReusedRefreshTokens++
		old.grant.revoked.Store(true) // RFC 9700, section 4.14.2
		return refuse("invalid_grant", "the refresh token has been used before, so its grant is revoked")
	case old.grant.revoked.Load():
		return refuse("invalid_grant", "the grant has been revoked")
	case old.key != "" && old.key != req.key:
		return refuse("invalid_grant", "the refresh token is bound to another DPoP key")
	}
	claims, no := narrow(old.grant.claims, req.Values)
	if no != nil {
		return no
	}
	reply := p.accessReply(req, claims, old.grant)
	reply.IDToken = p.idToken(old.grant, "")
	if p.opts.Refresh != RefreshKeep {
		old.replaced = true
		reply.RefreshToken = p.newRefreshToken(req, old.grant)
	}
	p.counts.Refreshes++
	return reply
}

func (p *Provider) clientCredentials(req tokenRequest) http.Handler {
	if req.client.AuthMethod == authNone {
		return refuse("unauthorized_client", "a public client has no credentials")
	}
	p.counts.ClientCredentials++
	return p.newGrant(req, Claims{
		Subject:  req.client.ID,
		Audience: audienceOf(req.Values, req.client.ID),
		Scopes:   scopesOf(req.Values),
	})
}

// newGrant issues an access token that stands alone, with no refresh token.
func (p *Provider) newGrant(req tokenRequest, claims Claims) *tokenReply {
	claims.ClientID = req.client.ID
	return p.accessReply(req, claims, &grant{claims: claims})
}

func (p *Provider) accessReply(req tokenRequest, claims Claims, g *grant) *tokenReply {
	claims.KeyThumbprint = req.key
	reply := &tokenReply{
		AccessToken: p.issue(typeAccessToken, claims, g, nil),
		TokenType:   "Bearer",
		ExpiresIn:   int64(p.lifetime / time.Second),
		Scope:       strings.Join(claims.Scopes, " "),
	}
	if req.key != "" {
		reply.TokenType = "DPoP"
	}
	return reply
}

// idToken returns an ID token if the grant has the scope openid.
func (p *Provider) idToken(g *grant, nonce string) string {
	claims := g.claims
	if !slices.Contains(claims.Scopes, "openid") {
		return ""
	}
	claims.Audience, claims.Scopes = []string{claims.ClientID}, nil
	extra := map[string]any{}
	if nonce != "" {
		extra["nonce"] = nonce
	}
	return p.issue(typeIDToken, claims, g, extra)
}

func (p *Provider) newRefreshToken(req tokenRequest, g *grant) string {
	rt := &refreshToken{grant: g}
	if req.client.AuthMethod == authNone {
		rt.key = req.key // RFC 9449, section 5
	}
	text := p.newSecret("refresh")
	p.refreshes[text] = rt
	return text
}

// narrow restricts claims to the scopes and resources that params ask for.
func narrow(claims Claims, params url.Values) (Claims, *refusal) {
	if scopes := scopesOf(params); len(scopes) > 0 {
		if !subset(scopes, claims.Scopes) {
			return Claims{}, refuse("invalid_scope", "the scope is wider than the one granted")
		}
		claims.Scopes = scopes
	}
	if !subset(params["resource"], claims.Audience) {
		return Claims{}, refuse("invalid_target", "the resource is not one of those granted")
	}
	return claims, nil
}

func scopesOf(params url.Values) []string { return strings.Fields(params.Get("scope")) }

// audienceOf returns whom a token is asked for: those named by audience and
// resource, else the API in a scope such as "api://billing/read", else fallback.
func audienceOf(params url.Values, fallback ...string) []string {
	audience := slices.Concat(params["audience"], params["resource"])
	if len(audience) == 0 {
		for _, scope := range scopesOf(params) {
			if api := scope[:max(0, strings.LastIndex(scope, "/"))]; strings.Contains(api, "://") {
				audience = append(audience, api)
			}
		}
	}
	if len(audience) == 0 {
		return fallback
	}
	slices.Sort(audience)
	return slices.Compact(audience)
}

// checkResources applies RFC 8707, section 2.
func checkResources(params url.Values) *refusal {
	for _, resource := range params["resource"] {
		if u, err := url.Parse(resource); err != nil || !u.IsAbs() || u.Fragment != "" {
			return refuse("invalid_target", "a resource must be an absolute URI without a fragment")
		}
	}
	return nil
}

// digest is the hash of PKCE and of DPoP's ath claim.
func digest(s string) string {
	sum := sha256.Sum256([]byte(s))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}
