package main

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"
)

const (
	loginClient    = "mcpobo"          // public: signs the user in
	exchangeClient = "mcpobo-exchange" // confidential, as zitadel/oidc demands for an exchange
	tokenLifetime  = 10 * time.Minute
)

var errUnknown = errors.New("unknown or expired")

// storage keeps the provider's state in memory. It implements [op.Storage] and
// [op.TokenExchangeStorage]. Sessions are handed out as copies.
type storage struct {
	services       []service
	key            signingKey
	exchangeSecret string

	mu            sync.Mutex
	pending       map[string]session // by id
	codes         map[string]session
	refreshTokens map[string]session
	accessTokens  map[string]accessToken // by id
	signIns       int
}

// The provider offers token exchange only if it finds these methods.
var _ op.TokenExchangeStorage = (*storage)(nil)

type accessToken struct {
	subject  string
	audience []string
	scopes   []string
	expiry   time.Time
}

func newStorage(services []service) (*storage, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	return &storage{
		services:       services,
		key:            signingKey{key},
		exchangeSecret: rand.Text(),
		pending:        map[string]session{},
		codes:          map[string]session{},
		refreshTokens:  map[string]session{},
		accessTokens:   map[string]accessToken{},
	}, nil
}

// tally reports how many sign-ins there have been, and how many can still be renewed.
func (s *storage) tally() (signIns, renewable int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.signIns, len(s.refreshTokens)
}

// Clients and keys.

func (*storage) Health(context.Context) error { return nil }

func (s *storage) SigningKey(context.Context) (op.SigningKey, error) { return s.key, nil }

func (s *storage) KeySet(context.Context) ([]op.Key, error) { return []op.Key{publicKey{s.key}}, nil }

func (s *storage) SignatureAlgorithms(context.Context) ([]jose.SignatureAlgorithm, error) {
	return []jose.SignatureAlgorithm{s.key.SignatureAlgorithm()}, nil
}

func (*storage) GetClientByClientID(_ context.Context, id string) (op.Client, error) {
	switch id {
	case loginClient:
		return client{id, oidc.AuthMethodNone, []oidc.GrantType{oidc.GrantTypeCode, oidc.GrantTypeRefreshToken}}, nil
	case exchangeClient:
		return client{id, oidc.AuthMethodBasic, []oidc.GrantType{oidc.GrantTypeTokenExchange}}, nil
	}
	return nil, oidc.ErrInvalidClient().WithDescription("the client is unknown")
}

func (s *storage) AuthorizeClientIDSecret(_ context.Context, id, secret string) error {
	if id != exchangeClient || subtle.ConstantTimeCompare([]byte(secret), []byte(s.exchangeSecret)) != 1 {
		return errors.New("wrong client or secret")
	}
	return nil
}

// No client has a key of its own, so the JWT profile grant always fails.

func (*storage) GetKeyByIDAndClientID(context.Context, string, string) (*jose.JSONWebKey, error) {
	return nil, errors.ErrUnsupported
}

func (*storage) ValidateJWTProfileScopes(context.Context, string, []string) ([]string, error) {
	return nil, errors.ErrUnsupported
}

// Signing in.

func (s *storage) CreateAuthRequest(_ context.Context, req *oidc.AuthRequest, _ string) (op.AuthRequest, error) {
	if req.CodeChallengeMethod != oidc.CodeChallengeMethodS256 {
		return nil, oidc.ErrInvalidRequest().WithDescription("PKCE with S256 is required")
	}
	started := session{id: rand.Text(), request: *req}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending[started.id] = started
	return &started, nil
}

// signIn records who submitted the login page.
func (s *storage) signIn(id, subject string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	found, ok := s.pending[id]
	if !ok || subject == "" {
		return errors.New("the sign-in is unknown or names no user: start it again")
	}
	found.subject, found.authTime = subject, time.Now()
	s.pending[id] = found
	s.signIns++
	return nil
}

func (s *storage) AuthRequestByID(_ context.Context, id string) (op.AuthRequest, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found, ok := s.pending[id]
	if !ok {
		return nil, errUnknown
	}
	return &found, nil
}

func (s *storage) SaveAuthCode(_ context.Context, id, code string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.codes[code] = s.pending[id]
	return nil
}

func (s *storage) AuthRequestByCode(_ context.Context, code string) (op.AuthRequest, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found := s.codes[code]
	delete(s.codes, code)
	if !found.Done() {
		return nil, errUnknown
	}
	return &found, nil
}

func (s *storage) DeleteAuthRequest(_ context.Context, id string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.pending, id)
	return nil
}

// Issuing and revoking tokens.

func (s *storage) CreateAccessToken(_ context.Context, req op.TokenRequest) (string, time.Time, error) {
	id, expiry := rand.Text(), time.Now().Add(tokenLifetime)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.accessTokens[id] = accessToken{req.GetSubject(), req.GetAudience(), req.GetScopes(), expiry}
	return id, expiry, nil
}

