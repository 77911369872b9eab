package bridge

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/mcpobo/mcpobo/bridge/internal/frame"
	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

const (
	// maxInFlight bounds the host's messages that are under way at once.
	maxInFlight = 4096
	// floodPatience is how long a host may go without reading once as many refusals wait for it.
	floodPatience = time.Minute
	// notePatience is how long one notification may hold up those after it.
	notePatience = time.Minute
)

var errFlooded = errors.New("the host keeps sending messages that are refused, and reads no replies")

// A cancelledError is the cause with which the host's notifications/cancelled ends a request.
type cancelledError struct{ params []byte }

func (*cancelledError) Error() string { return "the host cancelled the request" }

// host reads the host's messages, and sees to it that each request has one outcome.
type host struct {
	*env
	dialer  *dialer
	standby *standby

	busy     counter       // what is worth finishing when stdin ends
	lastNote chan struct{} // closed once the latest notification has been sent

	// The outcomes that the reader finds are written by another goroutine, or a
	// host that does not read would keep it from seeing the end of stdin.
	backlog   chan func()
	unwritten counter

	mu       sync.Mutex
	requests map[string]*request
}

// A request is one of the host's that is under way.
type request struct {
	*message
	key    string
	ctx    context.Context
	cancel context.CancelCauseFunc
}

func newHost(e *env) *host {
	d := &dialer{env: e}
	return &host{env: e, dialer: d, standby: newStandby(d), backlog: make(chan func(), maxInFlight), requests: map[string]*request{}}
}

// serve returns once stdin has ended and the calls under way have had their time, or the run ends.
func (h *host) serve(stdin io.Reader) error {
	ended := make(chan error, 1)
	// Nobody waits for this goroutine, because nothing can interrupt its read.
	go func() { ended <- h.read(stdin) }()
	h.tasks.run(h.drain)
	select {
	case err := <-ended:
		grace, cancel := context.WithTimeout(h.life, finishGrace)
		defer cancel()
		h.busy.wait(grace, finishGrace)
		h.unwritten.wait(grace, finishGrace)
		return err
	case <-h.life.Done():
		return nil
	}
}

func (h *host) drain() {
	for {
		select {
		case write := <-h.backlog:
			write()
			h.unwritten.add(-1)
		case <-h.life.Done():
			return
		}
	}
}

// postpone adds to the backlog, waiting for room if it is full.
func (h *host) postpone(write func()) error {
	h.unwritten.add(1)
	select {
	case h.backlog <- write:
	case <-h.life.Done():
	case <-time.After(floodPatience):
		return errFlooded
	}
	return nil
}

func (h *host) read(stdin io.Reader) error {
	lines := frame.NewLines(stdin, h.MaxMessageSize)
	for {
		f, err := lines.Next()
		select {
		case <-h.life.Done():
			return nil
		default:
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("reading from the host: %w", err)
		}
		messages, isBatch := f.Parse()
		respond := h.respond
		if isBatch {
			respond = h.gather(len(messages))
		}
		for _, m := range messages {
			reply, begun := h.receive(m, respond)
			if begun || reply == nil && !isBatch {
				continue
			}
			if err := h.postpone(func() { respond(reply) }); err != nil {
				return err
			}
		}
	}
}

func (h *host) respond(reply *message) {
	if reply != nil {
		h.out.write(reply.Raw)
	}
}

// gather returns a sink that answers a batch once it has the outcomes of all n members.
// The members travel singly, so the server need not know batches.
func (h *host) gather(n int) sink {
	var mu sync.Mutex
	var replies [][]byte
	return func(reply *message) {
		mu.Lock()
		if reply != nil {
			replies = append(replies, reply.Raw)
		}
		n--
		complete := n == 0 && replies != nil
		mu.Unlock()
		if complete {
			h.out.write(rawjson.Array(replies...))
		}
	}
}

// receive handles a message without waiting for the server or the host. It either
// begins a request, whose outcome goes to respond, or returns the reply, if any.
func (h *host) receive(m *message, respond sink) (reply *message, begun bool) {
	err := h.check(m)
	switch {
	case err != nil && m.IsResponse() && m.ID != nil:
		h.forward(h.errorReply(m.ID, err)) // the server waits for some answer
	case err != nil && (m.ID != nil || m.Method == "" || errors.Is(m.Fault, jsonrpc.ErrInvalid)):
		return h.errorReply(m.ID, err), false
	case err != nil:
		h.Logger.Warn("dropped a notification from the host", "reason", err)
	case m.IsRequest():
		if err := h.begin(m, respond); err != nil {
			return h.errorReply(m.ID, err), false
		}
		return nil, true
	case m.Method == noteCancelled:
		h.cancel(m.Params)
	case m.Method != noteInitialized: // each session sends its own
		h.forward(m)
	}
	return nil, false
}

