package bridge

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// Hosts drop a server that takes 5 to 10 seconds to start. Both limits count
// from the first request that has gone without a real answer.
const (
	handshakeDeadline = 3500 * time.Millisecond
	listDeadline      = 7500 * time.Millisecond
	// pagedDeadline is for a list whose first page came too late last time. Memory
	// cannot stand in with a page, so only waiting gets the host any further.
	pagedDeadline = 45 * time.Second
	// lateDeadline is what a request gets that comes after its limit.
	lateDeadline = 200 * time.Millisecond
	// errandPatience is the age from which an errand gives way to a new one of its
	// method. The server may have lost the request.
	errandPatience = time.Minute
)

// standby waits for a person or an unreachable server on behalf of each request.
// Where the host would not wait that long it stands in for the server, lets the
// request go on, and tells the host once there is a better answer.
type standby struct {
	*env
	dialer *dialer

	guessed   atomic.Bool           // the host was told of capabilities that the server may lack
	abandoned atomic.Bool           // a stand-in answer is out, and nothing is still trying to better it
	elicited  atomic.Bool           // a modern host was sent a sign-in elicitation
	obstacle  atomic.Pointer[error] // how the latest try of an errand ended
	latePages sync.Map              // the list methods that get pagedDeadline once

	mu        sync.Mutex
	since     time.Time          // when the host began to go without real answers
	lost      time.Duration      // before the clock could first be started
	errands   map[string]*errand // by method: those that go on after a stand-in answer
	listeners map[*listener]struct{}
	promised  []byte    // the capabilities in a stand-in handshake
	missed    []feature // announced while no listener was open
}

// An errand is a request that may outlive the answer that the host got for it.
type errand struct {
	req    *message
	began  time.Time
	cancel context.CancelCauseFunc
	stuck  chan struct{} // signalled when waiting has become pointless
	done   chan struct{}
	reply  *message
	err    error
}

func newStandby(d *dialer) *standby {
	return &standby{env: d.env, dialer: d, lost: d.memory.loadTime, errands: map[string]*errand{}, listeners: map[*listener]struct{}{}}
}

func (s *standby) call(ctx context.Context, req *message, emit sink) (*message, error) {
	f, _ := listOf(req.Method)
	switch {
	case s.Direct && s.dialer.hostEra() != eraUnknown: // a ping may come before the opening that a connection needs
		return s.dialer.call(ctx, req, emit)
	case req.Method == methodPing && !s.dialer.connected():
		return s.ownResult(req, rawjson.Object()), nil
	case isHandshake(req.Method) || req.Method == methodSetLevel || req.Method == methodPing:
		return s.callBy(ctx, req, emit, handshakeDeadline)
	case f != "" && rawjson.Text(req.Params, "cursor") == "":
		if _, late := s.latePages.LoadAndDelete(req.Method); late {
			return s.callBy(ctx, req, emit, pagedDeadline)
		}
		return s.callBy(ctx, req, emit, listDeadline)
	case req.Method == methodListen:
		return s.listen(ctx, req, emit)
	case callsSignInTool(req):
		return s.signInTool(req), nil
	}
	req, declined := s.takeSignInResponse(req)
	try := func() (*message, error) { return s.try(ctx, req, emit) }
	var reply *message
	var err error
	if declined {
		reply, err = try()
	} else {
		reply, err = persist(ctx, try)
	}
	if signIn, ok := errors.AsType[*SignInError](err); ok {
		return s.signInRequired(req, signIn, !declined && !is[finalError](err)), nil
	}
	return reply, err
}

// try sends req once, and remembers what a later run may need of the reply.
func (s *standby) try(ctx context.Context, req *message, emit sink) (*message, error) {
	reply, err := s.dialer.call(ctx, req, emit)
	if s.guessed.Load() && unknownMethod(reply, err) {
		if result := nothingFor(req.Method); result != nil {
			return s.ownResult(req, result), nil
		}
	}
	if err == nil && reply.Error == nil {
		s.memory.observe(req, reply.Result)
		if s.abandoned.Load() && s.abandoned.Swap(false) {
			s.announce(features()...)
		}
	}
	return reply, err
}

func unknownMethod(reply *message, err error) bool {
	refusal, ok := errors.AsType[*serverError](err)
	return ok && refusal.code() == codeUnknownMethod || err == nil && jsonrpc.Code(reply.Error) == codeUnknownMethod
}

