package bridge

import (
	"log/slog"
	"net/http"
	"time"
)

// defaultMaxMessageSize is the size limit where [Options] sets none.
const defaultMaxMessageSize = 128 << 20

// signInToolName names the tool that the bridge offers while it cannot list the server's own.
const signInToolName = "mcpobo_sign_in"

// Options says which server [Run] bridges to, and how. Only URL is required.
type Options struct {
	// URL is the server's MCP endpoint.
	URL string
	// Name is the server's name in messages. The default is the URL's host.
	Name string
	// Version is mcpobo's version, for where the bridge speaks for itself.
	Version string

	// RoundTripper sends every request, adding credentials and custom headers.
	// It must not follow redirects: the bridge does that, and keeps cookies.
	// For a request that surely did not run it may return a [*SignInError] or a
	// [*NotSentError]. Requests have GetBody set, for a repeat with other
	// credentials. Clear it before passing an HTTPS request to an [http.Transport],
	// which may otherwise repeat one that has run.
	// The default is [http.DefaultTransport].
	RoundTripper http.RoundTripper
	// Transport chooses between Streamable HTTP and HTTP+SSE.
	Transport Transport
	// Legacy keeps the bridge from speaking revision 2026-07-28 to the server.
	Legacy bool
	// DisableCookies keeps the bridge from returning the server's cookies.
	DisableCookies bool

	// MaxMessageSize bounds one message in either direction, in bytes.
	// Zero means 128 MiB.
	MaxMessageSize int64
	// PingInterval is the time between keep-alive pings in a session. Zero sends none.
	PingInterval time.Duration
	// StallTimeout is the longest silence within one reply. Zero allows any.
	StallTimeout time.Duration

	// AllowTools, unless empty, hides and blocks each tool that matches none of
	// its globs. IgnoreTools does so for each tool that matches one, in any
	// letter case. The syntax is that of [path.Match], with no special role for '/'.
	AllowTools, IgnoreTools []string

	// Direct suits a host that wants the truth more than a prompt answer: the bridge
	// neither waits out a failure nor answers in the server's place.
	Direct bool
	// Memory, if set, keeps what the server said from one run to the next.
	Memory Memory
	// SignIn, if set, is called when the user calls mcpobo_sign_in, the tool that the
	// bridge offers while it cannot list the server's own. It starts a
	// sign-in or reports the one under way. Nil means already signed in.
	SignIn func() *SignInError
	// OnToolCall, if set, is told of each finished tool call, concurrently.
	OnToolCall func(ToolCall)
	// Redact, if set, rewrites each error message that the bridge composes for the
	// host. Such a message may quote URL, and so a key in its path.
	Redact func(string) string
	// Logger receives diagnostics, never payloads. Nil discards them.
	Logger *slog.Logger
}

// A Transport is a strategy for choosing between the two HTTP transports of MCP.
type Transport int

// The strategies.
const (
	TransportAuto           Transport = iota // Streamable HTTP, falling back on HTTP+SSE
	TransportSSEFirst                        // HTTP+SSE, falling back on Streamable HTTP
	TransportStreamableOnly                  // Streamable HTTP alone
	TransportSSEOnly                         // HTTP+SSE alone
)

// Memory stores one opaque, versioned blob for one account on one server.
// The bridge ignores a blob that is damaged or newer than it knows, and never
// overwrites a newer one. It makes one call at a time.
type Memory interface {
	// Load returns the blob, or nil if there is none.
	Load() ([]byte, error)
	// Save replaces the blob.
	Save([]byte) error
	// Foreign reports whether the account has changed since the first Load, so that
	// what the bridge remembers is another's. Unlike the other methods it may be
	// called at any time, and must not block for long.
	Foreign() bool
}

// A ToolCall describes a finished call of a tool. It never holds the arguments.
type ToolCall struct {
	Tool     string
	Outcome  Outcome
	Duration time.Duration
}

// An Outcome is how a tool call ended.
type Outcome string

// The outcomes.
const (
	OutcomeOK        Outcome = "ok"
	OutcomeError     Outcome = "error" // a JSON-RPC error, or a result with isError
	OutcomeDenied    Outcome = "denied"
	OutcomeCancelled Outcome = "cancelled"
)

// A SignInState says what a [SignInError] waits for.
type SignInState string

// The states.
const (
	// StateAuthenticating means that a sign-in is under way, so requests wait for it.
	StateAuthenticating SignInState = "authenticating"
	// StateReconsentRequired means that the user has to start a sign-in.
	StateReconsentRequired SignInState = "reconsent_required"
	// StateAdminConnectRequired means that only an administrator can supply what is missing.
	StateAdminConnectRequired SignInState = "admin_connect_required"
)

// A SignInError from the round tripper means that the request did not run, and
// will not until a person acts.
type SignInError struct {
	Message string      // what is missing
	State   SignInState // empty counts as [StateReconsentRequired]
	URL     string      // where to sign in; may be empty
	Command string      // the command that signs in; may be empty
	// Changed is closed when it is worth trying again. If it is nil, that is left
	// to the host's next request.
	Changed <-chan struct{}
}

func (e *SignInError) Error() string {
	if e.Message == "" {
		return "sign-in required"
	}
	return e.Message
}

// A NotSentError from the round tripper means that the request did not run.
type NotSentError struct {
	Err error
	// Temporary makes the bridge retry as for an unreachable server. Otherwise
	// the host gets Err's text at once, and its next request tries afresh.
	Temporary bool
	// RetryAfter is the least time to wait before a retry.
	RetryAfter time.Duration
	// Changed, if set, is closed when a failure that is not temporary may have been
	// mended. A host that got a stand-in answer is then told to ask again.
	Changed <-chan struct{}
}

func (e *NotSentError) Error() string {
	if e.Err == nil {
		return "the request was not sent"
	}
	return e.Err.Error()
}

func (e *NotSentError) Unwrap() error { return e.Err }
