// Package loopback is the small web server that a browser meets during a
// sign-in (RFC 8252, section 7.3).
package loopback

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	maxRequest    = 64 << 10 // of a request's header, and of its form
	shutdownGrace = 2 * time.Second
)

// A Listener serves one sign-in, on loopback only.
type Listener struct {
	origin, path string
	server       *http.Server
	serving      sync.WaitGroup
	closed       chan struct{}
	unused       sync.Map // connections that have brought no request yet

	mu       sync.Mutex
	expected *expectation
}

// An expectation is the one visit that the listener is waiting for.
type expectation struct {
	state    string
	question *Question // nil for the provider's redirect
	visits   chan *Visit
}

// A Visit is a request that brought the expected state. The browser waits until
// one of its methods is called.
type Visit struct {
	Query  url.Values
	answer chan http.HandlerFunc
}

// Listen binds host, which must name loopback, at port, or any port if that is 0.
// The provider is to redirect to path.
func Listen(host string, port int, path string) (*Listener, error) {
	host = strings.Trim(host, "[]")
	sockets, err := bind(host, port)
	if err != nil {
		return nil, err
	}
	_, bound, _ := net.SplitHostPort(sockets[0].Addr().String())
	l := &Listener{origin: "http://" + net.JoinHostPort(host, bound), path: path, closed: make(chan struct{})}
	l.server = &http.Server{
		Handler:           http.MaxBytesHandler(l, maxRequest),
		MaxHeaderBytes:    maxRequest,
		ReadHeaderTimeout: 10 * time.Second,
		ConnState:         l.track,
		ErrorLog:          slog.NewLogLogger(slog.DiscardHandler, slog.LevelError),
	}
	l.server.SetKeepAlivesEnabled(false)
	l.server.RegisterOnShutdown(l.dropUnused)
	for _, socket := range sockets {
		l.serving.Go(func() { _ = l.server.Serve(socket) }) // ends with Close
	}
	return l, nil
}

// bind listens on both loopbacks for "localhost", since a browser may take either.
func bind(host string, port int) ([]net.Listener, error) {
	listen := func(ip string, port int) (net.Listener, error) {
		return net.Listen("tcp", net.JoinHostPort(ip, strconv.Itoa(port)))
	}
	if !strings.EqualFold(host, "localhost") {
		if !net.ParseIP(host).IsLoopback() {
			return nil, fmt.Errorf("callback_host %q is not loopback; use 127.0.0.1, ::1 or localhost", host)
		}
		socket, err := listen(host, port)
		return []net.Listener{socket}, err
	}
	for tries := 3; ; tries-- {
		v4, err := listen("127.0.0.1", port)
		if err != nil {
			return nil, err
		}
		v6, err := listen("::1", v4.Addr().(*net.TCPAddr).Port)
		if err == nil {
			return []net.Listener{v4, v6}, nil
		}
		probe, noIPv6 := listen("::1", 0)
		if noIPv6 != nil {
			return []net.Listener{v4}, nil //nolint:nilerr // IPv4 is all that this machine has
		}
		// Another program has the IPv6 side of the port and would get the code.
		if err = errors.Join(err, probe.Close(), v4.Close()); port != 0 || tries == 0 {
			return nil, err
		}
	}
}

func (l *Listener) track(conn net.Conn, state http.ConnState) {
	if state == http.StateNew {
		l.unused.Store(conn, nil)
	} else {
		l.unused.Delete(conn)
	}
}

// dropUnused closes the connections that a browser opens in advance, for which
// every sign-in would otherwise wait out shutdownGrace.
func (l *Listener) dropUnused() {
	for conn := range l.unused.Range {
		conn.(net.Conn).Close()
	}
}

// RedirectURI returns the address to which the provider is to redirect.
func (l *Listener) RedirectURI() string { return l.origin + l.path }

// Expect makes the listener wait for a redirect that brings state. The state is
// good for one visit; other requests get a page that says so and change nothing.
func (l *Listener) Expect(state string) <-chan *Visit { return l.expect(state, nil) }

