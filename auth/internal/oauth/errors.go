package oauth

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"
)

// An Error is a provider's refusal (RFC 6749, section 5.2): it understood the
// request, and sending it again would change nothing.
type Error struct {
	Status      int    // 0 when the refusal came through the browser
	Code        string // empty when the provider gave none
	Description string
	Claims      string // the JSON of a Conditional Access challenge
}

func (e *Error) Error() string {
	head := cmp.Or(e.Code, "HTTP "+strconv.Itoa(e.Status))
	if e.Description == "" {
		return head
	}
	return head + ": " + e.Description
}

// Code returns the code of the refusal in err's chain, if there is one.
func Code(err error) string {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	return ""
}

// An OutageError means that no usable answer came, so a later try may succeed.
type OutageError struct {
	Err        error
	Status     int // 0 when there was no response
	RetryAfter time.Duration
}

func (e *OutageError) Error() string { return e.Err.Error() }
func (e *OutageError) Unwrap() error { return e.Err }

// IsOutage reports whether err's chain holds an [OutageError].
func IsOutage(err error) bool {
	_, ok := errors.AsType[*OutageError](err)
	return ok
}

// Unreachable describes a request that brought no response. It is an outage
// unless we gave up ourselves, or the cause is one that time does not mend.
func Unreachable(host string, err error, secrets ...string) error {
	err = withoutURL(err)
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("%s: %s; if a private authority signs its certificate, set ca_file", host, Text(err.Error()))
	}
	if IsForbidden(err) || errors.Is(err, context.Canceled) {
		return err
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = errors.New("no answer came in time")
	}
	return &OutageError{Err: fmt.Errorf("cannot reach %s: %s", host, Text(err.Error(), secrets...))}
}

// IsForbidden reports whether a transport refused to make the request, which
// it signals with an error that has a Forbidden method.
func IsForbidden(err error) bool {
	var forbidden interface{ Forbidden() }
	return errors.As(err, &forbidden)
}

// withoutURL drops the wrapper that net/http adds, whose URL may have a query.
func withoutURL(err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		return e.Err
	}
	return err
}

// failure returns the error that a response from one of a provider's POST
// endpoints stands for, or nil. GitHub and Slack report errors with status 200.
func failure(r *reply, secrets []string) error {
	e := &Error{Status: r.status}
	doc := gjson.ParseBytes(r.json)
	if code := firstString(doc, "error", "error.code", "error_code", "errorCode"); code != "" {
		e.Code = Text(code, secrets...)
	}
	if r.ok() && e.Code == "" {
		return nil
	}
	e.Description = Reason(r.header, r.body, secrets...)
	if e.Description == e.Code {
		e.Description = ""
	}
	if claims := doc.Get("claims").String(); gjson.Valid(claims) {
		e.Claims = claims
	}

	switch {
	case r.status >= 300 && r.status < 400:
		e.Description = "it redirects to " + r.location(secrets) + ", and credentials never follow a redirect"
	case r.transient(), e.Code == "temporarily_unavailable", e.Code == "server_error":
	case e.Code != "":
		return e
	case r.json != nil && (r.status == http.StatusBadRequest || r.status == http.StatusUnauthorized):
		return e
	}
	// Anything else is more likely a firewall or a gateway than the provider.
	return r.outage(e.Error())
}

// Reason finds the human-readable part of an error response.
func Reason(header http.Header, body []byte, secrets ...string) string {
	if doc := asJSON(body); doc != nil {
		return Text(firstString(gjson.ParseBytes(doc),
			"error_description", "error.message", "message", "msg", "detail", "errorSummary", "title", "error"), secrets...)
	}
	text := strings.TrimSpace(string(body))
	if strings.HasPrefix(text, "<") || strings.Contains(header.Get("Content-Type"), "html") {
		return "an HTML page"
	}
	return Text(text, secrets...)
}

func firstString(doc gjson.Result, paths ...string) string {
	for _, path := range paths {
		if v := doc.Get(path); v.Type == gjson.String && v.Str != "" {
			return v.Str
		}
	}
	return ""
}
