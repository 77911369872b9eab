package config

import (
	"encoding/json"
	"slices"
	"time"
)

// Settings describes one server, identity or pre-registered client. A zero
// field was not set, and its default is the business of the code that uses it.
// Scopes that were set but are empty are not nil; an allow-list is never empty.
//
// The tags are the one table behind the file, the flags, the JSON Schema and
// the check of the docs:
//
//	key    the name, then its aliases
//	on     where it may appear: s(erver), i(dentity), c(lient); with +, a flag
//	       given for a server also reaches that server's identity
//	kind   how its value is read (see syntaxOf); plain text by default
//	enum   its values, each followed by |aliases
//	modes  the modes that can use it, or all but one if that follows a !
type Settings struct {
	URL  string `key:"url" on:"s" kind:"url" help:"the MCP server's endpoint"`
	Mode Mode   `key:"mode auth_type" on:"s" enum:"oauth|oauth_connect token_exchange|oauth2_token_exchange entra_obo id_jag client_credentials jwt_bearer none" help:"how the server's token is obtained"`

	// The OAuth client.
	ClientID                string          `key:"client_id" on:"sic" kind:"expanded" modes:"!none" help:"the ID of a pre-registered client"`
	ClientSecret            Secret          `key:"client_secret" on:"sic" kind:"secret" modes:"!none" help:"the client's secret"`
	PrivateKey              Secret          `key:"private_key" on:"sic" kind:"pem" modes:"!none" help:"the key that signs the client's assertions"`
	Certificate             Secret          `key:"certificate" on:"sic" kind:"pem" modes:"!none" help:"the certificate of that key, for Microsoft Entra"`
	TokenEndpointAuthMethod string          `key:"token_endpoint_auth_method" on:"sic" enum:"none client_secret_basic client_secret_post private_key_jwt" help:"how the client authenticates"`
	ClientMetadataURL       string          `key:"client_metadata_url" on:"sic" kind:"url" modes:"!none" help:"where the client's ID metadata document is hosted"`
	ClientMetadata          json.RawMessage `key:"client_metadata" on:"si" kind:"json" help:"extra fields for dynamic client registration"`

	// The provider, and signing in to it.
	Issuer                string            `key:"issuer" on:"si" kind:"url" modes:"!none" help:"the provider to use, whichever the server names"`
	MetadataIssuer        string            `key:"metadata_issuer" on:"si" help:"the issuer that the provider's metadata states, if it differs"`
	AuthorizationEndpoint string            `key:"authorization_endpoint" on:"si" kind:"url" modes:"!none" help:"the provider's authorization endpoint"`
	TokenEndpoint         string            `key:"token_endpoint token_exchange_endpoint" on:"si" kind:"url" modes:"!none" help:"the provider's token endpoint"`
	ResourceMetadataURL   string            `key:"resource_metadata_url" on:"si" kind:"url" help:"where the protected resource metadata is"`
	AuthorizeParams       map[string]string `key:"authorize_params" on:"si+" kind:"params" help:"extra parameters for the authorization request"`
	CallbackHost          string            `key:"callback_host" on:"si+" kind:"host" help:"the host in the redirect URI"`
	CallbackPort          int               `key:"callback_port" on:"si+" kind:"port" help:"the port in the redirect URI"`
	CallbackPath          string            `key:"callback_path" on:"si+" kind:"urlpath" help:"the path in the redirect URI"`
	DeviceCode            bool              `key:"device_code" on:"si+" kind:"bool" help:"sign in by entering a code on another device"`
	AuthTimeout           time.Duration     `key:"auth_timeout" on:"si+" kind:"duration" help:"how long to wait for a person to sign in"`
	AuthSuccessURL        string            `key:"auth_success_url" on:"si+" kind:"url" help:"where the browser goes after signing in"`

	// The token wanted.
	Scopes         []string `key:"scopes" on:"si" kind:"words" modes:"!none" help:"the scopes to ask for"`
	ScopeDelimiter string   `key:"scope_delimiter" on:"si" kind:"delimiter" help:"what separates scopes in a request"`
	Audience       []string `key:"audience" on:"si" kind:"list" modes:"!none" help:"the audience to ask for"`
	Resource       string   `key:"resource" on:"si" kind:"resource" help:"the RFC 8707 resource to ask for, or none to omit it"`
	DPoP           DPoP     `key:"dpop" on:"si" enum:"auto required|true|on off|false" help:"whether tokens are bound to a key"`

	// Delegation. Token types are URIs.
	Identity           string `key:"identity" on:"s" modes:"token_exchange entra_obo id_jag jwt_bearer" help:"the identity to act on behalf of"`
	SubjectTokenType   string `key:"subject_token_type" on:"s" kind:"tokentype" modes:"token_exchange entra_obo id_jag jwt_bearer" help:"which of the identity's tokens is exchanged"`
	RequestedTokenType string `key:"requested_token_type" on:"s" kind:"tokentype" modes:"token_exchange id_jag" help:"the type of token to ask for in an exchange"`
	ActorToken         Secret `key:"actor_token" on:"s" kind:"secret" modes:"!none" help:"the token of the party that acts"`
	ActorTokenType     string `key:"actor_token_type" on:"s" kind:"tokentype" modes:"!none" help:"the type of the actor's token"`
	Fallback           Mode   `key:"fallback" on:"s" enum:"client_credentials" modes:"token_exchange entra_obo id_jag jwt_bearer" help:"the mode to use when the identity has no token"`
	MaxDelegationDepth int    `key:"max_delegation_depth" on:"s" kind:"count" help:"the longest chain of actors that delegation may make"`

	// An identity that someone else signs in.
	Token     Secret `key:"token" on:"i" kind:"secret" help:"the identity's token, in place of a sign-in"`
	TokenType string `key:"token_type" on:"i" kind:"tokentype" help:"the type of that token"`

	// Requests. Header names are in canonical form.
	Headers        map[string]Secret `key:"headers" on:"s" kind:"headers" help:"extra headers for the server"`
	TokenHeader    string            `key:"token_header header" on:"s" kind:"headername" help:"the header that carries the token"`
	TokenFormat    string            `key:"token_format header_format" on:"s" kind:"format" help:"that header's value, with {token} for the token"`
	UseIDToken     bool              `key:"use_id_token" on:"s" kind:"bool" modes:"!none" help:"send the ID token in place of the access token"`
	Account        string            `key:"account" on:"si+" help:"a label that keeps several sign-ins apart"`
	Transport      Transport         `key:"transport" on:"s" enum:"auto|http-first sse-first http|http-only|streamable-http sse|sse-only" help:"the MCP transport"`
	Protocol       Protocol          `key:"protocol" on:"s" enum:"auto legacy" help:"whether to look for MCP 2026-07-28"`
	MaxMessageSize int64             `key:"max_message_size" on:"s" kind:"size" help:"the largest message, either way"`
	PingInterval   time.Duration     `key:"ping_interval" on:"s" kind:"duration" help:"how often to ping the server"`
	DisableCookies bool              `key:"disable_cookies" on:"s" kind:"bool" help:"do not send the server's cookies back"`

	// The network. CAFile is an absolute path.
	CAFile         string        `key:"ca_file" on:"si+" kind:"path" help:"a PEM file of extra certificate authorities"`
	Proxy          string        `key:"proxy" on:"si+" kind:"proxy" help:"the proxy to use, or none to ignore HTTPS_PROXY"`
	AllowHTTP      bool          `key:"allow_http" on:"si+" kind:"bool" help:"allow unencrypted HTTP beyond this machine"`
	IPv4           bool          `key:"ipv4" on:"si+" kind:"bool" help:"connect over IPv4 only"`
	ConnectTimeout time.Duration `key:"connect_timeout" on:"si+" kind:"duration" help:"how long to wait for a connection"`
	HeadersTimeout time.Duration `key:"headers_timeout" on:"si+" kind:"limit" help:"how long to wait for a reply to start; 0 for no limit"`
	BodyTimeout    time.Duration `key:"body_timeout" on:"s" kind:"limit" help:"the longest silence within a reply; 0 for no limit"`

	// Policy.
	AllowedScopes []string      `key:"allowed_scopes" on:"si" kind:"allowwords" help:"the only scopes that may ever be asked for"`
	MaxTokenTTL   time.Duration `key:"max_token_ttl" on:"si" kind:"duration" help:"the longest time that one token is used"`
	AllowTools    []string      `key:"allow_tools" on:"s" kind:"allowglobs" help:"globs for the only tools to offer"`
	IgnoreTools   []string      `key:"ignore_tools" on:"s" kind:"denyglobs" help:"globs for tools to hide and block"`
	AuditCalls    bool          `key:"audit_calls" on:"s" kind:"bool" help:"record each tool call in the audit log"`
}

