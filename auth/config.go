package auth

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/keychain"
)

// A Mode is a way to obtain a token.
type Mode string

// The modes.
const (
	ModeOAuth             Mode = "oauth"              // a person signs in
	ModeTokenExchange     Mode = "token_exchange"     // RFC 8693, for an identity
	ModeEntraOBO          Mode = "entra_obo"          // Microsoft Entra's on-behalf-of flow, for an identity
	ModeIDJAG             Mode = "id_jag"             // an identity's ID token buys a grant at the server's provider
	ModeJWTBearer         Mode = "jwt_bearer"         // RFC 7523, with an identity's token as the assertion
	ModeClientCredentials Mode = "client_credentials" // the client acts for itself
	ModeNone              Mode = "none"               // only Headers are sent
)

// A DPoP says when tokens are bound to a key (RFC 9449).
type DPoP string

// The DPoP policies.
const (
	DPoPAuto     DPoP = "auto"     // where the server offers or requires it
	DPoPRequired DPoP = "required" // always; an unbound token is refused
	DPoPOff      DPoP = "off"
)

// A Secret fetches a confidential value. It is called only when the value is
// needed, and its errors must not contain the value.
type Secret func(context.Context) (string, error)

func (s Secret) read(ctx context.Context) (string, error) {
	if s == nil {
		return "", nil
	}
	return s(ctx)
}

// readToken is read for a token, which has no space around it and is not empty.
func (s Secret) readToken(ctx context.Context) (string, error) {
	token, err := s.read(ctx)
	if token = strings.TrimSpace(token); err == nil && s != nil && token == "" {
		err = errors.New("it is empty")
	}
	return token, err
}

// A Client is an OAuth client that someone registered beforehand.
type Client struct {
	ID          string
	Secret      Secret
	PrivateKey  Secret // PEM or JWK, for private_key_jwt
	Certificate Secret // PEM, whose thumbprint goes into each assertion
	AuthMethod  string // token_endpoint_auth_method; empty to go by the provider's metadata
	MetadataURL string // of a Client ID Metadata Document, used where ID is empty
}

// A Callback is where the browser returns after a sign-in.
type Callback struct {
	Host       string // a loopback name; 127.0.0.1 by default
	Port       int    // chosen by default
	Path       string // /oauth/callback by default
	SuccessURL string // replaces the success page
}

// A Config describes a server or, when URL is empty, an identity. A field with
// no comment has the meaning of the like-named setting in docs/settings.md.
type Config struct {
	Name    string // for messages; two identities with different names never share a sign-in
	URL     string
	Mode    Mode // ModeOAuth by default
	Account string

	Client         Client            // the pre-registered one, if any
	Clients        map[string]Client // by issuer, used where Client has no ID
	ClientMetadata []byte            // a JSON object laid over each dynamic registration

	Issuer                string
	MetadataIssuer        string
	AuthorizationEndpoint string
	TokenEndpoint         string
	ResourceMetadataURL   string
	AuthorizeParams       map[string]string
	Callback              Callback
	SignInTimeout         time.Duration // 10 minutes by default

	Scopes         []string // nil takes those that the server names
	ScopeDelimiter string
	Audience       []string
	Resource       string
	OmitResource   bool // send no resource parameter
	DPoP           DPoP // DPoPAuto by default

	Identity           *Config // on whose behalf the token is obtained
	SubjectTokenType   string
	RequestedTokenType string
	ActorToken         Secret
	ActorTokenType     string
	Fallback           bool // use client credentials while there is no subject token

	Token     Secret // of an identity that someone else signs in
	TokenType string

	Headers     map[string]Secret
	TokenHeader string // Authorization by default
	TokenFormat string // with {token} where the token goes
	UseIDToken  bool

	AllowedScopes      []string // nil allows any that a person consents to
	MaxTokenTTL        time.Duration
	MaxDelegationDepth int // 5 by default
	TrustedIssuers     []string
	AllowHTTP          bool
}

// Options connect a [Source] to the world. Only Store is required.
type Options struct {
	Store     *keychain.Store
	Transport *http.Transport // http.DefaultTransport by default

	// Resolver looks up the addresses that a server names, so that they can be
	// vetted. It is net.DefaultResolver by default.
	Resolver interface {
		LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
	}

	// Logger gets what the user should know at level Info and above, and a trace
	// of each request at level Debug. It never gets a secret.
	Logger *slog.Logger

	Audit   func(Event) // may be called concurrently
	Version string      // of the program, for User-Agent and registration

	// ReadOnly makes the source use what is stored and never obtain a token.
	// [Source.Adopt] and [Source.Logout] obtain none, and so still work.
	ReadOnly bool
}
