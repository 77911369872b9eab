package auth

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// ErrNoSignIn means that there is nothing for a person to sign in to: the server
// asks for no token, or its mode gets one unaided.
var ErrNoSignIn = errors.New("needs no sign-in")

// ErrReadOnly means that a token would have to be obtained, which
// [Options.ReadOnly] forbids.
var ErrReadOnly = errors.New("no valid token is stored; one is obtained on first use")

// A SignInRequiredError means that only [Source.SignIn] can restore access.
type SignInRequiredError struct {
	Name   string // of the server or identity to sign in to
	Reason string // empty when there has been no sign-in
}

func (e *SignInRequiredError) Error() string {
	if e.Reason == "" {
		return "not signed in to " + e.Name
	}
	return e.Name + " needs a new sign-in: " + e.Reason
}

// An AdminError means that only an administrator can supply what is missing,
// such as a client or a permission.
type AdminError struct{ Err error }

func (e *AdminError) Error() string { return e.Err.Error() }
func (e *AdminError) Unwrap() error { return e.Err }

// An Error wraps every failure of [Source.RoundTrip] but that of the connection
// to the server. The server did not run the request.
type Error struct {
	Err        error
	Temporary  bool          // waiting may mend it, as when the provider is out of reach
	RetryAfter time.Duration // how long to wait; zero when unknown
}

func (e *Error) Error() string { return e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// Classify returns err, which must not be nil, as an [Error], which says whether
// waiting may mend it.
func Classify(err error) *Error {
	if outage, ok := errors.AsType[*oauth.OutageError](err); ok {
		return &Error{Err: err, Temporary: true, RetryAfter: outage.RetryAfter}
	}
	return &Error{Err: err}
}

// Declined reports whether err is that of a sign-in that the person turned down.
func Declined(err error) bool { return oauth.Code(err) == "access_denied" }

// is reports whether err's chain holds an E.
func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

func needsSignIn(err error) bool { return is[*SignInRequiredError](err) }

func (s *Source) noSignIn() error { return fmt.Errorf("%s %w", s.cfg.Name, ErrNoSignIn) }

func (s *Source) readOnly() error { return fmt.Errorf("%s: %w", s.cfg.Name, ErrReadOnly) }

func (s *Source) noToken() error {
	return fmt.Errorf("%s has no token, since its mode is none", s.cfg.Name)
}

// refusesResource reports whether err is a provider's objection to the resource
// parameter. One that does not know RFC 8707 has no code of its own for that.
func refusesResource(err error) bool {
	refusal, ok := errors.AsType[*oauth.Error](err)
	return ok && (refusal.Code == "invalid_target" ||
		refusal.Code == "invalid_request" && strings.Contains(strings.ToLower(refusal.Description), "resource"))
}

// clientRefused explains a provider's refusal of a configured client.
func clientRefused(id string, err error) error {
	return fmt.Errorf("%w; check client_id (%s), its secret or key, and token_endpoint_auth_method", err, id)
}

// proofWanted explains the refusal of a request that carried no DPoP proof.
func proofWanted(err error) error {
	return fmt.Errorf("%w; the provider binds this client's tokens to a key, so set dpop to required", err)
}
