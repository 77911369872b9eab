package bridge_test

import (
	"bytes"
	"crypto/tls"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// frameServer starts an HTTP/2 server that has answer reply to each whole request.
func frameServer(t *testing.T, answer func(f *http2.Framer, stream uint32) error) *httptest.Server {
	ts := httptest.NewUnstartedServer(nil)
	ts.EnableHTTP2 = true
	ts.Config.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){"h2": func(_ *http.Server, conn *tls.Conn, _ http.Handler) {
		f := http2.NewFramer(conn, conn)
		_, err := io.CopyN(io.Discard, conn, int64(len(http2.ClientPreface)))
		if err == nil {
			err = f.WriteSettings()
		}
		for err == nil {
			var frame http2.Frame
			frame, err = f.ReadFrame()
			if data, ok := frame.(*http2.DataFrame); ok && data.StreamEnded() {
				err = answer(f, data.StreamID)
			}
		}
	}}
	ts.StartTLS()
	t.Cleanup(func() {
		ts.CloseClientConnections()
		ts.Close()
	})
	return ts
}

// answerWith writes a reply of the given status, with a result for request 1.
func answerWith(f *http2.Framer, stream uint32, status string) error {
	var block bytes.Buffer
	// The frame that follows tells of a failure.
	_ = hpack.NewEncoder(&block).WriteField(hpack.HeaderField{Name: ":status", Value: status})
	_ = f.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: block.Bytes(), EndHeaders: true})
	return f.WriteData(stream, true, []byte(`{"id":1,"result":{}}`))
}

// A gateway resets a stream with PROTOCOL_ERROR when the reply of the server behind
// it is malformed, and so after the call ran. Left to itself, net/http sends it again.
func TestHTTP2RepeatsOnlyWhatDidNotRun(t *testing.T) {
	reset := func(code http2.ErrCode) func(*http2.Framer, uint32) error {
		return func(f *http2.Framer, stream uint32) error { return f.WriteRSTStream(stream, code) }
	}
	goAway := func(f *http2.Framer, _ uint32) error { return f.WriteGoAway(0, http2.ErrCodeNo, nil) }
	refuseToken := func(f *http2.Framer, stream uint32) error { return answerWith(f, stream, "401") }
	for name, test := range map[string]struct {
		first    func(*http2.Framer, uint32) error
		withhold bool // GetBody, from net/http
		repeated bool
	}{
		"a protocol error":                  {first: reset(http2.ErrCodeProtocol)},
		"a protocol error, without GetBody": {first: reset(http2.ErrCodeProtocol), withhold: true},
		"a refused stream, without GetBody": {first: reset(http2.ErrCodeRefusedStream), withhold: true, repeated: true},
		"a shutdown, without GetBody":       {first: goAway, withhold: true, repeated: true},
		"a refused token":                   {first: refuseToken, repeated: true},
	} {
		t.Run(name, func(t *testing.T) {
			var arrivals atomic.Int32
			ts := frameServer(t, func(f *http2.Framer, stream uint32) error {
				if arrivals.Add(1) == 1 {
					return test.first(f, stream)
				}
				return answerWith(f, stream, "200")
			})
			s := new(server)
			opts := s.options()
			opts.URL = ts.URL
			opts.RoundTripper = roundTripFunc(func(r *http.Request) (*http.Response, error) {
				if r = r.Clone(r.Context()); r.Body == nil || !isCall(r) {
					return s.RoundTrip(r)
				}
				if test.withhold {
					r.GetBody = nil
				}
				resp, err := ts.Client().Transport.RoundTrip(r)
				if err != nil || resp.StatusCode != http.StatusUnauthorized {
					return resp, err
				}
				resp.Body.Close()
				r = r.Clone(r.Context())
				if r.Body, err = r.GetBody(); err != nil {
					return nil, err
				}
				return ts.Client().Transport.RoundTrip(r)
			})
			code, want := "-31005", int32(1)
			if test.repeated {
				code, want = "", 2
			}
			start(t, opts).greet().ask(callTool(1, "echo"), "id", "1", "error.code", code)
			if got := arrivals.Load(); got != want {
				t.Errorf("the call arrived %d times, want %d", got, want)
			}
		})
	}
}
