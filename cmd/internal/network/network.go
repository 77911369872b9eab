// Package network builds the HTTP transport that every request of mcpobo takes,
// whether to a server or to a provider.
package network

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"runtime"
	"time"
)

const (
	defaultConnectTimeout = 10 * time.Second
	maxCAFile             = 8 << 20

	// maxIdle is generous, so that a burst of calls over HTTP/1 finds its
	// connections again.
	maxIdle = 512
)

// Options say how to reach the network. The zero value follows the environment.
type Options struct {
	CAFiles []string // PEM files of authorities to trust besides the system's
	Proxy   string   // a URL; empty to follow HTTPS_PROXY and NO_PROXY
	Direct  bool     // use no proxy
	IPv4    bool     // use no IPv6

	ConnectTimeout time.Duration // 10 seconds by default
	HeadersTimeout time.Duration // none by default: a tool may take hours to answer
}

// NewTransport returns a transport with no limit on how long a reply may take.
func NewTransport(opts Options) (*http.Transport, error) {
	roots, err := loadRoots(opts.CAFiles)
	if err != nil {
		return nil, err
	}
	timeout := cmp.Or(opts.ConnectTimeout, defaultConnectTimeout)
	dialer := &net.Dialer{Timeout: timeout}
	t := &http.Transport{
		Proxy: http.ProxyFromEnvironment,
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			if opts.IPv4 {
				network = "tcp4"
			}
			return dialer.DialContext(ctx, network, address)
		},
		OnProxyConnectResponse: checkTunnel,
		TLSClientConfig:        &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout:    timeout,
		ResponseHeaderTimeout:  opts.HeadersTimeout,
		MaxResponseHeaderBytes: 1 << 20,
		MaxIdleConnsPerHost:    maxIdle,
		IdleConnTimeout:        90 * time.Second,
		ForceAttemptHTTP2:      true,
		// A connection that died while the laptop slept would take every call with it.
		HTTP2: &http.HTTP2Config{SendPingTimeout: 45 * time.Second, PingTimeout: 15 * time.Second},
	}
	switch {
	case opts.Direct:
		t.Proxy = nil
	case opts.Proxy != "":
		proxy, err := url.Parse(opts.Proxy)
		if err != nil {
			return nil, errors.New("proxy is not a URL") // the parser would quote its password
		}
		t.Proxy = http.ProxyURL(proxy)
	}
	return t, nil
}

// WarmRoots reads the system's authorities, which on Linux takes longer than all
// the rest of a start. Run in the background, it keeps the first handshake from waiting.
func WarmRoots() {
	_, _ = x509.SystemCertPool() // the handshake reports a failure
}

// checkTunnel reports a proxy's refusal as a failure to connect, which tells a
// caller that its request was not sent.
func checkTunnel(_ context.Context, _ *url.URL, _ *http.Request, resp *http.Response) error {
	if resp.StatusCode == http.StatusOK {
		return nil
	}
	return &net.OpError{Op: "proxyconnect", Net: "tcp", Err: fmt.Errorf("the proxy answered HTTP %d %s", resp.StatusCode, http.StatusText(resp.StatusCode))}
}

// loadRoots returns nil for the system's roots, which are then loaded only if needed.
func loadRoots(files []string) (*x509.CertPool, error) {
	// Go reads SSL_CERT_FILE by itself on the other systems.
	if file := os.Getenv("SSL_CERT_FILE"); file != "" && (runtime.GOOS == "darwin" || runtime.GOOS == "windows") {
		files = append([]string{file}, files...)
	}
	if len(files) == 0 {
		return nil, nil
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool() // a container may have none
	}
	for _, file := range files {
		if err := addRoots(roots, file); err != nil {
			return nil, fmt.Errorf("reading certificate authorities: %w; check ca_file", err)
		}
	}
	return roots, nil
}

func addRoots(roots *x509.CertPool, path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxCAFile+1))
	switch {
	case err != nil:
		return err
	case len(data) > maxCAFile:
		return fmt.Errorf("%s is larger than the limit of 8 MiB", path)
	case roots.AppendCertsFromPEM(data):
		return nil
	}
	// Windows exports a certificate as DER.
	cert, err := x509.ParseCertificate(data)
	if err != nil {
		return fmt.Errorf("%s holds no PEM or DER certificate", path)
	}
	roots.AddCert(cert)
	return nil
}