const (
	// None is the Resource that omits the parameter, and the Proxy that connects directly.
	None = "none"
	// NoLimit is the HeadersTimeout or BodyTimeout that the user turned off.
	NoLimit time.Duration = -1
	// tokenPlaceholder stands for the token in a TokenFormat.
	tokenPlaceholder = "{token}"
)

// A Mode is a way to obtain a server's token.
type Mode string

// The modes. A server from [Config.Lookup] always has one.
const (
	ModeOAuth             Mode = "oauth"
	ModeTokenExchange     Mode = "token_exchange"
	ModeEntraOBO          Mode = "entra_obo"
	ModeIDJAG             Mode = "id_jag"
	ModeClientCredentials Mode = "client_credentials"
	ModeJWTBearer         Mode = "jwt_bearer"
	ModeNone              Mode = "none"
)

// delegated reports whether the mode acts on behalf of an identity.
func (m Mode) delegated() bool {
	return m == ModeTokenExchange || m == ModeEntraOBO || m == ModeIDJAG || m == ModeJWTBearer
}

// DPoP says whether tokens are bound to a key (RFC 9449).
type DPoP string

// The choices for DPoP. Empty means auto.
const (
	DPoPAuto     DPoP = "auto"
	DPoPRequired DPoP = "required"
	DPoPOff      DPoP = "off"
)

// A Transport is a way to carry MCP over HTTP.
type Transport string

// The transports. Empty means auto.
const (
	TransportAuto     Transport = "auto"
	TransportHTTP     Transport = "http"
	TransportSSE      Transport = "sse"
	TransportSSEFirst Transport = "sse-first"
)

// Protocol says whether a server is probed for MCP 2026-07-28.
type Protocol string

// The choices for Protocol. Empty means auto.
const (
	ProtocolAuto   Protocol = "auto"
	ProtocolLegacy Protocol = "legacy"
)

// Secrets returns the secrets that are set, by key. A header's is under "headers.Name".
func (s *Settings) Secrets() map[string]Secret {
	secrets := map[string]Secret{}
	for _, k := range keys() {
		if secret, ok := k.in(s).Addr().Interface().(*Secret); ok && !secret.IsZero() {
			secrets[k.name] = *secret
		}
	}
	for name, value := range s.Headers {
		secrets["headers."+name] = value
	}
	return secrets
}

func (s *Settings) variables() []string {
	names := variablesIn(s.ClientID)
	for _, secret := range s.Secrets() {
		names = append(names, secret.Variables()...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}
