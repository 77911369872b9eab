// Package authtest runs a scriptable OAuth provider, and resource servers that
// accept its tokens, on loopback.
//
// The provider shares no code with the clients that it tests, and is as strict
// as a careful real one: codes are single-use, PKCE is mandatory, a client
// authenticates only by its registered method, and a reused refresh token
// revokes its grant. It departs from a real one in asking nobody for consent.
//
// There is no flag for each way in which real providers misbehave. A test
// describes the fault as a [Middleware] instead:
//
//	p.Intercept(authtest.On(authtest.Token, authtest.EditJSON(func(reply map[string]any) {
//		delete(reply, "expires_in")
//	})))
//
// Everything in the package is safe for concurrent use.
package authtest

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
)

// Options configure a [Provider]. The zero value registers any client, and
// issues JWT access tokens that last an hour with rotating refresh tokens.
type Options struct {
	// Path is the path of the issuer, such as "/tenant".
	Path string
	// Clients are the pre-registered clients.
	Clients []Client
	// URLClientIDs accepts any HTTPS URL with a path as the id of a public
	// client. The document at that URL is not fetched.
	URLClientIDs bool
	// Lifetime is how long access and ID tokens last. The default is an hour.
	Lifetime time.Duration
	// Opaque makes access tokens random strings in place of JWTs.
	Opaque bool
	// Refresh says when refresh tokens are issued and whether they rotate.
	Refresh RefreshPolicy
	// RequirePAR refuses authorization requests that were not pushed (RFC 9126).
	RequirePAR bool
	// DPoP enables RFC 9449. When it is nil, proofs are ignored.
	DPoP *DPoP
	// Trusted are the other providers whose tokens are accepted as assertions,
	// subject tokens and actor tokens.
	Trusted []*Provider
	// Now is the clock of the provider and its resources. The default is [time.Now].
	Now func() time.Time
	// Listen, if set, gives the provider and each of its resources a listener in
	// place of one on loopback. One in memory suits [testing/synctest].
	Listen func() net.Listener
}

// A RefreshPolicy says how a provider treats refresh tokens.
type RefreshPolicy int

const (
	// RefreshRotate replaces a refresh token at each use. Using a replaced one
	// revokes the whole grant.
	RefreshRotate RefreshPolicy = iota
	// RefreshKeep lets a refresh token be used again, and leaves it out of the
	// reply to a refresh.
	RefreshKeep
	// RefreshOffline is RefreshRotate for grants with the scope offline_access,
	// and RefreshNever for the rest.
	RefreshOffline
	// RefreshNever issues no refresh tokens.
	RefreshNever
)

// Counts tally what a provider has done. Requests that it refused, or that a
// [Middleware] answered in its place, are not counted unless a field says so.
type Counts struct {
	Registrations       int // dynamic client registrations
	Authorizations      int // browser and device sign-ins, denied ones included
	Refreshes           int
	ReusedRefreshTokens int // attempts to use a refresh token that had been replaced
	Exchanges           int // token-exchange and jwt-bearer grants
	ClientCredentials   int
	Revocations         int // revocation requests that named a known token
}

// A Provider is an OAuth authorization server and OpenID provider on loopback.
type Provider struct {
	// Issuer identifies the provider, as in "http://127.0.0.1:49152/tenant".
	Issuer string

	*server
	opts Options
	key  *ecdsa.PrivateKey

	mu         sync.Mutex
	user       string
	lifetime   time.Duration
	clients    map[string]*Client
	pushed     map[string]*authorization // by request_uri
	codes      map[string]*authorization // by authorization code
	devices    map[string]*authorization // by device code
	refreshes  map[string]*refreshToken
	assertions map[string]bool // the ids of spent client assertions
	secrets    []string
	counts     Counts

	// tokens maps each token's text to its *token. Resources and trusting
	// providers read it without taking mu.
	tokens sync.Map
}

