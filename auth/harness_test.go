package auth_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/keychain"
)

// A world is one user's machine, with a provider and a server that trusts it.
// Each source made in it stands for one process. At the end of the test it checks
// that nothing the provider issued has reached the log or an audit event.
type world struct {
	t        *testing.T
	provider *authtest.Provider
	server   *authtest.Resource // answers with the subject of the token
	store    *keychain.Store
	net      *network

	mu     sync.Mutex
	log    strings.Builder
	events []auth.Event
}

func newWorld(t *testing.T, p authtest.Options, r authtest.ResourceOptions) *world {
	t.Helper()
	w := &world{t: t, provider: authtest.New(p), net: newNetwork(t)}
	t.Cleanup(w.provider.Close)
	w.server = w.newServer(http.HandlerFunc(whoami), r)
	w.store = openStore(t, keychain.Options{Home: t.TempDir(), Kind: keychain.KindFile})
	t.Cleanup(func() { w.wantNoSecrets(w.logged() + fmt.Sprint(w.audited())) })
	return w
}

func whoami(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, authtest.ClaimsOf(r).Subject) }

func openStore(t *testing.T, opts keychain.Options) *keychain.Store {
	t.Helper()
	store, err := keychain.Open(opts)
	if err != nil {
		t.Fatal(err)
	}
	return store
}

// newServer starts another server that trusts the world's provider.
func (w *world) newServer(h http.Handler, opts authtest.ResourceOptions) *authtest.Resource {
	r := w.provider.NewResource(h, opts)
	w.t.Cleanup(r.Close)
	return r
}

// options connect a source to the world.
func (w *world) options() auth.Options {
	return auth.Options{
		Store:     w.store,
		Transport: w.net.transport,
		Resolver:  w.net,
		Logger:    slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: slog.LevelDebug})),
		Version:   "test",
		Audit: func(e auth.Event) {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.events = append(w.events, e)
		},
	}
}

// config describes the world's server with no other setting.
func (w *world) config() auth.Config { return auth.Config{Name: "docs", URL: w.server.URL} }

// source returns a source that is closed when the test ends.
func (w *world) source(cfg auth.Config) *auth.Source {
	w.t.Helper()
	return w.sourceWith(cfg, w.options())
}

func (w *world) sourceWith(cfg auth.Config, opts auth.Options) *auth.Source {
	w.t.Helper()
	s, err := auth.New(cfg, opts)
	if err != nil {
		w.t.Fatal(err)
	}
	w.t.Cleanup(func() { _ = s.Close() }) // a test that cares closes it itself
	return s
}

// signedIn returns a source that the provider's user has signed in.
func (w *world) signedIn(cfg auth.Config) *auth.Source {
	w.t.Helper()
	s := w.source(cfg)
	if err := signIn(w.t.Context(), s); err != nil {
		w.t.Fatalf("signing in: %v", err)
	}
	return s
}

// Write takes the sources' log.
func (w *world) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.Write(p)
}

func (w *world) logged() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.String()
}

// audited returns the events of the given kinds, or else all.
func (w *world) audited(kinds ...string) []auth.Event {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.events), func(e auth.Event) bool {
		return len(kinds) > 0 && !slices.Contains(kinds, e.Kind)
	})
}

func (w *world) wantNoSecrets(text string) {
	w.t.Helper()
	for _, secret := range w.provider.Secrets() {
		if strings.Contains(text, secret) {
			w.t.Errorf("the secret %.12s… is in:\n%s", secret, text)
		}
	}
}

// signIn plays a user at a terminal who agrees to everything.
func signIn(ctx context.Context, s *auth.Source) error {
	return signInWith(ctx, s, auth.SignInOptions{})
}

// signInWith browses each page that is not open elsewhere, after calling
// opts.Show if that is set.
func signInWith(ctx context.Context, s *auth.Source, opts auth.SignInOptions) error {
	ctx, cancel := context.WithCancelCause(ctx)
	var tabs sync.WaitGroup
	defer tabs.Wait()
	defer cancel(nil)
	show := opts.Show
	opts.Show = func(p auth.Prompt) {
		if show != nil {
			show(p)
		}
		if p.Elsewhere {
			return
		}
		tabs.Go(func() {
			page, err := authtest.Browse(ctx, p.URL)
			// An error on the provider's own page would leave the sign-in waiting.
			if err == nil && page.Status >= http.StatusBadRequest && !page.URL.Query().Has("state") {
				err = fmt.Errorf("the browser shows HTTP %d: %s", page.Status, page.Body)
			}
			if err != nil {
				cancel(err)
			}
		})
	}
	return s.SignIn(ctx, opts)
}

