package bridge

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpobo/mcpobo/bridge/internal/frame"
	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// errSessionLost ends a session that the server no longer knows.
var errSessionLost = errors.New("the server lost the session")

// A session is one conversation with a legacy server, over Streamable HTTP or
// HTTP+SSE. It is never revived: the dialer replaces one that ends.
type session struct {
	*env
	ctx         context.Context // ends with the session
	end         context.CancelCauseFunc
	unsolicited sink // takes what belongs to no request

	// These are settled by the handshake.
	postURL     *url.URL
	oneStream   bool // HTTP+SSE: every reply comes on the GET stream
	id, version atomic.Value
	ready       atomic.Bool
	heard       atomic.Int64 // when the one stream last spoke, in Unix nanoseconds

	mu      sync.Mutex
	waiting map[string]*waiter
}

// A waiter is a request whose response may come on any of the session's streams.
type waiter struct {
	reply     chan *message
	interrupt context.CancelCauseFunc
}

func newSession(ctx context.Context, e *env) *session {
	s := &session{env: e, postURL: e.endpoint, waiting: map[string]*waiter{}}
	s.ctx, s.end = context.WithCancelCause(ctx)
	return s
}

// handshake opens the session with an initialize request, and returns its result.
// No other request is sent before the server has accepted notifications/initialized.
func (s *session) handshake(ctx context.Context, initialize *message) ([]byte, error) {
	reply, err := s.call(ctx, initialize, s.unsolicited)
	if err != nil {
		return nil, err
	}
	if reply.Error != nil {
		return nil, refusedBy(reply)
	}
	if version := rawjson.Text(reply.Result, "protocolVersion"); version == printable(version) {
		s.version.Store(version)
	}
	// A server that only dislikes the notification may well serve requests.
	if err := s.send(ctx, jsonrpc.NewRequest(nil, noteInitialized, nil)); err != nil {
		if err = harmless(err); retriable(err) || !is[*serverError](err) {
			return nil, err
		}
		s.Logger.Warn("the server refused notifications/initialized", "error", err)
	}
	s.ready.Store(true)
	if !s.oneStream {
		s.tasks.run(s.listen)
	}
	if s.PingInterval > 0 {
		s.tasks.run(s.keepAlive)
	}
	return reply.Result, nil
}

func (s *session) header() http.Header {
	h := make(http.Header, 6)
	if id, _ := s.id.Load().(string); id != "" {
		h[headerSession] = []string{id}
	}
	if version, _ := s.version.Load().(string); version != "" {
		h[headerVersion] = []string{version}
	}
	return h
}

func (s *session) call(ctx context.Context, req *message, emit sink) (*message, error) {
	if s.ctx.Err() != nil {
		return nil, staleError{context.Cause(s.ctx)}
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	callCtx, interrupt := context.WithCancelCause(ctx)
	defer interrupt(nil)
	w := &waiter{make(chan *message, 1), interrupt}
	key := jsonrpc.Key(req.ID)
	s.mu.Lock()
	s.waiting[key] = w
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.waiting[key] == w {
			delete(s.waiting, key)
		}
	}()

	var reply *message
	var err error
	if s.oneStream {
		err = s.postAndWait(callCtx, req)
	} else {
		reply, err = s.postAndRead(callCtx, req, emit)
	}
	if err == nil {
		return reply, nil
	}
	select {
	case reply := <-w.reply:
		return s.replyTo(req.ID, reply)
	default:
	}
	if req.Method != methodInitialize && (ctx.Err() != nil || hasCode(err, codeBroken)) {
		s.cancel(req.ID, context.Cause(ctx))
	}
	return nil, err
}

// cancel tells the server that nobody waits for a request any more, which a
// legacy server does not conclude from a closed connection.
func (s *session) cancel(id []byte, cause error) {
	var params []byte
	if cancelled, ok := errors.AsType[*cancelledError](cause); ok {
		params = cancelled.params
	}
	s.sendLater(jsonrpc.NewRequest(nil, noteCancelled, rawjson.With(params, field("requestId", id))))
}

// openEvents opens or resumes an event stream.
func (s *session) openEvents(ctx context.Context, from frame.Position, stall time.Duration) (*stream, error) {
	x := s.wire.get(s.header(), from.LastID)
	x.stall = stall
	st, err := s.wire.open(ctx, x)
	if err != nil {
		return nil, err
	}
	if !st.isEvents() {
		st.abort()
		return nil, fail(codeBadReply, "the server answered a GET with no event stream")
	}
	st.resumeAt(from)
	return st, nil
}

