package auth_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/keychain"
)

// A bubble is a world whose clock is [synctest]'s and whose connections are in
// memory, so that hours pass at once. A goroutine that outlives its source's
// Close fails the test.
type bubble struct {
	*world
	wires *wires
}

// The clients that a bubble's provider knows, unless the test gives its own.
const (
	desktopClient = "desktop"
	serviceClient = "service"
	serviceSecret = "the-service-secret"
)

func inBubble(t *testing.T, p authtest.Options, r authtest.ResourceOptions, test func(*testing.T, *bubble)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		wires := &wires{listeners: make(map[string]*wire)}
		if p.Listen = wires.listen; p.Clients == nil {
			p.Clients = []authtest.Client{{ID: desktopClient}, {ID: serviceClient, Secret: serviceSecret}}
		}
		b := &bubble{newWorld(t, p, r), wires}
		b.net.transport.DialContext = wires.dial
		test(t, b)
	})
}

// inPlainBubble has a provider whose tokens last an hour.
func inPlainBubble(t *testing.T, test func(*testing.T, *bubble)) {
	t.Helper()
	inBubble(t, authtest.Options{}, authtest.ResourceOptions{}, test)
}

// pass lets d go by, and then lets background work come to rest.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// deviceApproval plays a user in the device flow, which needs no real socket.
func (b *bubble) deviceApproval() auth.SignInOptions {
	return auth.SignInOptions{Device: true, Show: func(p auth.Prompt) {
		req, _ := http.NewRequest(http.MethodGet, p.URL, nil) // a bad address fails the request
		resp, err := b.net.transport.RoundTrip(req)
		if err != nil {
			b.t.Errorf("approving the device: %v", err)
			return
		}
		resp.Body.Close()
	}}
}

// approve signs in.
func (b *bubble) approve(s *auth.Source) {
	b.t.Helper()
	if err := s.SignIn(b.t.Context(), b.deviceApproval()); err != nil {
		b.t.Fatalf("signing in: %v", err)
	}
}

// approved returns a source that has been signed in.
func (b *bubble) approved(cfg auth.Config) *auth.Source {
	b.t.Helper()
	s := b.source(cfg)
	b.approve(s)
	return s
}

// corp describes an identity at the bubble's provider.
func (b *bubble) corp() *auth.Config {
	return &auth.Config{Name: "corp", Issuer: b.provider.Issuer, Client: auth.Client{ID: desktopClient}, Scopes: []string{"openid"}}
}

// unattended describes the bubble's server in a mode that needs no person.
func (b *bubble) unattended(mode auth.Mode, identity *auth.Config) auth.Config {
	cfg := b.config()
	cfg.Mode, cfg.Identity, cfg.Client = mode, identity, auth.Client{ID: serviceClient, Secret: literal(serviceSecret)}
	return cfg
}

// onBehalf describes the bubble's server as one that corp's token is exchanged for.
func (b *bubble) onBehalf() auth.Config { return b.unattended(auth.ModeTokenExchange, b.corp()) }

// handedIdentity describes an identity whose token comes from elsewhere.
func (b *bubble) handedIdentity(token auth.Secret) *auth.Config {
	return &auth.Config{Name: "job", Issuer: b.provider.Issuer, Token: token}
}

// tokenOf returns a token of the provider's for a subject, addressed to the provider.
func (b *bubble) tokenOf(subject string) string {
	return b.provider.Mint(authtest.Claims{Subject: subject, Audience: []string{b.provider.Issuer}})
}

// fleet returns n sources with the same settings.
func (b *bubble) fleet(n int, cfg auth.Config) []*auth.Source {
	sources := make([]*auth.Source, n)
	for i := range sources {
		sources[i] = b.source(cfg)
	}
	return sources
}

// callAll makes a call through each source, all at once, and joins the failures.
func (b *bubble) callAll(sources ...*auth.Source) error {
	errs := make([]error, len(sources))
	var calls sync.WaitGroup
	for i, s := range sources {
		calls.Go(func() {
			r, err := call(b.t.Context(), s, b.server.URL)
			if errs[i] = err; err == nil && r.status != http.StatusOK {
				errs[i] = fmt.Errorf("HTTP %d: %s", r.status, r.body)
			}
		})
	}
	calls.Wait()
	return errors.Join(errs...)
}

// serves fails unless the server takes a call through s for the subject's.
func (b *bubble) serves(s *auth.Source, subject string) {
	b.t.Helper()
	if got := mustCall(b.t, s, b.server.URL); got != subject {
		b.t.Fatalf("the server saw %q; want %q", got, subject)
	}
}

// tokenRequests returns how many requests the token endpoint has had.
func (b *bubble) tokenRequests() int { return len(b.provider.Requests(authtest.Token)) }

// lastForm returns the latest request to one of a provider's endpoints.
func lastForm(p *authtest.Provider, e authtest.Endpoint) url.Values {
	requests := p.Requests(e)
	return requests[len(requests)-1].Form
}