// Ask serves q at the address that it returns. The visit's Accepted method gives
// the answer. State must be unguessable, so that no other page can answer.
func (l *Listener) Ask(state string, q Question) (address string, answer <-chan *Visit) {
	return l.origin + "/confirm?state=" + url.QueryEscape(state), l.expect(state, &q)
}

func (l *Listener) expect(state string, q *Question) <-chan *Visit {
	e := &expectation{state: state, question: q, visits: make(chan *Visit, 1)}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.expected = e
	return e.visits
}

// Paste takes the redirect's address from a user whose browser could not reach
// the listener, and reports whether it belongs to this sign-in.
func (l *Listener) Paste(address string) bool {
	raw, _, _ := strings.Cut(strings.Trim(address, " \t\r\n\"'<>"), "#")
	query, _ := url.ParseQuery(raw[strings.IndexByte(raw, '?')+1:]) // what did parse is enough
	// The address at which the sign-in starts has the state too, and is the one
	// that is most likely still on the clipboard.
	if !query.Has("code") && !query.Has("error") {
		return false
	}
	visit, _ := l.match(query, true)
	return visit != nil
}

// match delivers a visit if query brings the expected state. A question is
// returned instead, and stays open, unless the request is a submission.
func (l *Listener) match(query url.Values, submitted bool) (*Visit, *Question) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e := l.expected
	if e == nil || subtle.ConstantTimeCompare([]byte(query.Get("state")), []byte(e.state)) != 1 {
		return nil, nil
	}
	if e.question != nil && (!submitted || !query.Has("answer")) {
		return nil, e.question
	}
	l.expected = nil
	visit := &Visit{Query: query, answer: make(chan http.HandlerFunc, 1)}
	e.visits <- visit
	return visit, nil
}

// ServeHTTP implements [http.Handler].
func (l *Listener) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Referrer-Policy", "no-referrer")
	if r.URL.Path != l.path && r.URL.Path != "/confirm" || r.Method != http.MethodGet && r.Method != http.MethodPost || r.ParseForm() != nil {
		http.NotFound(w, r)
		return
	}
	visit, question := l.match(r.Form, r.Method == http.MethodPost)
	switch {
	case question != nil:
		questionPage(question, r.Form.Get("state")).ServeHTTP(w, r)
	case visit == nil:
		stalePage().ServeHTTP(w, r)
	default:
		select {
		case answer := <-visit.answer:
			answer(w, r)
		case <-l.closed:
			visit.Fail(errors.New("mcpobo stopped before the sign-in was complete"))
			(<-visit.answer)(w, r)
		}
	}
}

// Close lets a page that is being sent arrive, then stops listening.
func (l *Listener) Close() {
	close(l.closed)
	ctx, cancel := context.WithTimeout(context.Background(), shutdownGrace)
	defer cancel()
	if l.server.Shutdown(ctx) != nil {
		_ = l.server.Close() // a client that stalls; nothing is lost
	}
	l.serving.Wait()
}

// Accepted reports whether the user said yes to a question.
func (v *Visit) Accepted() bool { return v.Query.Get("answer") == "yes" }

// Succeed tells the user that they are signed in to name.
func (v *Visit) Succeed(name string) { v.reply(successPage(name).ServeHTTP) }

// Delay tells the user why their sign-in has yet to be saved.
func (v *Visit) Delay(err error) { v.reply(delayPage(err).ServeHTTP) }

// Fail tells the user why the sign-in failed.
func (v *Visit) Fail(err error) { v.reply(failurePage(err).ServeHTTP) }

// Redirect sends the browser on to address.
func (v *Visit) Redirect(address string) {
	v.reply(http.RedirectHandler(address, http.StatusSeeOther).ServeHTTP)
}

// reply keeps the first answer and drops later ones.
func (v *Visit) reply(answer http.HandlerFunc) {
	select {
	case v.answer <- answer:
	default:
	}
}