// callBy returns the server's answer if it comes within limit, and else a stand-in.
func (s *standby) callBy(ctx context.Context, req *message, emit sink, limit time.Duration) (*message, error) {
	timer := time.NewTimer(s.timeLeft(req, limit))
	defer timer.Stop()
	if req.Method == methodSetLevel || req.Method == methodInitialize {
		s.recall(req.Method) // the older one must not land after this one
	}
	e := s.dispatch(req, emit)
	select {
	case <-e.done:
		if !retriable(e.err) {
			return e.reply, e.err
		}
	case <-ctx.Done():
		e.cancel(context.Cause(ctx))
		if !isHandshake(req.Method) { // a host that gives up on one opening tries another, on the same clock
			s.stopClock()
		}
		return nil, context.Cause(ctx)
	case <-e.stuck:
	case <-timer.C:
	}
	if req.Method == methodDiscover && s.dialer.hostEra() == eraLegacy {
		e.cancel(nil)
		return nil, errSuperseded
	}
	s.Logger.Info("answering for the server, which is not ready", "method", req.Method)
	reply := s.standIn(req)
	s.followUp(e, reply)
	return reply, nil
}

// timeLeft starts the clock if it is not running, and returns what is left of limit.
func (s *standby) timeLeft(req *message, limit time.Duration) time.Duration {
	if req.Method == methodPing {
		return limit
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.since.IsZero() {
		s.since, s.lost = time.Now().Add(-s.lost), 0
	}
	return max(limit-time.Since(s.since), lateDeadline)
}

func (s *standby) stopClock() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.since = time.Time{}
}

// dispatch sends req on a goroutine of its own, so that no deadline depends on the round tripper returning.
func (s *standby) dispatch(req *message, emit sink) *errand {
	ctx, cancel := context.WithCancelCause(s.life)
	e := &errand{req: req, began: time.Now(), cancel: cancel, stuck: make(chan struct{}, 1), done: make(chan struct{})}
	relay := func(m *message) {
		if m.IsRequest() { // the server waits for the answer even if the host has had its own
			s.out.write(m.Raw)
		} else {
			emit(m)
		}
	}
	s.tasks.run(func() {
		defer cancel(nil)
		defer close(e.done)
		e.reply, e.err = persevere(ctx, func() (*message, error) {
			reply, err := s.try(ctx, req, relay)
			if err != nil && s.awaitsDiscovery() {
				err = harmless(err)
			}
			if ctx.Err() == nil && !errors.Is(err, errSuperseded) {
				s.obstacle.Store(&err)
			}
			if needsPerson(err) && len(e.stuck) == 0 {
				e.stuck <- struct{}{}
			}
			return reply, err
		})
		if ctx.Err() == nil && !retriable(e.err) && !errors.Is(e.err, errSuperseded) {
			s.stopClock()
		}
	})
	return e
}

// awaitsDiscovery reports whether the server has yet to answer a modern host's
// opening. No handshake holds that host's other requests back meanwhile.
func (s *standby) awaitsDiscovery() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.errands[methodDiscover] != nil
}

// recall ends the errand for a method, if there is one.
func (s *standby) recall(method string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.errands[method]; e != nil {
		e.cancel(nil)
		delete(s.errands, method)
	}
}

// followUp lets e go on after the host got the answer given, unless its like began a short while ago.
func (s *standby) followUp(e *errand, given *message) {
	method := e.req.Method
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.errands[method]
	if method == methodPing || old != nil && time.Since(old.began) < errandPatience {
		e.cancel(nil)
		return
	}
	if old != nil {
		old.cancel(nil)
	}
	s.errands[method] = e
	s.tasks.run(func() {
		<-e.done
		s.mu.Lock()
		current := s.errands[method] == e
		if current {
			delete(s.errands, method)
		}
		s.mu.Unlock()
		if current {
			s.correct(e, given)
		}
	})
}

// correct tells the host what changed, now that e is done.
func (s *standby) correct(e *errand, given *message) {
	f, key := listOf(e.req.Method)
	switch {
	case e.req.Method == methodSetLevel || errors.Is(e.err, errSuperseded) || s.life.Err() != nil:
	case e.err != nil || e.reply.Error != nil:
		s.Logger.Warn("the server is still not ready; the next request will try again", "method", e.req.Method, "error", e.err)
		s.abandon(e.err)
	case f == "":
		s.announce(features()...)
	case rawjson.Text(e.reply.Result, "nextCursor") != "":
		s.latePages.Store(e.req.Method, true)
		s.announce(f)
	case !bytes.Equal(rawjson.Get(e.reply.Result, key), rawjson.Get(given.Result, key)):
		s.announce(f)
	}
}

// abandon leaves a stand-in answer to the host's next request, and prompts one
// if err is mended first.
func (s *standby) abandon(err error) {
	s.abandoned.Store(true)
	if notSent, ok := errors.AsType[*NotSentError](err); ok && notSent.Changed != nil {
		select {
		case <-notSent.Changed:
			if s.abandoned.Swap(false) {
				s.announce(features()...)
			}
		case <-s.life.Done():
		}
	}
}
