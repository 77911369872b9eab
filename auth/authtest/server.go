package authtest

import (
	"context"
	"mime"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
)

// An Endpoint names what a request is addressed to. Every path under
// /.well-known counts as [Metadata]; a provider's other unknown paths count as "".
type Endpoint string

// The endpoints of a [Provider] and of a [Resource].
const (
	Metadata   Endpoint = "metadata" // RFC 8414 and OpenID at a provider, RFC 9728 at a resource
	JWKS       Endpoint = "jwks"
	Register   Endpoint = "register"
	Authorize  Endpoint = "authorize"
	PAR        Endpoint = "par"
	Device     Endpoint = "device" // starts the device flow
	Token      Endpoint = "token"
	Revoke     Endpoint = "revoke"
	Introspect Endpoint = "introspect"
	Protected  Endpoint = "protected" // the handler that a resource guards
)

// verification is the page at which the user approves a device.
const verification Endpoint = "verify"

// A Request is a logged request, as it was before any [Middleware] saw it.
type Request struct {
	Endpoint Endpoint
	Method   string
	Path     string
	Header   http.Header
	Form     url.Values // the query and a form body
}

const (
	maxLog  = 4096    // requests remembered for each endpoint
	maxBody = 1 << 20 // bytes of a registration request, or of a page
)

type endpointKey struct{}

// server is what providers and resources have in common: a listener, a log,
// interception and the checking of DPoP proofs.
type server struct {
	origin   string
	http     *httptest.Server
	cancel   context.CancelFunc
	routes   map[string]route // by path
	fallback route
	proofs   *proofChecker // nil without DPoP

	mu      sync.Mutex
	handler http.Handler // dispatch, wrapped in the current middleware
	log     map[Endpoint][]Request
}

type route struct {
	endpoint Endpoint
	handler  http.Handler
}

// newServer binds a port, but serves nothing until start.
func newServer(dpop *DPoP, opts Options) *server {
	ctx, cancel := context.WithCancel(context.Background())
	s := &server{
		cancel:   cancel,
		routes:   map[string]route{},
		fallback: route{handler: http.NotFoundHandler()},
		proofs:   newProofChecker(dpop, opts.Now),
		log:      map[Endpoint][]Request{},
	}
	s.Intercept()
	s.http = httptest.NewUnstartedServer(http.HandlerFunc(s.serve))
	s.http.Config.BaseContext = func(net.Listener) context.Context { return ctx }
	if opts.Listen != nil {
		s.http.Listener.Close()
		s.http.Listener = opts.Listen()
	}
	s.origin = "http://" + s.http.Listener.Addr().String()
	return s
}

func (s *server) route(path string, e Endpoint, h http.Handler) { s.routes[path] = route{e, h} }

func (s *server) start() { s.http.Start() }

// Close stops the server. It cancels the contexts of the requests under way
// and waits for their handlers to return.
func (s *server) Close() {
	s.cancel()
	s.http.CloseClientConnections()
	s.http.Close()
}

// Intercept sends later requests through the given middleware, the first
// outermost, in place of any given before. With none, it ends interception.
func (s *server) Intercept(middleware ...Middleware) {
	var h http.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.find(r).handler.ServeHTTP(w, r)
	})
	for _, wrap := range slices.Backward(middleware) {
		if wrap != nil {
			h = wrap(h)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.handler = h
}

// Requests returns the requests that an endpoint has received, oldest first,
// whoever answered them. Only the latest 4096 are kept.
func (s *server) Requests(e Endpoint) []Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.log[e])
}

// RotateNonce makes the server refuse the DPoP nonce that it has handed out
// so far. It does nothing where nonces are not in use.
func (s *server) RotateNonce() { s.proofs.rotateNonce() }

func (s *server) find(r *http.Request) route {
	if found, ok := s.routes[r.URL.Path]; ok {
		return found
	}
	if strings.Contains(r.URL.Path, "/.well-known/") {
		return route{Metadata, http.NotFoundHandler()}
	}
	return s.fallback
}

func (s *server) serve(w http.ResponseWriter, r *http.Request) {
	if err := r.ParseForm(); err != nil {
		http.Error(w, "malformed form: "+err.Error(), http.StatusBadRequest)
		return
	}
	e := s.find(r).endpoint
	entry := Request{
		Endpoint: e,
		Method:   r.Method,
		Path:     r.URL.Path,
		Header:   r.Header.Clone(),
		Form:     url.Values(http.Header(r.Form).Clone()),
	}

	s.mu.Lock()
	s.log[e] = append(s.log[e], entry)
	if len(s.log[e]) > maxLog {
		s.log[e] = s.log[e][1:]
	}
	h := s.handler
	s.mu.Unlock()

	h.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), endpointKey{}, e)))
}

func hasContentType(r *http.Request, want string) bool {
	got, _, err := mime.ParseMediaType(r.Header.Get("Content-Type"))
	return err == nil && got == want
}

func isLoopback(u *url.URL) bool {
	return u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback()
}