// New starts a provider, which the caller must close. Like the servers of
// net/http/httptest, it panics if it cannot listen.
func New(opts Options) *Provider {
	if opts.Now == nil {
		opts.Now = time.Now
	}
	p := &Provider{
		opts:       opts,
		key:        must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)),
		user:       "alice",
		lifetime:   cmp.Or(opts.Lifetime, time.Hour),
		clients:    map[string]*Client{},
		pushed:     map[string]*authorization{},
		codes:      map[string]*authorization{},
		devices:    map[string]*authorization{},
		refreshes:  map[string]*refreshToken{},
		assertions: map[string]bool{},
	}
	for _, c := range opts.Clients {
		p.addClient(c)
	}
	p.server = newServer(opts.DPoP, opts)
	p.Issuer = p.origin + opts.Path

	path := strings.TrimSuffix(opts.Path, "/")
	p.route("/.well-known/oauth-authorization-server"+path, Metadata, p.handle(http.MethodGet, p.metadata))
	p.route(path+"/.well-known/openid-configuration", Metadata, p.handle(http.MethodGet, p.metadata))
	for endpoint, handler := range map[Endpoint]http.Handler{
		JWKS:         p.handle(http.MethodGet, p.jwks),
		Register:     p.handle(http.MethodPost, p.register),
		Authorize:    p.handle(http.MethodGet, p.authorize),
		PAR:          p.handle(http.MethodPost, p.push),
		Device:       p.handle(http.MethodPost, p.startDevice),
		verification: p.handle(http.MethodGet, p.verifyDevice),
		Token:        p.handle(http.MethodPost, p.token),
		Revoke:       p.handle(http.MethodPost, p.revoke),
		Introspect:   p.handle(http.MethodPost, p.introspect),
	} {
		p.route(path+"/"+string(endpoint), endpoint, handler)
	}
	p.start()
	return p
}

// URL returns the address of one of the provider's endpoints.
// For [Metadata] it is that of the OpenID document.
func (p *Provider) URL(e Endpoint) string {
	base := strings.TrimSuffix(p.Issuer, "/")
	if e == Metadata {
		return base + "/.well-known/openid-configuration"
	}
	return base + "/" + string(e)
}

// SetUser names the subject of later sign-ins, who at first is "alice".
// With the empty string, consent is denied.
func (p *Provider) SetUser(subject string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.user = subject
}

// SetLifetime changes how long the tokens issued from now on last.
func (p *Provider) SetLifetime(d time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lifetime = d
}

// WithdrawAccessTokens ends every access token issued so far, ahead of its
// expiry. Refresh tokens keep working.
func (p *Provider) WithdrawAccessTokens() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for t := range p.issued {
		if t.kind == typeAccessToken {
			t.withdrawn.Store(true)
		}
	}
}

// RevokeGrants ends every token issued so far, refresh tokens included.
func (p *Provider) RevokeGrants() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for t := range p.issued {
		t.grant.revoked.Store(true)
	}
}

// ForgetClients deletes every dynamically registered client.
func (p *Provider) ForgetClients() {
	p.mu.Lock()
	defer p.mu.Unlock()
	clear(p.clients)
	for _, c := range p.opts.Clients {
		p.addClient(c)
	}
}

// Counts reports what the provider has done so far.
func (p *Provider) Counts() Counts {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.counts
}

// Secrets returns every token, authorization code, device code and client
// secret that the provider has issued, for a test to search its output for.
func (p *Provider) Secrets() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.secrets)
}

// newSecret makes and remembers a random secret. The caller holds p.mu.
func (p *Provider) newSecret(prefix string) string {
	s := prefix + "-" + rand.Text()
	p.secrets = append(p.secrets, s)
	return s
}

// must unwraps the result of a call that only a bug could make fail.
func must[T any](v T, err error) T {
	if err != nil {
		panic("authtest: " + err.Error())
	}
	return v
}
