package bridge

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

const (
	maxRedirects = 5
	maxErrorBody = 1 << 20
	// errorBodyTimeout bounds the wait for the explanation of an HTTP failure.
	errorBodyTimeout = 2 * time.Second

	typeJSON   = "application/json"
	typeEvents = "text/event-stream"

	headerSession = "Mcp-Session-Id"
	headerVersion = "Mcp-Protocol-Version"
)

// wire sends HTTP requests to the server's origin, and to no other.
type wire struct {
	*env
	jar        *cookiejar.Jar // nil if cookies are off
	hasCookies atomic.Bool
	success    atomic.Pointer[chan struct{}]
}

func newWire(e *env) *wire {
	w := &wire{env: e}
	if !e.DisableCookies {
		// With one origin there is no call for a public suffix list. New never fails.
		w.jar, _ = cookiejar.New(nil)
	}
	return w
}

// nextSuccess returns a channel that is closed when a request next succeeds.
func (w *wire) nextSuccess() <-chan struct{} {
	for fresh := make(chan struct{}); ; w.success.CompareAndSwap(nil, &fresh) {
		if c := w.success.Load(); c != nil {
			return *c
		}
	}
}

// An exchange is an HTTP request to make.
type exchange struct {
	method string
	url    *url.URL
	header http.Header
	body   []byte
	stall  time.Duration // the longest silence; zero allows any
}

// post prepares the POST of m.
func (w *wire) post(target *url.URL, header http.Header, m *message) exchange {
	header["Content-Type"] = []string{typeJSON}
	header["Accept"] = []string{typeJSON + ", " + typeEvents}
	x := exchange{method: http.MethodPost, url: target, header: header, body: m.Raw}
	if m.Method != methodListen {
		x.stall = w.StallTimeout
	}
	return x
}

// get prepares the GET of an event stream, from after the event lastID if that is set.
func (w *wire) get(header http.Header, lastID string) exchange {
	header["Accept"] = []string{typeEvents}
	if lastID != "" {
		header["Last-Event-Id"] = []string{lastID}
	}
	return exchange{method: http.MethodGet, url: w.endpoint, header: header}
}

// deliver makes a request whose reply has no content.
func (w *wire) deliver(ctx context.Context, x exchange) error {
	s, err := w.open(ctx, x)
	if err == nil {
		s.finish(nil)
	}
	return err
}

// open makes a request and returns its successful reply, which the caller must
// finish or abort.
func (w *wire) open(ctx context.Context, x exchange) (*stream, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	s := newStream(ctx, w.env, x.stall)
	for hops := 0; ; hops++ {
		s.arm()
		resp, err := w.roundTrip(s.ctx, x) //nolint:bodyclose // the stream closes it
		s.disarm()
		if err != nil {
			err = cmp.Or(context.Cause(s.ctx), classify(err))
			s.abort()
			return nil, err
		}
		s.resp, s.url = resp, x.url
		w.Logger.Debug("HTTP exchange", "method", x.method, "status", resp.StatusCode)
		if resp.StatusCode/100 == 2 {
			if c := w.success.Load(); c != nil && w.success.CompareAndSwap(c, nil) {
				close(*c)
			}
			return s, nil
		}
		if resp.StatusCode/100 != 3 {
			err = readFailure(s)
		} else if x.url, err = redirect(resp, x.url, hops); err == nil {
			resp.Body.Close()
			continue
		}
		s.abort()
		return nil, err
	}
}

func (w *wire) roundTrip(ctx context.Context, x exchange) (*http.Response, error) {
	req := (&http.Request{Method: x.method, URL: x.url, Host: x.url.Host, Header: x.header, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1}).WithContext(ctx)
	if body := x.body; body != nil {
		req.ContentLength = int64(len(body))
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		req.Body = io.NopCloser(bytes.NewReader(body))
	}
	if w.hasCookies.Load() {
		req.Header = req.Header.Clone()
		for _, c := range w.jar.Cookies(x.url) {
			req.AddCookie(c)
		}
	}
	resp, err := w.RoundTripper.RoundTrip(req)
	if err == nil && w.jar != nil && resp.Header["Set-Cookie"] != nil {
		w.jar.SetCookies(x.url, resp.Cookies())
		w.hasCookies.Store(true)
	}
	return resp, err
}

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
	case is[*net.DNSError](err), isOp && (op.Op == "dial" || op.Op == "proxyconnect"):
		return &NotSentError{Err: fmt.Errorf("cannot reach the server: %w", err), Temporary: true}
	}
	return broken(err)
}

// redirect returns where to repeat a request. Other statuses than 307 and 308
// would turn a POST into a GET, and another origin must not get the credentials.
func redirect(resp *http.Response, from *url.URL, hops int) (*url.URL, error) {
	refuse := func(reason string) (*url.URL, error) {
		return nil, &serverError{status: resp.StatusCode, reason: reason}
	}
	location := resp.Header.Get("Location")
	to, err := from.Parse(location)
	switch {
	case err != nil || location == "":
		return refuse("it redirects to no valid URL")
	case hops >= maxRedirects:
		return refuse("it redirects too many times")
	case !sameOrigin(from, to), resp.StatusCode != http.StatusTemporaryRedirect && resp.StatusCode != http.StatusPermanentRedirect:
		return refuse("it redirects to " + display(to) + ", and only a 307 or 308 within the same origin is followed; if that is the server, use its URL")
	}
	return to, nil
}

func sameOrigin(a, b *url.URL) bool {
	port := func(u *url.URL) string {
		if u.Scheme == "http" {
			return cmp.Or(u.Port(), "80")
		}
		return cmp.Or(u.Port(), "443")
	}
	return a.Scheme == b.Scheme && strings.EqualFold(a.Hostname(), b.Hostname()) && port(a) == port(b)
}

// display writes a URL without the parts that may be secret.
func display(u *url.URL) string {
	return printable((&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String())
}

// readFailure turns a reply with a failure status into an error.
func readFailure(s *stream) error {
	timer := time.AfterFunc(errorBodyTimeout, func() { s.cancel(nil) })
	defer timer.Stop()
	body, _ := io.ReadAll(io.LimitReader(s, maxErrorBody)) // the status stands without it
	failure := &serverError{status: s.resp.StatusCode}
	failure.object, failure.reason = explain(body)

	// A gateway may answer a bare 503 after it passed the request on. Retry-After invites a repeat.
	if failure.status == http.StatusTooManyRequests || failure.status == http.StatusRequestTimeout ||
		failure.status == http.StatusServiceUnavailable && s.resp.Header["Retry-After"] != nil {
		return &NotSentError{Err: failure, Temporary: true, RetryAfter: retryAfter(s.resp.Header.Get("Retry-After"))}
	}
	return failure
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