// check says why m must go no further, if so.
func (h *host) check(m *message) error {
	if m.Fault != nil {
		return faultError(m.Fault, h.MaxMessageSize)
	}
	if h.refusal != nil && m.IsRequest() {
		return fail(codeNotSent, "%v", h.refusal)
	}
	if tool, blocked := h.tools.Blocks(m.Raw); blocked && (h.Direct || !m.IsRequest() || !callsSignInTool(m)) {
		h.audit(tool, OutcomeDenied, 0)
		return fail(codeDenied, "the tool %q is blocked by allow_tools or ignore_tools", printable(tool))
	}
	return nil
}

func (h *host) begin(m *message, respond sink) error {
	r := &request{message: m, key: jsonrpc.Key(m.ID)}
	r.ctx, r.cancel = context.WithCancelCause(h.life)
	if err := h.admit(r); err != nil {
		r.cancel(nil)
		return err
	}
	if m.Method == methodInitialize {
		h.out.hold()
	}
	h.dialer.observe(m)
	finite := m.Method != methodListen
	if finite {
		h.busy.add(1)
	}
	h.tasks.run(func() {
		respond(h.answer(r))
		if m.Method == methodInitialize {
			h.out.release()
		}
		if finite {
			h.busy.add(-1)
		}
	})
	return nil
}

func (h *host) admit(r *request) error {
	// Counting replies that wait to be written makes a host that does not read stop being read.
	if h.busy.add(0) >= maxInFlight {
		return fail(codeBusy, "%d messages are under way already", maxInFlight)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.requests[r.key] != nil:
		return fail(codeInvalidRequest, "a request with this id is under way already")
	case len(h.requests) >= maxInFlight:
		return fail(codeBusy, "%d requests are under way already", maxInFlight)
	}
	h.requests[r.key] = r
	return nil
}

// answer returns the reply to r, or nil if the host cancelled it.
func (h *host) answer(r *request) *message {
	start := time.Now()
	reply, err := h.standby.call(r.ctx, r.message, func(m *message) {
		if r.ctx.Err() == nil {
			h.out.write(m.Raw)
		}
	})
	wanted := h.settle(r.key, r) != nil
	r.cancel(nil)
	switch {
	case !wanted:
		reply = nil
	case err != nil && h.life.Err() != nil && r.Method == methodListen:
		reply = listenEnded(r.ID)
	case err != nil && h.life.Err() != nil:
		reply = h.errorReply(r.ID, fail(codeClosing, "the bridge is closing; the request may or may not have run"))
	case err != nil:
		h.Logger.Debug("a request failed", "method", printable(r.Method), "error", err)
		reply = h.errorReply(r.ID, err)
	default:
		if result, changed := h.tools.Hide(r.Raw, reply.Result); changed && !h.standby.offersOnlySignIn(reply.Result) {
			reply = reply.With(field("result", result))
		}
	}
	if h.OnToolCall != nil && r.Method == methodCallTool && (reply == nil || !needsInput(reply.Result)) {
		h.audit(rawjson.Text(r.Params, "name"), outcomeOf(reply), time.Since(start))
	}
	return reply
}

// settle takes the request with the given key off the books, unless only is set
// and is another. Of a reply and a cancellation, whichever settles first counts.
func (h *host) settle(key string, only *request) *request {
	h.mu.Lock()
	defer h.mu.Unlock()
	r := h.requests[key]
	if only != nil && r != only {
		return nil
	}
	delete(h.requests, key)
	return r
}

func (h *host) cancel(params []byte) {
	if r := h.settle(jsonrpc.Key(rawjson.Get(params, "requestId")), nil); r != nil {
		r.cancel(&cancelledError{params})
	}
}

// forward sends a notification or a response. Notifications keep their order,
// and a response waits for nothing, since the server may be blocked on it.
func (h *host) forward(m *message) {
	var previous, sent chan struct{}
	if limit := 2 * maxInFlight; h.busy.add(0) >= limit {
		h.Logger.Warn("dropped a message from the host", "reason", "too many are under way")
		return
	}
	if !m.IsResponse() {
		previous, sent = h.lastNote, make(chan struct{})
		h.lastNote = sent
	}
	h.busy.add(1)
	h.tasks.run(func() {
		defer h.busy.add(-1)
		if previous != nil {
			<-previous
		}
		ctx := h.life
		if sent != nil {
			defer close(sent)
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, notePatience)
			defer cancel()
		}
		if err := persistSend(ctx, h.dialer, m); err != nil {
			h.Logger.Debug("a message did not reach the server", "method", printable(m.Method), "error", err)
		}
	})
}

func outcomeOf(reply *message) Outcome {
	switch {
	case reply == nil:
		return OutcomeCancelled
	case reply.Error != nil || rawjson.True(reply.Result, "isError"):
		return OutcomeError
	}
	return OutcomeOK
}

func (h *host) audit(tool string, outcome Outcome, took time.Duration) {
	if h.OnToolCall != nil {
		h.OnToolCall(ToolCall{Tool: tool, Outcome: outcome, Duration: took})
	}
}
