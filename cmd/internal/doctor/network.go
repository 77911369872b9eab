package doctor

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
)

const (
	lookupTimeout  = 10 * time.Second
	contactTimeout = 25 * time.Second // more than a connection and its TLS handshake get by default
	proxyPatience  = 3 * time.Second  // for a proxy to refuse a plain request
)

// A contact is what one request, without credentials, showed of the way to a host.
type contact struct {
	url   *url.URL // nil if there is nobody to contact
	proxy *url.URL // nil for a direct connection

	err         error
	proxyStatus int                  // with which the proxy refused, if it did
	beganTLS    bool                 // so there was a connection
	connected   bool                 // TLS and all
	tls         *tls.ConnectionState // of the last handshake
}

// attempt makes the connection. Whether the host then answers is for a later
// step to wait for.
func (c *contact) attempt(ctx context.Context, base *http.Transport) {
	// The transport calls back from goroutines that may outlive the request.
	var (
		proxyStatus         atomic.Int64
		beganTLS, connected atomic.Bool
		state               atomic.Pointer[tls.ConnectionState]
	)
	transport := base.Clone()
	defer transport.CloseIdleConnections()
	transport.OnProxyConnectResponse = func(_ context.Context, _ *url.URL, _ *http.Request, resp *http.Response) error {
		if resp.StatusCode != http.StatusOK {
			proxyStatus.Store(int64(resp.StatusCode))
		}
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, contactTimeout)
	defer cancel()
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		TLSHandshakeStart: func() { beganTLS.Store(true) },
		TLSHandshakeDone:  func(s tls.ConnectionState, _ error) { state.Store(&s) }, // the proxy's comes first
		GotConn: func(httptrace.GotConnInfo) {
			connected.Store(true)
			if c.proxy != nil && c.url.Scheme != "https" {
				time.AfterFunc(proxyPatience, cancel) // with no tunnel, only the answer shows a refusal
			} else {
				cancel()
			}
		},
	})
	req := &http.Request{Method: http.MethodOptions, URL: c.url, Header: make(http.Header)}
	resp, err := transport.RoundTrip(req.WithContext(ctx))
	c.err, c.proxyStatus, c.beganTLS, c.connected, c.tls = err, int(proxyStatus.Load()), beganTLS.Load(), connected.Load(), state.Load()
	if err != nil {
		return
	}
	resp.Body.Close()
	if resp.StatusCode == http.StatusProxyAuthRequired {
		c.proxyStatus = resp.StatusCode
	}
}

func noAddress() Step { return found(Skipped, "it names no provider") }

func (e *exam) dns(ctx context.Context) Step {
	s, c := &e.Target.Settings, &e.contact
	address, err := url.Parse(cmp.Or(s.URL, s.Issuer, s.TokenEndpoint))
	if err != nil || address.Host == "" {
		return noAddress()
	}
	if c.url = address; e.Transport.Proxy != nil {
		// The error would quote the proxy's password.
		if c.proxy, err = e.Transport.Proxy(&http.Request{URL: address}); err != nil {
			return found(Failed, "the proxy in the environment cannot be used").mend("correct HTTPS_PROXY and HTTP_PROXY, or set proxy to none")
		}
	}
	host, role := address.Hostname(), ""
	if c.proxy != nil {
		password, _ := c.proxy.User.Password()
		e.redactor.Secret(password)
		host, role = c.proxy.Hostname(), "the proxy "
	}
	if _, err := netip.ParseAddr(host); err == nil {
		return found(OK, "%s%s needs no look-up", role, host)
	}

	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	addresses, err := e.Resolver.LookupHost(ctx, host)
	if err != nil {
		cause := err.Error()
		if dnsErr, ok := errors.AsType[*net.DNSError](err); ok {
			cause = dnsErr.Err
		}
		return found(Failed, "cannot look up %s%s: %s", role, host, cause).
			mend("check the spelling; a private name may need a VPN, or a proxy in HTTPS_PROXY")
	}
	return found(OK, "%s%s is %s", role, host, strings.Join(addresses[:min(len(addresses), 3)], ", "))
}

func (e *exam) proxy(ctx context.Context) Step {
	c := &e.contact
	if c.url == nil {
		return noAddress()
	}
	c.attempt(ctx, e.Transport)
	if c.proxy == nil {
		return found(OK, "none is used")
	}
	op, _ := errors.AsType[*net.OpError](c.err)
	switch {
	case c.proxyStatus == http.StatusProxyAuthRequired:
		return found(Failed, "%s wants a user name and password (HTTP 407)", c.proxy.Host).
			mend("put them in the proxy's URL, as in http://USER:PASSWORD@HOST:PORT")
	case c.proxyStatus != 0:
		return found(Failed, "%s will not connect to %s (HTTP %d)", c.proxy.Host, c.url.Host, c.proxyStatus).
			mend("check the URL, have the proxy allow that host, or list the host in NO_PROXY")
	case op != nil && (op.Op == "proxyconnect" || strings.HasPrefix(op.Op, "socks")):
		return found(Failed, "cannot connect through %s: %v", c.proxy.Host, op.Err).
			mend("correct the proxy setting or HTTPS_PROXY, or set proxy to none")
	}
	return found(OK, "through %s", c.proxy.Host)
}

func (e *exam) connect(context.Context) Step {
	switch c := &e.contact; {
	case c.url == nil:
		return noAddress()
	case c.err != nil && !c.beganTLS && !c.connected:
		return found(Failed, "%v", c.err).mend("check the URL's host and port, that the server runs, and whether it takes a VPN or a proxy")
	default:
		return found(OK, "reached %s", c.url.Host)
	}
}

func (e *exam) tls(context.Context) Step {
	c := &e.contact
	switch {
	case c.url == nil:
		return noAddress()
	case c.url.Scheme != "https":
		return found(Skipped, "the URL is plain HTTP")
	case !c.connected:
		return found(Failed, "%v", c.err).mend("%s", tlsRemedy(c.err))
	}
	cert := c.tls.PeerCertificates[0]
	return found(OK, "%s; the certificate is from %s, until %s", tls.VersionName(c.tls.Version), signer(cert), cert.NotAfter.Format(time.DateOnly))
}

func tlsRemedy(err error) string {
	refused, ok := errors.AsType[*tls.CertificateVerificationError](err)
	invalid, _ := errors.AsType[x509.CertificateInvalidError](err)
	switch {
	case is[tls.RecordHeaderError](err):
		return "that port does not speak TLS; correct the port, or use http://"
	case !ok:
		return "check the port, and that the server or a firewall on the way allows TLS 1.2 or later"
	case is[x509.HostnameError](err):
		return "use a host name that the certificate is for"
	case invalid.Reason == x509.Expired:
		return "check this machine's clock; if it is right, the server needs a new certificate"
	}
	return "the certificate is from " + signer(refused.UnverifiedCertificates[0]) + "; if you trust that authority, set ca_file to its certificate"
}

func signer(cert *x509.Certificate) string {
	return cmp.Or(cert.Issuer.CommonName, strings.Join(cert.Issuer.Organization, ", "), "an unnamed authority")
}
