package bridge

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"slices"
	"strings"
	"sync/atomic"
)

var errReplay = errors.New("the server dropped the request's HTTP/2 stream")

// withBody returns req with a body that can be had again, unless the server may
// have acted on it and has not answered.
//
// Given GetBody, net/http repeats a request whose HTTP/2 stream is reset with
// PROTOCOL_ERROR, which a gateway may send after the request has run. GetBody is
// not told the reason, so this stops the harmless repeat after a GOAWAY too.
func withBody(req *http.Request, body []byte) *http.Request {
	var multiplexed, wrote, answered atomic.Bool // of the latest try
	req = req.WithContext(httptrace.WithClientTrace(req.Context(), &httptrace.ClientTrace{
		GotConn: func(info httptrace.GotConnInfo) {
			conn, ok := info.Conn.(*tls.Conn)
			multiplexed.Store(ok && conn.ConnectionState().NegotiatedProtocol == "h2")
			wrote.Store(false)
			answered.Store(false)
		},
		WroteHeaders:         func() { wrote.Store(true) },
		GotFirstResponseByte: func() { answered.Store(true) },
	}))
	req.Body, req.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	req.GetBody = func() (io.ReadCloser, error) {
		if multiplexed.Load() && wrote.Load() && !answered.Load() {
			return nil, errReplay
		}
		return io.NopCloser(bytes.NewReader(body)), nil
	}
	return req
}

// unprocessed reports whether net/http, for want of GetBody, gave up on a request
// that surely did not run (RFC 9113, section 8.7). It exports none of these errors.
func unprocessed(err error) bool {
	return slices.ContainsFunc([]string{
		"cannot retry err [http2: Transport received Server's graceful shutdown GOAWAY]",
		"; REFUSED_STREAM; received from peer] after Request.Body was written",
		"net/http: cannot rewind body after connection loss",
	}, func(text string) bool { return strings.Contains(err.Error(), text) })
}