// atToken puts m in front of the token endpoint alone.
func (b *bubble) atToken(m authtest.Middleware) { b.provider.Intercept(authtest.On(authtest.Token, m)) }

// around runs before and after, either of which may be nil, around the real handler.
// The reply is sent only afterwards.
func around(before, after func()) authtest.Middleware {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if before != nil {
				before()
			}
			next.ServeHTTP(w, r)
			if after != nil {
				after()
			}
		})
	}
}

// stall delays each reply.
func stall(d time.Duration) authtest.Middleware { return around(nil, func() { time.Sleep(d) }) }

// withHeader adds a header to the replies of m.
func withHeader(name, value string, m authtest.Middleware) authtest.Middleware {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set(name, value)
			m(next).ServeHTTP(w, r)
		})
	}
}

func oauthRefusal(code, description string) authtest.Middleware {
	return authtest.Reply(http.StatusBadRequest, fmt.Sprintf(`{"error":%q,"error_description":%q}`, code, description))
}

// meanwhile runs f in the background, and returns a way to wait for its error.
func meanwhile(f func() error) func() error {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return sync.OnceValue(func() error { return <-done })
}

func same[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v; want %v", what, got, want)
	}
}

func succeeds(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wires is a network in memory.
type wires struct {
	mu        sync.Mutex
	listeners map[string]*wire
}

type wire struct {
	addr   net.Addr
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func (n *wires) listen() net.Listener {
	n.mu.Lock()
	defer n.mu.Unlock()
	l := &wire{
		addr:   &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1001 + len(n.listeners)},
		conns:  make(chan net.Conn),
		closed: make(chan struct{}),
	}
	n.listeners[l.addr.String()] = l
	return l
}

func (n *wires) dial(_ context.Context, _, address string) (net.Conn, error) {
	n.mu.Lock()
	l := n.listeners[address]
	n.mu.Unlock()
	if l != nil {
		near, far := net.Pipe()
		select {
		case l.conns <- far:
			return near, nil
		case <-l.closed:
		}
	}
	return nil, errors.New("connection refused by " + address)
}

func (l *wire) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *wire) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (l *wire) Addr() net.Addr { return l.addr }

// host makes h answer at https://name.
func (b *bubble) host(name string, h http.HandlerFunc) {
	l := b.wires.listen().(*wire)
	// A pipe has no buffer, so a ticket that nobody is reading would block the server.
	server := &httptest.Server{Listener: l, Config: &http.Server{Handler: h}, TLS: &tls.Config{SessionTicketsDisabled: true}}
	server.StartTLS()
	b.t.Cleanup(server.Close)

	b.wires.mu.Lock()
	defer b.wires.mu.Unlock()
	ip := fmt.Sprint("203.0.113.", len(b.wires.listeners))
	b.net.resolve(name, ip)
	b.wires.listeners[name+":443"], b.wires.listeners[ip+":443"] = l, l
}

// A memoryKeychain stands in for the system's.
type memoryKeychain struct {
	mu    sync.Mutex
	items map[string]string
	calls int
	fault func(write bool) error
	lag   time.Duration
}

// useKeychain moves the world to a new home whose records are in a keychain.
func (w *world) useKeychain() *memoryKeychain {
	k := &memoryKeychain{items: make(map[string]string)}
	w.store = openStore(w.t, keychain.Options{Home: w.t.TempDir(), Kind: keychain.KindKeychain, Backend: k})
	return k
}

// fail makes each later call first run fault, which may be nil, and end on its error.
func (k *memoryKeychain) fail(fault func(write bool) error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.fault = fault
}

func refuseWrites(write bool) error {
	if write {
		return errors.New("the keychain is read-only")
	}
	return nil
}

// lagNextRead makes one read return long after it has found its value.
func (k *memoryKeychain) lagNextRead(d time.Duration) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.lag = d
}

// used returns how many calls there have been.
func (k *memoryKeychain) used() int {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.calls
}

func (k *memoryKeychain) do(write bool, op func() error) error {
	k.mu.Lock()
	fault := k.fault
	k.calls++
	k.mu.Unlock()
	if fault != nil {
		if err := fault(write); err != nil {
			return err
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	return op()
}

func (k *memoryKeychain) Get(item string) (value string, err error) {
	var lag time.Duration
	err = k.do(false, func() error {
		lag, k.lag = k.lag, 0
		var found bool
		if value, found = k.items[item]; !found {
			return keychain.ErrNotFound
		}
		return nil
	})
	time.Sleep(lag)
	return value, err
}

func (k *memoryKeychain) Set(item, value string) error {
	return k.do(true, func() error { k.items[item] = value; return nil })
}

func (k *memoryKeychain) Delete(item string) error {
	return k.do(true, func() error { delete(k.items, item); return nil })
}