// pump dispatches the messages of a stream that belongs to no request, until it ends.
func (s *session) pump(st *stream) error {
	defer st.abort()
	for {
		m, err := st.next()
		if err != nil {
			return broken(err)
		}
		s.heard.Store(time.Now().UnixNano())
		s.dispatch(m, s.unsolicited)
	}
}

// dispatch routes a message from the server that its reader does not wait for.
func (s *session) dispatch(m *message, emit sink) {
	switch {
	case m.IsResponse(), m.Method == "" && m.ID != nil: // a faulty response ends the wait too
		if w := s.takeWaiter(m); w != nil {
			w.reply <- m
			w.interrupt(nil)
		}
	case m.Fault != nil:
		s.Logger.Warn("dropped a message from the server", "reason", m.Fault)
		if m.IsRequest() {
			s.sendLater(s.errorReply(m.ID, faultError(m.Fault, s.MaxMessageSize)))
		}
	case m.Method == methodPing && m.IsRequest() && !s.ready.Load():
		s.sendLater(emptyResult(m.ID))
	default:
		emit(m)
	}
}

// takeWaiter returns the request that a response answers, or nil.
func (s *session) takeWaiter(m *message) *waiter {
	s.mu.Lock()
	defer s.mu.Unlock()
	key := jsonrpc.Key(m.ID)
	// On the one stream nothing else would ever end the wait.
	if s.waiting[key] == nil && s.oneStream {
		key = guessRequest(m, slices.Collect(maps.Keys(s.waiting)))
	}
	w := s.waiting[key]
	delete(s.waiting, key)
	return w
}

func (s *session) send(ctx context.Context, m *message) error {
	return s.checkLost(s.wire.deliver(ctx, s.wire.post(s.postURL, s.header(), m)))
}

// sendLater sends a message of the bridge's own without making the caller wait.
// One that is under way when the run ends gets the time that the DELETE gets.
func (s *session) sendLater(m *message) {
	if s.ctx.Err() != nil {
		return
	}
	s.tasks.run(func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(s.ctx), outagePatience)
		defer cancel()
		defer context.AfterFunc(s.ctx, func() {
			sleep(ctx, exitGrace/2)
			cancel()
		})()
		if err := s.send(ctx, m); err != nil {
			s.Logger.Debug("a message did not reach the server", "method", m.Method, "error", err)
		}
	})
}

// forgotten reports whether a refusal means that the server no longer knows the
// session. The protocol says 404; servers modelled on the TypeScript SDK's examples say 400.
// The Go SDK says 403 once the token is another user's.
func (s *session) forgotten(refusal *serverError) bool {
	if id, _ := s.id.Load().(string); id == "" && !s.oneStream || !s.ready.Load() {
		return false
	}
	if refusal.status == http.StatusNotFound {
		return refusal.code() != codeUnknownMethod
	}
	return (refusal.status == http.StatusBadRequest || refusal.status == http.StatusForbidden) && refusal.code() != codeInvalidParams &&
		strings.Contains(strings.ToLower(refusal.reason), "session")
}

// checkLost ends the session if err shows that it is gone.
func (s *session) checkLost(err error) error {
	refusal, ok := errors.AsType[*serverError](err)
	if ok && (s.forgotten(refusal) || s.ready.Load() && refusal.code() == codeUnsupportedVersion) {
		s.end(errSessionLost)
		return staleError{err}
	}
	return err
}

func (s *session) keepAlive() {
	for sleep(s.ctx, s.PingInterval) {
		ctx, cancel := context.WithTimeout(s.ctx, max(s.PingInterval, outagePatience))
		_, err := s.call(ctx, jsonrpc.NewRequest(s.newID(), methodPing, nil), s.unsolicited)
		cancel()
		if is[*SignInError](err) {
			new(pacer).pause(s.ctx, err)
		}
	}
}

// close ends the session, and asks the server to forget it.
func (s *session) close() {
	s.end(nil)
	if id, _ := s.id.Load().(string); id == "" || errors.Is(context.Cause(s.ctx), errSessionLost) {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(s.ctx), exitGrace)
	defer cancel()
	if err := s.wire.deliver(ctx, exchange{method: http.MethodDelete, url: s.endpoint, header: s.header()}); err != nil {
		s.Logger.Debug("the session was not deleted", "error", err)
	}
}
