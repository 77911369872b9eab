package authtest

import (
	"cmp"
	"crypto"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
)

const (
	authNone  = "none"
	authBasic = "client_secret_basic"
	authPost  = "client_secret_post"
	authKey   = "private_key_jwt"
)

// A Client is an OAuth client known to a provider.
type Client struct {
	ID     string
	Secret string
	// PublicKey verifies the client's assertions.
	PublicKey crypto.PublicKey
	// AuthMethod is the one way in which the client may authenticate: "none",
	// "client_secret_basic", "client_secret_post" or "private_key_jwt".
	// The default follows from PublicKey and Secret, and for a secret is Basic.
	AuthMethod string
	// RedirectURIs are matched exactly, but for the port of a loopback address.
	// A client with none may use any loopback address.
	RedirectURIs []string

	grantTypes []string // those that it registered for; a pre-registered client may use all
}

func (c *Client) mayUse(grantType string) bool {
	return len(c.grantTypes) == 0 || slices.Contains(c.grantTypes, grantType)
}

func (c *Client) mayRedirect(uri string) bool {
	got, err := url.Parse(uri)
	if err != nil || !validRedirect(got) {
		return false
	}
	if len(c.RedirectURIs) == 0 {
		return isLoopback(got)
	}
	return slices.ContainsFunc(c.RedirectURIs, func(registered string) bool {
		want, err := url.Parse(registered)
		if err == nil && isLoopback(want) && want.Hostname() == got.Hostname() {
			want.Host = got.Host // any port will do (RFC 8252, section 7.3)
			registered = want.String()
		}
		return registered == uri
	})
}

func validRedirect(u *url.URL) bool {
	return u.Fragment == "" && (u.Scheme == "https" || u.Scheme == "http" && isLoopback(u))
}

func (p *Provider) addClient(c Client) {
	switch {
	case c.AuthMethod != "":
	case c.PublicKey != nil:
		c.AuthMethod = authKey
	case c.Secret != "":
		c.AuthMethod = authBasic
	default:
		c.AuthMethod = authNone
	}
	p.clients[c.ID] = &c
}

func (p *Provider) client(id string) (*Client, *refusal) {
	if c, ok := p.clients[id]; ok {
		return c, nil
	}
	if u, err := url.Parse(id); err == nil && p.opts.URLClientIDs && u.Scheme == "https" && len(u.Path) > 1 {
		return &Client{ID: id, AuthMethod: authNone}, nil
	}
	return nil, refuse("invalid_client", "the client is unknown")
}

// register serves RFC 7591.
func (p *Provider) register(r *http.Request) http.Handler {
	var c struct {
		ID           string   `json:"client_id"`
		Secret       string   `json:"client_secret,omitempty"`
		IssuedAt     int64    `json:"client_id_issued_at"`
		SecretExpiry int64    `json:"client_secret_expires_at"`
		Name         string   `json:"client_name,omitempty"`
		AuthMethod   string   `json:"token_endpoint_auth_method"`
		RedirectURIs []string `json:"redirect_uris,omitempty"`
		GrantTypes   []string `json:"grant_types"`
		Scope        string   `json:"scope,omitempty"`
	}
	if !hasContentType(r, "application/json") || json.NewDecoder(r.Body).Decode(&c) != nil {
		return refuse("invalid_client_metadata", "the body must be client metadata in JSON")
	}
	if len(c.GrantTypes) == 0 {
		c.GrantTypes = []string{grantCode}
	}
	if len(c.RedirectURIs) == 0 && slices.Contains(c.GrantTypes, grantCode) {
		return refuse("invalid_redirect_uri", "redirect_uris is missing")
	}
	for _, uri := range c.RedirectURIs {
		if u, err := url.Parse(uri); err != nil || !validRedirect(u) {
			return refuse("invalid_redirect_uri", "a redirect URI must use HTTPS or loopback")
		}
	}
	switch c.AuthMethod = cmp.Or(c.AuthMethod, authBasic); c.AuthMethod {
	case authNone:
		c.Secret = ""
	case authBasic, authPost:
		c.Secret = p.newSecret("secret")
	default:
		return refuse("invalid_client_metadata", "%s needs a pre-registered client", c.AuthMethod)
	}
	c.ID, c.IssuedAt = "client-"+rand.Text(), p.opts.Now().Unix()
	p.addClient(Client{
		ID: c.ID, Secret: c.Secret, AuthMethod: c.AuthMethod,
		RedirectURIs: c.RedirectURIs, grantTypes: c.GrantTypes,
	})
	p.counts.Registrations++
	return jsonReply(http.StatusCreated, c)
}

// authenticate identifies the client behind a back-channel request.
func (p *Provider) authenticate(r *http.Request) (*Client, *refusal) {
	id, secret := r.Form.Get("client_id"), r.Form.Get("client_secret")
	var methods []string
	if secret != "" {
		methods = append(methods, authPost)
	}
	if user, password, ok := r.BasicAuth(); ok {
		// Both halves are form-encoded (RFC 6749, section 2.3.1). One that does
		// not decode comes out empty, and matches no client.
		user, _ = url.QueryUnescape(user)
		secret, _ = url.QueryUnescape(password)
		if id != "" && id != user {
			return nil, refuse("invalid_request", "the request names two clients")
		}
		id, methods = user, append(methods, authBasic)
	}
	var assertion *jwt.JSONWebToken
	if raw := r.Form.Get("client_assertion"); raw != "" {
		var claims jwt.Claims
		var err error
		if assertion, err = jwt.ParseSigned(raw, algorithms()); err != nil ||
			assertion.UnsafeClaimsWithoutVerification(&claims) != nil ||
			r.Form.Get("client_assertion_type") != "urn:ietf:params:oauth:client-assertion-type:jwt-bearer" {
			return nil, refuse("invalid_client", "the client assertion is malformed or of an unknown type")
		}
		id, methods = cmp.Or(id, claims.Subject), append(methods, authKey)
	}
	if len(methods) > 1 {
		return nil, refuse("invalid_request", "the client authenticated in more than one way")
	}
	method := append(methods, authNone)[0]

	c, no := p.client(id)
	switch {
	case no != nil:
		return nil, no
	case method != c.AuthMethod:
		return nil, refuse("invalid_client", "the client is registered for %s but used %s", c.AuthMethod, method)
	case method == authKey:
		return c, p.checkAssertion(c, assertion)
	case method != authNone && secret != c.Secret:
		return nil, refuse("invalid_client", "the client secret is wrong")
	}
	return c, nil
}

// checkAssertion applies RFC 7523, section 3.
func (p *Provider) checkAssertion(c *Client, assertion *jwt.JSONWebToken) *refusal {
	var claims jwt.Claims
	if err := assertion.Claims(c.PublicKey, &claims); err != nil {
		return refuse("invalid_client", "the client assertion's signature is wrong")
	}
	want := jwt.Expected{Issuer: c.ID, Subject: c.ID, AnyAudience: jwt.Audience{p.Issuer, p.URL(Token)}, Time: p.opts.Now()}
	if err := claims.ValidateWithLeeway(want, time.Minute); err != nil {
		return refuse("invalid_client", "the client assertion is invalid: %v", err)
	}
	if claims.Expiry == nil || claims.ID == "" || p.assertions[claims.ID] {
		return refuse("invalid_client", "the client assertion needs exp and an unused jti")
	}
	p.assertions[claims.ID] = true
	return nil
}