// A reply is a response that has been read.
type reply struct {
	status int
	header http.Header
	body   string
}

// call posts a request through rt.
func call(ctx context.Context, rt http.RoundTripper, address string) (reply, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, address, strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"ping"}`))
	if err != nil {
		return reply{}, err
	}
	req.Header.Set("Content-Type", "application/json")
	resp, err := rt.RoundTrip(req)
	if err != nil {
		return reply{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return reply{resp.StatusCode, resp.Header, string(body)}, err
}

// mustCall returns the body of a call that has to succeed.
func mustCall(t *testing.T, rt http.RoundTripper, address string) string {
	t.Helper()
	r, err := call(t.Context(), rt, address)
	if err != nil || r.status != http.StatusOK {
		t.Fatalf("call = HTTP %d %q, %v; want 200", r.status, r.body, err)
	}
	return r.body
}

// wantError fails unless err's message has all the parts.
func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error; want one with %q", parts)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("the error %q lacks %q", err, part)
		}
	}
}

// wantType fails unless err wraps an E, which it returns.
func wantType[E error](t *testing.T, err error) E {
	t.Helper()
	e, ok := errors.AsType[E](err)
	if !ok {
		t.Fatalf("error = %v; want a %T", err, e)
	}
	return e
}

// literal returns a secret that is always value.
func literal(value string) auth.Secret {
	return func(context.Context) (string, error) { return value, nil }
}

// A network is a resolver and a dialer that lead host names to loopback. No
// connection that it makes leaves the machine.
type network struct {
	t         *testing.T
	transport *http.Transport

	mu     sync.Mutex
	names  map[string][]netip.Addr
	routes map[string]string // from host:port or ip:port to a loopback listener
	dials  []string
}

func newNetwork(t *testing.T) *network {
	n := &network{t: t, names: make(map[string][]netip.Addr), routes: make(map[string]string)}
	n.transport = &http.Transport{
		Proxy:           n.vet,
		DialContext:     n.dial,
		TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, //nolint:gosec // every peer is the test's own, under a borrowed name
	}
	t.Cleanup(n.transport.CloseIdleConnections)
	return n
}

// vet sees every request, and names no proxy. It fails the test if net/http could
// repeat one over HTTP/2, or if one for metadata or to a provider, which accept JSON
// alone, could wait for ever.
func (n *network) vet(req *http.Request) (*url.URL, error) {
	if req.URL.Scheme == "https" && req.GetBody != nil {
		n.t.Errorf("%s %s may be sent twice", req.Method, req.URL.Path)
	}
	if deadline, set := req.Context().Deadline(); req.Header.Get("Accept") == "application/json" && (!set || time.Until(deadline) > 40*time.Second) {
		n.t.Errorf("%s %s may take more than 40 s", req.Method, req.URL.Path)
	}
	return nil, nil
}

// resolve makes host resolve to the given addresses.
func (n *network) resolve(host string, ips ...string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.names[host] = nil
	for _, ip := range ips {
		n.names[host] = append(n.names[host], netip.MustParseAddr(ip))
	}
}

// serve makes h answer at https://host, which resolves to ip. With no ip, it gets
// one of its own that counts as public.
func (n *network) serve(host, ip string, h http.Handler) {
	server := httptest.NewTLSServer(h)
	n.t.Cleanup(server.Close)
	n.mu.Lock()
	defer n.mu.Unlock()
	if ip == "" {
		ip = fmt.Sprint("203.0.113.", len(n.names)+1)
	}
	n.names[host] = []netip.Addr{netip.MustParseAddr(ip)}
	n.routes[net.JoinHostPort(host, "443")] = server.Listener.Addr().String()
	n.routes[net.JoinHostPort(ip, "443")] = server.Listener.Addr().String()
}

// dialled returns every address that a connection was wanted to.
func (n *network) dialled() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.dials)
}

func (n *network) LookupNetIP(_ context.Context, _, host string) ([]netip.Addr, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if addrs, ok := n.names[host]; ok {
		return slices.Clone(addrs), nil
	}
	return nil, &net.DNSError{Err: "no such host", Name: host, IsNotFound: true}
}

func (n *network) dial(ctx context.Context, kind, address string) (net.Conn, error) {
	n.mu.Lock()
	n.dials = append(n.dials, address)
	target, routed := n.routes[address]
	n.mu.Unlock()
	if !routed {
		target = strings.Replace(address, "localhost:", "127.0.0.1:", 1)
		if at, err := netip.ParseAddrPort(target); err != nil || !at.Addr().IsLoopback() {
			return nil, &net.OpError{Op: "dial", Net: kind, Err: errors.New("no route to " + address)}
		}
	}
	return new(net.Dialer).DialContext(ctx, kind, target)
}
