package faults

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"math/big"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// Only the proxy serves these names, and with issuer set none is looked up.
const (
	serverHost   = "mcp.corp.localhost"
	providerHost = "idp.corp.localhost"
)

// selfSigned returns a certificate that is its own authority, and its PEM.
func selfSigned(t *testing.T) (tls.Certificate, string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		SerialNumber:          big.NewInt(1),
		NotBefore:             time.Now().Add(-time.Hour),
		NotAfter:              time.Now().Add(24 * time.Hour),
		IsCA:                  true,
		BasicConstraintsValid: true,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		DNSNames:              []string{serverHost, providerHost},
		IPAddresses:           []net.IP{net.IPv4zero},
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
}

// An office is a world behind a proxy that ends each tunnel's TLS with a
// certificate of its own, and passes the requests on to loopback.
type office struct {
	*world
	proxy, caFile string
	front         *httptest.Server // where the tunnels end
	tunnels       atomic.Int64
}

func newOffice(t *testing.T) *office {
	o := &office{world: &world{User: rig.NewUser(t), t: t, provider: rig.Provider(t, authtest.Options{})}}
	o.server = rig.Server(t, o.provider, authtest.ResourceOptions{Audience: "https://" + serverHost + "/mcp"})
	origin := strings.TrimSuffix(o.server.URL, "/mcp")
	public := rename(o.provider.Issuer, "https://"+providerHost, origin, "https://"+serverHost)
	o.provider.Intercept(public)
	o.server.Intercept(authtest.When(func(r *http.Request) bool { return r.Header.Get("Authorization") == "" }, public))
	o.Browser.OnOpen(func(ctx context.Context, address string) {
		rig.Approve(ctx, strings.Replace(address, "https://"+providerHost, o.provider.Issuer, 1))
	})

	certificate, authority := selfSigned(t)
	o.caFile = o.WriteFile("corp-ca.pem", authority)
	quiet := log.New(io.Discard, "", 0)
	o.front = httptest.NewUnstartedServer(&httputil.ReverseProxy{ErrorLog: quiet, Rewrite: func(r *httputil.ProxyRequest) {
		target := origin
		if r.In.Host == providerHost {
			target = o.provider.Issuer
		}
		r.SetURL(&url.URL{Scheme: "http", Host: strings.TrimPrefix(target, "http://")})
	}})
	o.front.TLS, o.front.Config.ErrorLog = &tls.Config{Certificates: []tls.Certificate{certificate}}, quiet
	o.front.StartTLS()
	t.Cleanup(o.front.Close)
	proxy := httptest.NewServer(http.HandlerFunc(o.tunnel))
	t.Cleanup(proxy.Close)
	o.proxy = proxy.URL
	return o
}

// tunnel answers CONNECT, for whichever host, with a connection to the front.
func (o *office) tunnel(w http.ResponseWriter, _ *http.Request) {
	o.tunnels.Add(1)
	front, err := net.Dial("tcp", o.front.Listener.Addr().String())
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	defer front.Close()
	client, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	fmt.Fprint(client, "HTTP/1.1 200 OK\r\n\r\n")
	go func() { // ends when the front is closed
		_, _ = io.Copy(client, front)
		client.Close()
	}()
	_, _ = io.Copy(front, client)
}

// rename returns middleware that replaces addresses, given as old and new, in replies.
func rename(pairs ...string) authtest.Middleware {
	for _, address := range slices.Clone(pairs) {
		pairs = append(pairs, url.QueryEscape(address))
	}
	replacer := strings.NewReplacer(pairs...)
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			reply := httptest.NewRecorder()
			next.ServeHTTP(reply, r)
			for name := range reply.Header() {
				w.Header().Set(name, replacer.Replace(reply.Header().Get(name)))
			}
			w.WriteHeader(reply.Code)
			_, _ = replacer.WriteString(w, reply.Body.String())
		})
	}
}

func (o *office) configure(settings string, args ...any) {
	o.Configure("servers:\n  wiki: {url: 'https://%s/mcp', issuer: 'https://%s', %s}\n", serverHost, providerHost, fmt.Sprintf(settings, args...))
}

// wantAllToWork makes every kind of request that a sign-in's life has.
func (o *office) wantAllToWork() {
	o.t.Helper()
	hosts := o.bridges(2)
	o.provider.WithdrawAccessTokens()
	o.each(hosts, served)
	o.Must("logout", "wiki")
	o.want(tally{Tabs: 1, Refreshes: 1})
	if o.provider.Counts().Revocations == 0 {
		o.t.Error("got no revocation, want one")
	}
}

// N1: a corporate proxy re-signs TLS.
func TestProxyThatResignsTLS(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	o.Env = append(o.Env, "HTTPS_PROXY="+o.proxy)
	o.configure("")
	rig.Contains(t, o.Expect(1, "login", "wiki").Stderr, "certificate", "set ca_file")
	if got := len(o.server.Requests(authtest.Protected)); got > 0 {
		t.Errorf("got %d requests past an unknown authority, want none", got)
	}
	o.configure("ca_file: %q", o.caFile)
	o.wantAllToWork()
}

