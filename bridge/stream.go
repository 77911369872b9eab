package bridge

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/bridge/internal/frame"
	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// drainTimeout is how long a finished reply gets to reach its end, which lets
// its connection be used again.
const drainTimeout = time.Second

// A stream reads the messages in one HTTP reply, be it JSON or an event stream.
type stream struct {
	*env
	ctx    context.Context // of the HTTP request, which outlives the caller's while it drains
	cancel context.CancelCauseFunc
	detach func() bool
	stall  time.Duration
	timer  *time.Timer

	resp    *http.Response
	url     *url.URL // after redirects
	events  *frame.Events
	queue   []*message
	atEOF   bool
	drained bool // every message has been read
}

func newStream(caller context.Context, e *env, stall time.Duration) *stream {
	s := &stream{env: e, stall: stall}
	s.ctx, s.cancel = context.WithCancelCause(context.WithoutCancel(caller))
	s.detach = context.AfterFunc(caller, func() { s.cancel(context.Cause(caller)) })
	return s
}

func stalled(limit time.Duration) error {
	return fail(codeBroken, "the server was silent for %v, so the request may or may not have run", limit)
}

// arm starts the stall timer. It runs only while the bridge waits for the
// server, so that a slow host does not count as a silent server.
func (s *stream) arm() {
	switch {
	case s.stall <= 0:
	case s.timer == nil:
		s.timer = time.AfterFunc(s.stall, func() { s.cancel(stalled(s.stall)) })
	default:
		s.timer.Reset(s.stall)
	}
}

func (s *stream) disarm() {
	if s.timer != nil {
		s.timer.Stop()
	}
}

// Read reads the body.
func (s *stream) Read(p []byte) (int, error) {
	s.arm()
	n, err := s.resp.Body.Read(p)
	s.disarm()
	s.atEOF = errors.Is(err, io.EOF)
	return n, err
}

func (s *stream) isEvents() bool {
	contentType := s.resp.Header.Get("Content-Type")
	return len(contentType) >= len(typeEvents) && strings.EqualFold(contentType[:len(typeEvents)], typeEvents)
}

// resumeAt makes s an event stream that continues from a position.
func (s *stream) resumeAt(from frame.Position) { s.events = frame.NewEvents(s, s.MaxMessageSize, from) }

// next returns the next message, or io.EOF after the last.
func (s *stream) next() (*message, error) {
	for len(s.queue) == 0 {
		f, err := s.nextFrame()
		if err != nil {
			return nil, err
		}
		s.queue, _ = f.Parse()
	}
	m := s.queue[0]
	s.queue[0], s.queue = nil, s.queue[1:]
	return m, nil
}

func (s *stream) nextFrame() (frame.Frame, error) {
	if s.drained {
		return frame.Frame{}, io.EOF
	}
	if s.events == nil && s.isEvents() {
		s.resumeAt(frame.Position{})
	}
	if s.events == nil {
		s.drained = true
		return frame.ReadAll(s, s.resp.ContentLength, s.MaxMessageSize)
	}
	for {
		if event, err := s.events.Next(); err != nil || event.Name == "message" {
			return event.Frame, err
		}
	}
}

// await reads up to the response to the request with the given id, and hands
// every other message to other.
func (s *stream) await(id []byte, other sink) (*message, error) {
	for {
		m, err := s.next()
		if err != nil {
			return nil, s.unanswered(err)
		}
		switch {
		case m.IsResponse() && answers(m, id):
			return s.replyTo(id, m)
		case s.events == nil && m.Fault != nil && m.ID == nil: // such as a web page, which unanswered reports
		default:
			other(m)
		}
	}
}

// answers reports whether a response that came on the stream of the request
// with the given id is meant for it. Servers send errors without an id, and
// those written in JavaScript round an id beyond 2^53.
func answers(m *message, id []byte) bool {
	if m.ID == nil || jsonrpc.Key(m.ID) == jsonrpc.Key(id) {
		return true
	}
	got, err1 := strconv.ParseFloat(string(m.ID), 64)
	want, err2 := strconv.ParseFloat(string(id), 64)
	return err1 == nil && err2 == nil && got == want
}

// replyTo makes the server's response fit to pass on under id.
func (e *env) replyTo(id []byte, m *message) (*message, error) {
	switch {
	case errors.Is(m.Fault, jsonrpc.ErrTooLarge):
		return nil, faultError(m.Fault, e.MaxMessageSize)
	case m.Fault != nil:
		return nil, fail(codeBadReply, "the server's reply is unusable: %v", m.Fault)
	case string(m.ID) != string(id):
		return m.With(rawjson.F("id", id)), nil
	}
	return m, nil
}

// unanswered explains a reply that ended with err before it held a response.
func (s *stream) unanswered(err error) error {
	switch {
	case errors.Is(err, jsonrpc.ErrTooLarge):
		return faultError(err, s.MaxMessageSize)
	case errors.Is(err, io.EOF) && s.events == nil:
		return fail(codeBadReply, "the server answered HTTP %d with no JSON-RPC response (content type %q); check that the URL is its MCP endpoint",
			s.resp.StatusCode, printable(s.resp.Header.Get("Content-Type")))
	}
	return cmp.Or(context.Cause(s.ctx), broken(err))
}

// finish reads the rest of the reply without making the caller wait, and hands
// any messages in it to rest, which may be nil.
func (s *stream) finish(rest sink) {
	s.detach()
	if s.atEOF && s.events == nil && len(s.queue) == 0 || s.resp.Body == http.NoBody {
		s.abort()
		return
	}
	s.tasks.run(func() {
		defer time.AfterFunc(drainTimeout, func() { s.cancel(nil) }).Stop()
		defer context.AfterFunc(s.life, func() { s.cancel(nil) })()
		defer s.abort()
		for m, err := s.next(); err == nil; m, err = s.next() {
			if rest != nil {
				rest(m)
			}
		}
	})
}

// abort drops the reply, and its connection unless it was read to the end.
func (s *stream) abort() {
	s.detach()
	s.cancel(nil)
	if s.resp != nil {
		s.resp.Body.Close()
	}
	if s.events != nil {
		s.events.Release()
	}
}
