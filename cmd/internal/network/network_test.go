package network

import (
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func get(t *testing.T, opts Options, address string) (*http.Response, error) {
	t.Helper()
	transport, err := NewTransport(opts)
	if err != nil {
		return nil, err
	}
	t.Cleanup(transport.CloseIdleConnections)
	return (&http.Client{Transport: transport}).Get(address)
}

func TestCAFileIsTrustedInEitherEncoding(t *testing.T) {
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.EnableHTTP2 = true
	server.StartTLS()
	defer server.Close()
	der := server.Certificate().Raw
	for name, test := range map[string]struct {
		content []byte
		err     string
	}{
		"PEM":  {content: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})},
		"DER":  {content: der},
		"text": {content: []byte("hello"), err: "holds no PEM or DER certificate"},
	} {
		path := filepath.Join(t.TempDir(), "ca")
		if err := os.WriteFile(path, test.content, 0o600); err != nil {
			t.Fatal(err)
		}
		resp, err := get(t, Options{CAFiles: []string{path}}, server.URL)
		if err != nil {
			if test.err == "" || !strings.Contains(err.Error(), test.err) {
				t.Errorf("%s: got %v, want %q", name, err, test.err)
			}
			continue
		}
		resp.Body.Close()
		if test.err != "" || resp.ProtoMajor != 2 {
			t.Errorf("%s: got a reply over %s, want HTTP/2 or the error %q", name, resp.Proto, test.err)
		}
	}
}

func TestProxySetting(t *testing.T) {
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTeapot) }))
	defer proxy.Close()
	for direct, want := range map[bool]int{false: http.StatusTeapot, true: http.StatusNotFound} {
		resp, err := get(t, Options{Proxy: proxy.URL, Direct: direct}, server.URL)
		if err != nil {
			t.Fatal(err)
		}
		resp.Body.Close()
		if resp.StatusCode != want {
			t.Errorf("Direct %v: got status %d, want %d", direct, resp.StatusCode, want)
		}
	}
}