func TestNoProxyGoesDirect(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	o.Env = append(o.Env, "HTTPS_PROXY="+o.proxy)
	// Go sends nothing for 127.0.0.1 to a proxy, but does for this other name of it.
	address := strings.Replace(o.front.URL, "127.0.0.1", "0.0.0.0", 1) + "/mcp"
	token := o.provider.Mint(authtest.Claims{Audience: []string{"https://" + serverHost + "/mcp"}})
	const config = "servers:\n  wiki: {url: %q, mode: none, headers: {Authorization: Bearer %s}, ca_file: %q, %s}\n"
	for _, test := range []struct {
		noProxy, setting string
		proxied          bool
	}{{"example.com", "", true}, {"example.com,0.0.0.0", "", false}, {"", "proxy: none", false}} {
		o.Env = append(o.Env, "NO_PROXY="+test.noProxy)
		o.Configure(config, address, token, o.caFile, test.setting)
		o.tunnels.Store(0)
		rig.Contains(t, o.Must("call", "wiki", "whoami").Stdout, "alice")
		if got := o.tunnels.Load(); got > 0 != test.proxied {
			t.Errorf("%+v: got %d tunnels", test, got)
		}
	}
}

// useDefaultHome moves the home folder to where mcpobo looks unless told otherwise.
func (w *world) useDefaultHome() {
	folder := map[string]string{"darwin": "Library/Application Support", "windows": "AppData/Roaming"}[runtime.GOOS]
	w.Home = filepath.Join(w.Dir, cmp.Or(folder, ".config"), "mcpobo")
	must(w.t, os.MkdirAll(w.Home, 0o700))
	w.Env = append(w.Env, "MCPOBO_HOME="+w.Home)
}

// stripEnvironment leaves later processes what a host leaves a bridge.
func (w *world) stripEnvironment() {
	kept := []string{"HOME", "PATH"}
	if runtime.GOOS == "windows" {
		kept = append(kept, "USERPROFILE", "APPDATA", "SYSTEMROOT")
	}
	w.Env = slices.DeleteFunc(slices.Clone(w.Env), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return !slices.Contains(kept, name)
	})
}

// P4: the host passes on no proxy, no store and no secret.
func TestBridgeNeedsOnlyHomeAndPath(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	o.useDefaultHome()
	o.configure("proxy: %q, ca_file: %q", o.proxy, o.caFile)
	o.Must("login", "wiki")
	o.stripEnvironment()

	err := o.Start("bridge", "wiki", "--header", "X-Tenant: ${TENANT}").Initialize()
	rig.Contains(t, fmt.Sprint(err), "TENANT")
	o.wantAllToWork()
}

// N2: the server's address redirects to a sign-in page on another origin.
func TestRedirectToAnotherOriginGetsNoToken(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	h := w.bridges(1)[0]
	other := rig.Server(t, w.provider, authtest.ResourceOptions{Path: "/sso"})
	w.server.Intercept(instead(http.RedirectHandler(other.URL, http.StatusTemporaryRedirect).ServeHTTP))
	must(t, refused(other.URL)(h))
	if got := len(other.Requests(authtest.Protected)); got > 0 {
		t.Errorf("got %d requests at the other origin, want none", got)
	}
}

// N3: firewalls refuse a request that does not say who sends it.
func TestEveryRequestNamesTheProgram(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.bridges(1)
	w.provider.WithdrawAccessTokens()
	w.each(hosts, served)
	hosts[0].Close()
	w.Must("logout", "wiki")

	requests := slices.Concat(w.server.Requests(authtest.Metadata), w.server.Requests(authtest.Protected))
	for _, e := range []authtest.Endpoint{authtest.Metadata, authtest.Register, authtest.Token, authtest.Revoke} {
		requests = append(requests, w.provider.Requests(e)...)
	}
	for _, r := range requests {
		if got := r.Header.Get("User-Agent"); !strings.HasPrefix(got, "mcpobo/") {
			t.Errorf("%s %s: got User-Agent %q, want mcpobo's", r.Method, r.Path, got)
		}
	}
}

// N3, and the limits on size and hops: no answer keeps a sign-in going for ever.
func TestEndlessRepliesAreCutOff(t *testing.T) {
	t.Parallel()
	silent := func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
	endless := func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		for _, err := fmt.Fprint(w, `{"padding":"`); err == nil; {
			_, err = fmt.Fprint(w, strings.Repeat("a", 32<<10))
		}
	}
	loop := func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, r.URL.Path, http.StatusTemporaryRedirect)
	}
	for name, test := range map[string]struct {
		endpoint authtest.Endpoint
		reply    http.HandlerFunc
		want     string
	}{
		"silent metadata":      {authtest.Metadata, silent, "cannot reach"},
		"endless metadata":     {authtest.Metadata, endless, "limit of 1 MiB"},
		"looping metadata":     {authtest.Metadata, loop, "too many redirects"},
		"endless registration": {authtest.Register, endless, "limit of 1 MiB"},
		"endless token":        {authtest.Token, endless, "limit of 1 MiB"},
		"redirected token":     {authtest.Token, loop, "never follow a redirect"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, authtest.Options{})
			w.provider.Intercept(authtest.On(test.endpoint, instead(test.reply)))
			rig.Contains(t, w.Expect(1, "login", "wiki").Stderr, test.want)
		})
	}
}
