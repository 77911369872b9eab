package bridge

import (
	"bytes"
	"io"
	"net/http"
	"slices"
	"strings"
)

// setBody gives req a body, which rt can have again unless it is net/http's own
// transport and may speak HTTP/2. That one repeats a request whose stream is reset
// with PROTOCOL_ERROR, which a gateway may send after the request has run.
func setBody(req *http.Request, body []byte, rt http.RoundTripper) {
	req.Body, req.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	if _, bare := rt.(*http.Transport); !bare || req.URL.Scheme != "https" {
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
	}
}

// unprocessed reports whether net/http gave up on a request that surely did not
// run (for HTTP/2, see RFC 9113, section 8.7). It exports none of these errors.
func unprocessed(err error) bool {
	return slices.ContainsFunc([]string{
		"cannot retry err [http2: Transport received Server's graceful shutdown GOAWAY]",
		"; REFUSED_STREAM; received from peer] after Request.Body was written",
		"net/http: cannot rewind body after connection loss",
		"net/http: TLS handshake timeout",
		"http: server closed idle connection",
	}, func(text string) bool { return strings.Contains(err.Error(), text) })
}
