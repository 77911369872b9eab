package bridge

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"unicode"

	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// Error codes of JSON-RPC and MCP.
const (
	codeParse              = -32700
	codeInvalidRequest     = -32600
	codeUnknownMethod      = -32601
	codeInvalidParams      = -32602
	codeUnknownResource    = -32002 // legacy only
	codeHeaderMismatch     = -32020
	codeMissingCapability  = -32021
	codeUnsupportedVersion = -32022
	codeURLElicitation     = -32042 // legacy only
)

// The bridge's own error codes lie outside the range that JSON-RPC reserves.
const (
	codeSignIn      = -31001
	codeUnreachable = -31002
	codeNotSent     = -31003
	codeHTTP        = -31004
	codeBroken      = -31005
	codeBadReply    = -31006
	codeTooLarge    = -31007
	codeDenied      = -31008
	codeBusy        = -31009
	codeClosing     = -31010
)

// A codedError is a failure of the bridge's own, with the code that the host gets.
type codedError struct {
	code int
	text string
}

func (e *codedError) Error() string { return e.text }

func fail(code int, format string, args ...any) error {
	return &codedError{code, fmt.Sprintf(format, args...)}
}

// broken reports that a request may have run. It hides the type of cause, so
// that nothing takes the request for one that can be sent again.
func broken(cause error) error {
	return fail(codeBroken, "the connection failed before the reply came, so the request may or may not have run: %v", cause)
}

func hasCode(err error, code int) bool {
	e, ok := errors.AsType[*codedError](err)
	return ok && e.code == code
}

// faultError explains why a message is unusable.
func faultError(fault error, limit int64) error {
	switch {
	case errors.Is(fault, jsonrpc.ErrTooLarge):
		return fail(codeTooLarge, "%v (%d bytes); raise that setting to allow it", fault, limit)
	case errors.Is(fault, jsonrpc.ErrSyntax):
		return fail(codeParse, "%v", fault)
	}
	return fail(codeInvalidRequest, "%v", fault)
}

// A serverError is a refusal by the server: an HTTP failure, a JSON-RPC error, or both.
type serverError struct {
	status int
	reason string
	object []byte // the JSON-RPC error, which reaches the host unchanged; may be nil
}

// refusedBy returns the error in a response as a Go error.
func refusedBy(reply *message) *serverError {
	return &serverError{status: http.StatusOK, object: reply.Error, reason: printable(rawjson.Text(reply.Error, "message"))}
}

func (e *serverError) Error() string {
	s := strings.TrimSpace(fmt.Sprintf("the server answered HTTP %d %s", e.status, http.StatusText(e.status)))
	if e.reason != "" {
		s += ": " + e.reason
	}
	return s
}

func (e *serverError) code() int { return jsonrpc.Code(e.object) }

// modern reports whether only a modern server would refuse in this way.
func (e *serverError) modern() bool {
	code := e.code()
	return code == codeHeaderMismatch || code == codeMissingCapability || code == codeUnsupportedVersion
}

// wrongDoor reports whether the status suggests that the server speaks another transport or era.
func (e *serverError) wrongDoor() bool {
	switch e.status {
	case http.StatusBadRequest, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotAcceptable, http.StatusUnsupportedMediaType:
		return true
	}
	return false
}

// A staleError means that a request did not run because its connection is no
// longer good, and would run on a new one.
type staleError struct{ error }

func (e staleError) Unwrap() error { return e.error }

// A finalError keeps a request from being retried, because an earlier part of it ran.
type finalError struct{ error }

func (e finalError) Unwrap() error { return e.error }

// is reports whether err has a T in its chain.
func is[T error](err error) bool {
	_, ok := errors.AsType[T](err)
	return ok
}

// retriable reports whether the request did not run, and may if one waits.
func retriable(err error) bool {
	notSent, ok := errors.AsType[*NotSentError](err)
	return (ok && notSent.Temporary || is[*SignInError](err)) && !is[finalError](err)
}

// harmless makes an outage retriable, for a request that does no harm if it runs twice.
func harmless(err error) error {
	refusal, ok := errors.AsType[*serverError](err)
	gateway := ok && (refusal.status >= http.StatusBadGateway && refusal.status <= http.StatusGatewayTimeout || refusal.status == http.StatusRequestTimeout)
	if !retriable(err) && (gateway || hasCode(err, codeBroken)) {
		return &NotSentError{Err: err, Temporary: true}
	}
	return err
}

// describe returns the text of err for the host. It starts with the server's name.
func (e *env) describe(err error) string {
	message := e.Redact(err.Error())
	if strings.HasPrefix(message, e.Name+" ") || strings.HasPrefix(message, e.Name+":") {
		return message
	}
	return e.Name + ": " + message
}

// errorReply turns err into the answer to the request with the given id.
func (e *env) errorReply(id []byte, err error) *message {
	code, data := codeNotSent, []byte(nil)
	if refusal, ok := errors.AsType[*serverError](err); ok {
		if refusal.object != nil {
			return jsonrpc.NewError(id, refusal.object)
		}
		code, data = codeHTTP, rawjson.Object(field("status", strconv.AppendInt(nil, int64(refusal.status), 10)))
	} else if coded, ok := errors.AsType[*codedError](err); ok {
		code = coded.code
	} else if notSent, ok := errors.AsType[*NotSentError](err); ok && notSent.Temporary {
		code = codeUnreachable
	}
	return jsonrpc.NewError(id, jsonrpc.ErrorObject(code, e.describe(err), data))
}

// printable shortens a server's text to one line that is safe to show.
func printable(s string) string {
	const limit = 300
	s = strings.Join(strings.FieldsFunc(s, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }), " ")
	if len(s) > limit {
		s = s[:limit] + "..."
	}
	return strings.ToValidUTF8(s, "")
}
