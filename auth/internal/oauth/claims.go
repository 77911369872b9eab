package oauth

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/go-jose/go-jose/v4"
)

// Claims are what a JWT or an introspection reply says of a token.
// They are another party's words and need [Text] before they are shown.
type Claims struct {
	Issuer    string  `json:"iss"`
	Subject   ID      `json:"sub"`
	Audience  Names   `json:"aud"`
	Expiry    Seconds `json:"exp"`
	NotBefore Seconds `json:"nbf"`
	IssuedAt  Seconds `json:"iat"`
	Actor     *Actor  `json:"act"`

	Confirmation struct {
		Thumbprint string `json:"jkt"`
	} `json:"cnf"`

	// Providers differ in how they name scopes, the client and the person.
	Scope             List   `json:"scope"`
	Scp               List   `json:"scp"`
	ClientID          ID     `json:"client_id"`
	Azp               ID     `json:"azp"`
	Cid               ID     `json:"cid"`
	AppID             ID     `json:"appid"`
	Email             string `json:"email"`
	PreferredUsername string `json:"preferred_username"`
	Username          string `json:"username"`
	UPN               string `json:"upn"`
}

// An Actor is a party that acts for the subject (RFC 8693, section 4.1).
type Actor struct {
	Subject  ID     `json:"sub"`
	ClientID ID     `json:"client_id"`
	Earlier  *Actor `json:"act"`
}

// ReadClaims decodes a JWT without checking its signature. For any other token
// it returns empty claims and false.
func ReadClaims(token string) (Claims, bool) {
	var c Claims
	parts := strings.Split(token, ".")
	if len(parts) != 3 {
		return c, false
	}
	payload, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(parts[1], "="))
	ok := err == nil && decode(asJSON(payload), &c) == nil
	return c, ok
}

// Scopes returns the token's scopes.
func (c *Claims) Scopes() []string {
	return SplitScopes(strings.Join(Union(c.Scope, c.Scp), " "))
}

// Client returns the client that the token was issued to.
func (c *Claims) Client() string {
	return string(cmp.Or(c.ClientID, c.Azp, c.Cid, c.AppID))
}

// User returns a name by which a person would know the subject.
func (c *Claims) User() string {
	return cmp.Or(c.Email, c.PreferredUsername, c.UPN, c.Username)
}

// Actors lists who acts for the subject, the current actor first.
func (c *Claims) Actors() []string {
	var chain []string
	for a := c.Actor; a != nil; a = a.Earlier {
		chain = append(chain, Text(string(cmp.Or(a.Subject, a.ClientID, "unnamed"))))
	}
	return chain
}

// ErrBadSignature means that none of the issuer's keys signed a token.
var ErrBadSignature = errors.New("none of the issuer's keys signed this token")

// Verify checks token's signature against p's published keys. Any error but
// [ErrBadSignature] means that the check could not be made.
func (a Agent) Verify(ctx context.Context, p *Provider, token string) error {
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{
		jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512,
		jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
	})
	if err != nil {
		return errors.New("it is not signed with a public-key algorithm")
	}
	if p.KeysURL == "" {
		return errors.New("the issuer publishes no keys")
	}
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if _, err := a.get(ctx, p.KeysURL, &set); err != nil {
		return fmt.Errorf("fetching the issuer's keys: %w", err)
	}
	for _, raw := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) != nil {
			continue // a kind of key that we lack must not hide the others
		}
		if _, err := signed.Verify(key); err == nil {
			return nil
		}
	}
	return ErrBadSignature
}
