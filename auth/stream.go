package auth

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

var errStreamLoggedOut = errors.New("a logout ended the stream")

// A subscription is the body of an event stream that yields nothing after a logout.
// Most servers check a token only as a stream opens. It looks for a logout as data
// arrives and as requests go out, so an idle source costs nothing.
type subscription struct {
	io.ReadCloser
	source      *Source
	get         *url.URL  // what was asked for; nil for a POST
	priorLogout time.Time // only compared for equality, as clocks jump

	checked atomic.Pointer[held] // the source's when a request last found no logout
	ended   atomic.Bool
}

// newSubscription returns nil unless req may open a stream with no end of its own.
// The reply to a call is not one: the call has run, and its result should arrive.
// It must come before the choice of a token, or it could miss that token's logout.
func (s *Source) newSubscription(req *http.Request) *subscription {
	switch {
	case req.Method == http.MethodGet:
		return &subscription{source: s, get: req.URL, priorLogout: s.lastLogout()}
	case req.Header.Get("Mcp-Method") == "subscriptions/listen":
		return &subscription{source: s, priorLogout: s.lastLogout()}
	}
	return nil
}

// attach makes b the body of resp, if that is an event stream.
func (b *subscription) attach(resp *http.Response) {
	if strings.HasPrefix(strings.ToLower(resp.Header.Get("Content-Type")), "text/event-stream") {
		b.ReadCloser, resp.Body = resp.Body, b
		b.source.subscriptions.Store(b, nil)
	}
}

func (b *subscription) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if b.endIfLoggedOut() {
		return 0, errStreamLoggedOut
	}
	return n, err
}

func (b *subscription) Close() error {
	defer b.source.subscriptions.Delete(b)
	return b.ReadCloser.Close()
}

// endIfLoggedOut reports whether a logout has ended b, and then interrupts its reader.
func (b *subscription) endIfLoggedOut() bool {
	at, err := b.source.logoutNote(b.source.key).read()
	if err == nil && !at.Equal(b.priorLogout) && !b.ended.Swap(true) {
		b.ReadCloser.Close()
	}
	return b.ended.Load()
}

// endSubscriptions ends the streams that date from before a logout. It holds req
// back if its reply may be due on one of them, until the caller has closed that:
// over HTTP+SSE a message goes to another address than the stream's, and the
// server would run it and answer nobody.
func (s *Source) endSubscriptions(req *http.Request) (err error) {
	h := s.held.Load()
	for key := range s.subscriptions.Range {
		b := key.(*subscription)
		switch {
		case b.checked.Load() == h && !b.ended.Load(): // a logout changes the record
		case !b.endIfLoggedOut():
			b.checked.Store(h)
		case req.Method == http.MethodPost && b.get != nil && req.URL.String() != b.get.String():
			err = &oauth.OutageError{Err: errors.New("a logout ended the stream on which the reply would come")}
		}
	}
	return err
}
