package authtest

import (
	"cmp"
	"crypto/rand"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

const (
	typeAccessToken = "urn:ietf:params:oauth:token-type:access_token"
	typeIDToken     = "urn:ietf:params:oauth:token-type:id_token"
	typeJWT         = "urn:ietf:params:oauth:token-type:jwt"
	typeIDJAG       = "urn:ietf:params:oauth:token-type:id-jag"
)

// Claims are what a token says, or for an opaque token what it stands for.
type Claims struct {
	Issuer   string
	Subject  string
	Audience []string
	Scopes   []string
	ClientID string
	IssuedAt time.Time
	Expiry   time.Time
	// Actor acts for the subject (RFC 8693, section 4.1).
	Actor *Actor
	// KeyThumbprint names the DPoP key to which the token is bound.
	KeyThumbprint string
	// ACR is the first of the acr_values that the sign-in asked for.
	ACR      string
	AuthTime time.Time
}

// An Actor is a link in a chain of delegation.
type Actor struct {
	Subject string `json:"sub"`
	// Actor is the one who acted before this one.
	Actor *Actor `json:"act,omitempty"`
}

// A grant is the permission behind a family of tokens, which end with it.
type grant struct {
	claims  Claims
	revoked atomic.Bool
}

// A token is an access token, an ID token or an ID-JAG.
type token struct {
	kind      string // its RFC 8693 token type
	claims    Claims
	grant     *grant
	withdrawn atomic.Bool
}

// payload is the wire form of Claims, in a JWT and in an introspection reply.
type payload struct {
	jwt.Claims
	Scope        string           `json:"scope,omitempty"`
	ClientID     string           `json:"client_id,omitempty"`
	Actor        *Actor           `json:"act,omitempty"`
	Confirmation *confirmation    `json:"cnf,omitempty"`
	ACR          string           `json:"acr,omitempty"`
	AuthTime     *jwt.NumericDate `json:"auth_time,omitempty"`
}

type confirmation struct {
	KeyThumbprint string `json:"jkt"`
}

func (c Claims) payload() payload {
	var bound *confirmation
	if c.KeyThumbprint != "" {
		bound = &confirmation{c.KeyThumbprint}
	}
	return payload{
		Claims: jwt.Claims{
			Issuer:   c.Issuer,
			Subject:  c.Subject,
			Audience: c.Audience,
			IssuedAt: jwt.NewNumericDate(c.IssuedAt),
			Expiry:   jwt.NewNumericDate(c.Expiry),
		},
		Scope:        strings.Join(c.Scopes, " "),
		ClientID:     c.ClientID,
		Actor:        c.Actor,
		Confirmation: bound,
		ACR:          c.ACR,
		AuthTime:     jwt.NewNumericDate(c.AuthTime),
	}
}

// Mint issues an access token with the given claims, without a request.
// Issuer, Subject, IssuedAt and Expiry default to those of a sign-in now.
func (p *Provider) Mint(c Claims) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	c.Subject = cmp.Or(c.Subject, p.user)
	return p.issue(typeAccessToken, c, &grant{claims: c}, nil)
}

// Inspect returns the claims of an access token, ID token or ID-JAG that the
// provider issued, and whether it is still active. For any other string it
// returns the zero Claims and false.
func (p *Provider) Inspect(text string) (c Claims, active bool) {
	t, active := p.lookup(text)
	if t == nil {
		return Claims{}, false
	}
	return t.claims, active
}

func (p *Provider) lookup(text string) (t *token, active bool) {
	v, _ := p.tokens.Load(text)
	t, ok := v.(*token)
	return t, ok && !t.withdrawn.Load() && !t.grant.revoked.Load() && p.opts.Now().Before(t.claims.Expiry)
}

// issued iterates over every token.
func (p *Provider) issued(yield func(*token) bool) {
	p.tokens.Range(func(_, v any) bool { return yield(v.(*token)) })
}

// issue makes a token. Extra holds JWT claims peculiar to its kind.
func (p *Provider) issue(kind string, c Claims, g *grant, extra map[string]any) string {
	c.Issuer = cmp.Or(c.Issuer, p.Issuer)
	c.IssuedAt = cmp.Or(c.IssuedAt, p.opts.Now())
	c.Expiry = cmp.Or(c.Expiry, c.IssuedAt.Add(p.lifetime))

	var text string
	if kind == typeAccessToken && p.opts.Opaque {
		text = p.newSecret("access")
	} else {
		typ := map[string]jose.ContentType{typeAccessToken: "at+jwt", typeIDToken: "JWT", typeIDJAG: "oauth-id-jag+jwt"}[kind]
		key := jose.SigningKey{Algorithm: jose.ES256, Key: jose.JSONWebKey{Key: p.key, KeyID: keyID}}
		signer := must(jose.NewSigner(key, new(jose.SignerOptions).WithType(typ)))
		body := c.payload()
		body.ID = rand.Text()
		text = must(jwt.Signed(signer).Claims(body).Claims(extra).Serialize())
		p.secrets = append(p.secrets, text)
	}
	p.tokens.Store(text, &token{kind: kind, claims: c, grant: g})
	return text
}

// revoke serves RFC 7009. A refresh token takes its whole grant with it.
func (p *Provider) revoke(r *http.Request) http.Handler {
	c, no := p.authenticate(r)
	if no != nil {
		return no
	}
	text := r.Form.Get("token")
	if text == "" {
		return refuse("invalid_request", "token is missing")
	}
	var owner string
	var ended *atomic.Bool
	if rt := p.refreshes[text]; rt != nil {
		owner, ended = rt.grant.claims.ClientID, &rt.grant.revoked
	} else if t, _ := p.lookup(text); t != nil {
		owner, ended = t.claims.ClientID, &t.withdrawn
	}
	if ended != nil {
		if owner != c.ID {
			return refuse("invalid_grant", "the token was issued to another client")
		}
		ended.Store(true)
		p.counts.Revocations++
	}
	return Reply(http.StatusOK, "")(nil)
}

// introspect serves RFC 7662. A public client may ask only about its own tokens.
func (p *Provider) introspect(r *http.Request) http.Handler {
	c, no := p.authenticate(r)
	if no != nil {
		return no
	}
	text := r.Form.Get("token")
	claims, active := p.Inspect(text)
	if rt := p.refreshes[text]; rt != nil {
		claims, active = rt.grant.claims, !rt.replaced && !rt.grant.revoked.Load()
	}
	reply := struct {
		Active bool `json:"active"`
		payload
	}{Active: active && (c.AuthMethod != authNone || c.ID == claims.ClientID)}
	if reply.Active {
		reply.payload = claims.payload()
	}
	return jsonReply(http.StatusOK, reply)
}

// subset reports whether every element of part is in whole.
func subset(part, whole []string) bool {
	return !slices.ContainsFunc(part, func(s string) bool { return !slices.Contains(whole, s) })
}

// overlap reports whether a and b share an element.
func overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(s string) bool { return slices.Contains(b, s) })
}
