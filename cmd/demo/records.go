package main

import (
	"crypto/ecdsa"
	"net/url"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"
)

// The types in this file are the provider's records, in the shapes that
// zitadel/oidc asks for.

// A client is a registered application. It implements [op.Client].
type client struct {
	id     string
	method oidc.AuthMethod
	grants []oidc.GrantType
}

func (c client) GetID() string                      { return c.id }
func (c client) AuthMethod() oidc.AuthMethod        { return c.method }
func (c client) GrantTypes() []oidc.GrantType       { return c.grants }
func (client) RedirectURIs() []string               { return []string{"http://127.0.0.1/oauth/callback"} }
func (client) PostLogoutRedirectURIs() []string     { return nil }
func (client) ApplicationType() op.ApplicationType  { return op.ApplicationTypeNative }
func (client) ResponseTypes() []oidc.ResponseType   { return []oidc.ResponseType{oidc.ResponseTypeCode} }
func (client) LoginURL(id string) string            { return loginPath + "?id=" + url.QueryEscape(id) }
func (client) AccessTokenType() op.AccessTokenType  { return op.AccessTokenTypeJWT }
func (client) IDTokenLifetime() time.Duration       { return tokenLifetime }
func (client) DevMode() bool                        { return false }
func (client) IsScopeAllowed(string) bool           { return false } // none beyond OpenID's own
func (client) IDTokenUserinfoClaimsAssertion() bool { return true }
func (client) ClockSkew() time.Duration             { return 0 }

func (client) RestrictAdditionalIdTokenScopes() func([]string) []string { return allScopes } //nolint:revive // named by op.Client

func (client) RestrictAdditionalAccessTokenScopes() func([]string) []string { return allScopes }

func allScopes(scopes []string) []string { return scopes }

// A session is one sign-in, from the authorization request to its last refresh.
// It implements [op.AuthRequest] and [op.RefreshTokenRequest].
type session struct {
	id       string
	request  oidc.AuthRequest
	subject  string // empty until the user has signed in
	authTime time.Time
}

func (s *session) GetID() string                      { return s.id }
func (s *session) GetACR() string                     { return "" }
func (s *session) GetAMR() []string                   { return nil }
func (s *session) GetAudience() []string              { return []string{s.request.ClientID} }
func (s *session) GetAuthTime() time.Time             { return s.authTime }
func (s *session) GetClientID() string                { return s.request.ClientID }
func (s *session) GetNonce() string                   { return s.request.Nonce }
func (s *session) GetRedirectURI() string             { return s.request.RedirectURI }
func (s *session) GetResponseType() oidc.ResponseType { return s.request.ResponseType }
func (s *session) GetResponseMode() oidc.ResponseMode { return s.request.ResponseMode }
func (s *session) GetScopes() []string                { return s.request.Scopes }
func (s *session) SetCurrentScopes(scopes []string)   { s.request.Scopes = scopes }
func (s *session) GetState() string                   { return s.request.State }
func (s *session) GetSubject() string                 { return s.subject }
func (s *session) Done() bool                         { return s.subject != "" }

func (s *session) GetCodeChallenge() *oidc.CodeChallenge {
	return &oidc.CodeChallenge{Challenge: s.request.CodeChallenge, Method: s.request.CodeChallengeMethod}
}

// A signingKey implements [op.SigningKey].
type signingKey struct{ private *ecdsa.PrivateKey }

func (signingKey) ID() string                                  { return "demo" }
func (signingKey) SignatureAlgorithm() jose.SignatureAlgorithm { return jose.ES256 }
func (k signingKey) Key() any                                  { return k.private }

// A publicKey is the published half of a signingKey. It implements [op.Key].
type publicKey struct{ signingKey }

func (k publicKey) Algorithm() jose.SignatureAlgorithm { return k.SignatureAlgorithm() }
func (publicKey) Use() string                          { return "sig" }
func (k publicKey) Key() any                           { return k.private.Public() }
