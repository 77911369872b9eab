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

	"github.com/mcpobo/mcpobo/bridge"
)

// frameServer starts an HTTP/2 server that has respond reply to each whole request.
func frameServer(t *testing.T, respond func(f *http2.Framer, stream uint32) error) *httptest.Server {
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
				err = respond(f, data.StreamID)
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

// answer writes a result for request 1.
func answer(f *http2.Framer, stream uint32) error {
	var block bytes.Buffer
	// The frame that follows tells of a failure.
	_ = hpack.NewEncoder(&block).WriteField(hpack.HeaderField{Name: ":status", Value: "200"})
	_ = f.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: block.Bytes(), EndHeaders: true})
	return f.WriteData(stream, true, []byte(`{"id":1,"result":{}}`))
}

// A gateway resets a stream with PROTOCOL_ERROR when the reply of the server behind
// it is malformed, and so after the call ran. Left to itself, net/http sends it again.
func TestHTTP2RepeatsOnlyWhatDidNotRun(t *testing.T) {
	reset := func(code http2.ErrCode) func(*http2.Framer, uint32) error {
		return func(f *http2.Framer, stream uint32) error { return f.WriteRSTStream(stream, code) }
	}
	for name, test := range map[string]struct {
		first    func(*http2.Framer, uint32) error
		code     string
		arrivals int32
	}{
		"a protocol error": {reset(http2.ErrCodeProtocol), "-31005", 1},
		"a refused stream": {reset(http2.ErrCodeRefusedStream), "", 2},
		"a shutdown":       {func(f *http2.Framer, _ uint32) error { return f.WriteGoAway(0, http2.ErrCodeNo, nil) }, "", 2},
	} {
		t.Run(name, func(t *testing.T) {
			var arrivals atomic.Int32
			ts := frameServer(t, func(f *http2.Framer, stream uint32) error {
				if arrivals.Add(1) == 1 {
					return test.first(f, stream)
				}
				return answer(f, stream)
			})
			// What is remembered of the server makes the call the first request.
			known := &memory{blob: []byte(`{"version":1,"verdict":{"modern":true}}`)}
			h := start(t, bridge.Options{URL: ts.URL, RoundTripper: ts.Client().Transport, Memory: known})
			h.ask(callTool(1, "echo", meta), "id", "1", "error.code", test.code)
			if got := arrivals.Load(); got != test.arrivals {
				t.Errorf("the call arrived %d times, want %d", got, test.arrivals)
			}
		})
	}
}