// CreateAccessAndRefreshTokens rotates the refresh token, if there is one.
func (s *storage) CreateAccessAndRefreshTokens(ctx context.Context, req op.TokenRequest, current string) (string, string, time.Time, error) {
	signedIn, ok := req.(*session)
	if !ok {
		return "", "", time.Time{}, oidc.ErrInvalidRequest().WithDescription("only a sign-in gets a refresh token")
	}
	next := rand.Text()
	s.mu.Lock()
	delete(s.refreshTokens, current)
	s.refreshTokens[next] = *signedIn
	s.mu.Unlock()

	id, expiry, err := s.CreateAccessToken(ctx, req)
	return id, next, expiry, err
}

func (s *storage) TokenRequestByRefreshToken(_ context.Context, token string) (op.RefreshTokenRequest, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found, ok := s.refreshTokens[token]
	if !ok {
		return nil, op.ErrInvalidRefreshToken
	}
	return &found, nil
}

func (s *storage) GetRefreshTokenInfo(ctx context.Context, _, token string) (subject, id string, err error) {
	found, err := s.TokenRequestByRefreshToken(ctx, token)
	if err != nil {
		return "", "", err
	}
	return found.GetSubject(), token, nil
}

func (s *storage) RevokeToken(_ context.Context, id, _, _ string) *oidc.Error {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.accessTokens, id)
	delete(s.refreshTokens, id)
	return nil
}

func (s *storage) TerminateSession(_ context.Context, subject, _ string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.refreshTokens, func(_ string, found session) bool { return found.subject == subject })
	return nil
}

func (s *storage) activeToken(id string) (accessToken, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	token := s.accessTokens[id]
	if time.Now().After(token.expiry) {
		return accessToken{}, errUnknown
	}
	return token, nil
}

// Token exchange.

// ValidateTokenExchangeRequest is the company's policy: a sign-in's access token
// buys a token for one service, and that token buys none for another.
func (s *storage) ValidateTokenExchangeRequest(_ context.Context, req op.TokenExchangeRequest) error {
	subject, err := s.activeToken(req.GetExchangeSubjectTokenIDOrToken())
	if err != nil {
		return oidc.ErrInvalidGrant().WithDescription("the subject token is not an active access token")
	}
	i := slices.IndexFunc(s.services, func(svc service) bool {
		return slices.Equal(req.GetAudience(), []string{svc.audience()})
	})
	if i < 0 {
		return oidc.ErrInvalidTarget().WithDescription("audience must name one service")
	}
	svc := s.services[i]
	if !slices.Contains(subject.audience, loginClient) && !slices.Contains(subject.audience, svc.audience()) {
		return oidc.ErrInvalidTarget().WithDescription("the subject token belongs to another service")
	}
	if !slices.Equal(req.GetScopes(), []string{svc.scope()}) {
		return oidc.ErrInvalidScope().WithDescription("scope must be %s", svc.scope())
	}
	if req.GetRequestedTokenType() == "" {
		req.SetRequestedTokenType(oidc.AccessTokenType)
	}
	return nil
}

// CreateTokenExchangeRequest is a hook for an audit trail, which the demo does not keep.
func (*storage) CreateTokenExchangeRequest(context.Context, op.TokenExchangeRequest) error {
	return nil
}

// Claims.

func (*storage) GetPrivateClaimsFromScopes(_ context.Context, _, _ string, scopes []string) (map[string]any, error) {
	return map[string]any{"scope": oidc.SpaceDelimitedArray(scopes)}, nil
}

// GetPrivateClaimsFromTokenExchangeRequest names who acts for the user: the
// holder of the actor token, or else the client.
func (*storage) GetPrivateClaimsFromTokenExchangeRequest(_ context.Context, req op.TokenExchangeRequest) (map[string]any, error) {
	actor := &oidc.ActorClaims{Subject: cmp.Or(req.GetExchangeActor(), req.GetClientID())}
	return map[string]any{"scope": oidc.SpaceDelimitedArray(req.GetScopes()), "act": actor}, nil
}

func (*storage) SetUserinfoFromScopes(_ context.Context, info *oidc.UserInfo, subject, _ string, _ []string) error {
	info.Subject, info.PreferredUsername = subject, subject
	return nil
}

func (s *storage) SetUserinfoFromTokenExchangeRequest(ctx context.Context, info *oidc.UserInfo, req op.TokenExchangeRequest) error {
	return s.SetUserinfoFromScopes(ctx, info, req.GetSubject(), req.GetClientID(), req.GetScopes())
}

func (s *storage) SetUserinfoFromToken(ctx context.Context, info *oidc.UserInfo, id, _, _ string) error {
	token, err := s.activeToken(id)
	if err != nil {
		return err
	}
	return s.SetUserinfoFromScopes(ctx, info, token.subject, "", token.scopes)
}

func (s *storage) SetIntrospectionFromToken(_ context.Context, reply *oidc.IntrospectionResponse, id, _, _ string) error {
	token, err := s.activeToken(id)
	if err != nil {
		return err
	}
	reply.Subject, reply.Audience, reply.Scope = token.subject, token.audience, token.scopes
	reply.Expiration = oidc.FromTime(token.expiry)
	return nil
}
