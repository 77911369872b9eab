package bridge

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

const (
	maxErrorBody = 1 << 20
	// errorBodyTimeout bounds the wait for the explanation of an HTTP failure.
	errorBodyTimeout = 2 * time.Second
)

// classify says what an error from the round tripper means for the request.
func classify(err error) error {
	if is[*SignInError](err) || is[*NotSentError](err) {
		return err
	}
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		err = urlErr.Err // the URL's query may hold a key
	}
	op, isOp := errors.AsType[*net.OpError](err)
	switch {
	case is[*tls.CertificateVerificationError](err):
		return &NotSentError{Err: fmt.Errorf("%w; if a private authority signs it, set ca_file", err)}
	case is[tls.RecordHeaderError](err):
		return &NotSentError{Err: fmt.Errorf("%w; check the URL's scheme and port", err)}
	case is[*net.DNSError](err), isOp && (op.Op == "dial" || op.Op == "proxyconnect"), unprocessed(err):
		return &NotSentError{Err: fmt.Errorf("cannot reach the server: %w", err), Temporary: true}
	}
	return broken(err)
}

// readFailure turns a reply with a failure status into an error.
// Ours is the request's header before the round tripper added to it.
func readFailure(s *stream, ours http.Header) error {
	timer := time.AfterFunc(errorBodyTimeout, func() { s.cancel(nil) })
	defer timer.Stop()
	body, _ := io.ReadAll(io.LimitReader(s, maxErrorBody)) // the status stands without it
	failure := &serverError{status: s.resp.StatusCode}
	failure.object, failure.reason = explain(redact(body, s.resp.Request, ours))

	// A gateway may answer a bare 503 after it passed the request on. Retry-After invites a repeat.
	// A 408 is also what timeout middleware answers for a handler that has run too long.
	if failure.status == http.StatusTooManyRequests || failure.status == http.StatusServiceUnavailable && s.resp.Header["Retry-After"] != nil {
		return &NotSentError{Err: failure, Temporary: true, RetryAfter: retryAfter(s.resp.Header.Get("Retry-After"))}
	}
	return failure
}

// redact removes from body what the round tripper added to the header of sent,
// since some servers quote the credential that they refuse.
func redact(body []byte, sent *http.Request, ours http.Header) []byte {
	const shortestSecret = 12
	if sent == nil {
		return body
	}
	for name, values := range sent.Header {
		if ours[name] != nil || name == "User-Agent" {
			continue
		}
		for word := range strings.FieldsSeq(strings.Join(values, " ")) {
			if len(word) >= shortestSecret {
				body = bytes.ReplaceAll(body, []byte(word), []byte("[redacted]"))
			}
		}
	}
	return body
}

// explain finds the JSON-RPC error, if any, and the reason in the body of a failure.
func explain(body []byte) (object []byte, reason string) {
	plain := string(body)
	if _, rest, ok := strings.Cut(plain, "<title>"); ok {
		plain, _, _ = strings.Cut(rest, "<")
	} else if strings.HasPrefix(strings.TrimSpace(plain), "<") {
		plain = ""
	}
	messages, _ := jsonrpc.Parse(body)
	m := messages[0]
	reason = cmp.Or(rawjson.Text(m.Error, "message"), rawjson.Text(m.Raw, "error_description"),
		rawjson.Text(m.Raw, "message"), rawjson.Text(m.Error), plain)
	// Many HTTP APIs have an "error" member too, in which the code repeats the status.
	if code := jsonrpc.Code(m.Error); rawjson.IsString(rawjson.Get(m.Error, "message")) && (code < 0 || code > 0 && rawjson.Get(m.Raw, "jsonrpc") != nil) {
		object = m.Error
	}
	return object, printable(reason)
}

// retryAfter reads either form of the header (RFC 9110, section 10.2.3).
func retryAfter(value string) time.Duration {
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if when, err := http.ParseTime(value); err == nil {
		return max(time.Until(when), 0)
	}
	return 0
}
