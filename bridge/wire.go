package bridge

import (
	"cmp"
	"context"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
)

const (
	maxRedirects = 5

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
		resp, err := w.roundTrip(s.ctx, x)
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
			err = readFailure(s, x.header)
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
	if x.body != nil {
		setBody(req, x.body, w.RoundTripper)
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
