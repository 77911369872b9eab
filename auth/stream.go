package auth

import (
	"errors"
	"io"
	"net/http"
	"time"
)

var errStreamLoggedOut = errors.New("a logout ended the stream")

// subscribes reports whether req opens a stream with no end of its own. The reply
// to a call is not one: the call has run, and its result should arrive.
func subscribes(req *http.Request) bool {
	return req.Method == http.MethodGet || req.Header.Get("Mcp-Method") == "subscriptions/listen"
}

// A subscriber is a transport whose responses end with a logout. Most servers
// check a token only as a stream opens.
type subscriber struct {
	source *Source
	next   http.RoundTripper
}

func (t subscriber) RoundTrip(req *http.Request) (*http.Response, error) {
	prior := t.source.lastLogout()
	resp, err := t.next.RoundTrip(req)
	if err == nil {
		resp.Body = &subscription{resp.Body, t.source, prior}
	}
	return resp, err
}

// A subscription is a response's body that yields nothing after a logout. It looks
// for one as data arrives, so a quiet stream costs nothing.
type subscription struct {
	io.ReadCloser
	source      *Source
	priorLogout time.Time // only compared for equality, as clocks jump
}

func (b *subscription) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if n > 0 && !b.source.lastLogout().Equal(b.priorLogout) {
		return 0, errStreamLoggedOut
	}
	return n, err
}
