package bridge

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

const (
	// maxPendingInputs bounds the questions to the host that one call has open.
	maxPendingInputs = 16
	// parkTimeout is how long a call is held for a host to return with its input.
	parkTimeout = 15 * time.Minute
)

// A heldCall is one request to a legacy server, which a modern host sees as
// several: each question from the server ends a round with input_required, and
// the host's next round brings the answer.
type heldCall struct {
	first  *message // the host's request, whose progress token the server knows
	cancel context.CancelCauseFunc
	inputs chan *message
	round  atomic.Pointer[round] // nil while parked

	done  chan struct{}
	reply *message
	err   error

	// These belong to the round under way.
	asked  []*message // the server's open questions; the index is the key
	expiry *time.Timer
}

// A round is the host's request that waits for a held call now.
type round struct {
	req  *message
	emit sink
}

// start sends the legacy form of the host's request req.
func (t *asModern) start(req, legacy *message, emit sink) *heldCall {
	ctx, cancel := context.WithCancelCause(t.life)
	c := &heldCall{first: req, cancel: cancel, inputs: make(chan *message, maxPendingInputs), done: make(chan struct{})}
	c.round.Store(&round{req, emit})
	t.mu.Lock()
	t.calls = append(t.calls, c)
	t.mu.Unlock()
	t.tasks.run(func() {
		defer cancel(nil)
		c.reply, c.err = t.server.call(ctx, legacy, func(m *message) {
			switch {
			case c.accepts(m):
				t.queue(c.inputs, m)
			case m.IsRequest():
				t.decline(m)
			case m.Method == noteProgress || m.Method == noteLog:
				c.relay(m)
			default:
				t.unsolicited(m)
			}
		})
		t.mu.Lock()
		t.calls = slices.DeleteFunc(t.calls, func(other *heldCall) bool { return other == c })
		t.mu.Unlock()
		close(c.done)
	})
	return c
}

func progressToken(req *message) []byte { return rawjson.Get(req.Params, "_meta", "progressToken") }

// accepts reports whether m is a request that the host can be asked in the course of c.
func (c *heldCall) accepts(m *message) bool {
	capability := inputCapability(m.Method)
	return m.IsRequest() && capability != "" && mayNeedInput(c.first.Method) &&
		rawjson.Get(c.first.Params, "_meta", metaCapabilities, capability) != nil
}

// relay passes on progress or a log message if the round under way wants it, and reports whether it did.
func (c *heldCall) relay(m *message) bool {
	r := c.round.Load()
	if r == nil {
		return false
	}
	if m.Method == noteLog {
		floor := severity(rawjson.Text(r.req.Params, "_meta", metaLogLevel))
		if floor < 0 || severity(rawjson.Text(m.Params, "level")) < floor {
			return false
		}
	} else {
		token := progressToken(r.req)
		if token == nil || jsonrpc.Key(rawjson.Get(m.Params, "progressToken")) != jsonrpc.Key(progressToken(c.first)) {
			return false
		}
		m = m.With(field("params", rawjson.With(m.Params, field("progressToken", token))))
	}
	r.emit(m)
	return true
}

// attend waits, for the round req, until c ends or needs input.
func (t *asModern) attend(ctx context.Context, c *heldCall, req *message) (*message, error) {
	var strays <-chan *message
	if mayNeedInput(req.Method) {
		strays = t.strays
	}
	for len(c.asked) == 0 {
		select {
		case <-c.done:
			if c.err != nil && req != c.first {
				return t.final(req, nil, finalError{c.err})
			}
			return t.final(req, c.reply, c.err)
		case m := <-c.inputs:
			c.asked = append(c.asked, m)
		case m := <-strays:
			if c.accepts(m) {
				c.asked = append(c.asked, m)
			} else {
				t.decline(m)
			}
		case <-ctx.Done():
			c.cancel(context.Cause(ctx))
			return nil, context.Cause(ctx)
		}
	}
	return t.park(c, req), nil
}

// park ends a round by presenting the server's open questions.
func (t *asModern) park(c *heldCall, req *message) *message {
	c.round.Store(nil)
	for len(c.inputs) > 0 {
		c.asked = append(c.asked, <-c.inputs)
	}
	var requests []rawjson.Field
	for i, m := range c.asked {
		params := rawjson.With(m.Params, without("elicitationId"))
		requests = append(requests, field(strconv.Itoa(i), rawjson.Object(text("method", m.Method), field("params", params))))
	}
	state := "mcpobo-" + rand.Text()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.parked[state] = c
	c.expiry = time.AfterFunc(parkTimeout, func() {
		if t.unpark(state) != nil {
			c.cancel(errors.New("the host did not return with the input"))
		}
	})
	return inputRequired(req.ID, requests, rawjson.String(state))
}

func (t *asModern) unpark(state string) *heldCall {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.parked[state]
	if c != nil {
		delete(t.parked, state)
		c.expiry.Stop()
	}
	return c
}

// resume begins a round that answers the questions of a parked call.
// Those that it leaves open are presented again.
func (t *asModern) resume(ctx context.Context, state string, req *message, emit sink) (*message, error) {
	c := t.unpark(state)
	if c == nil {
		return nil, fail(codeInvalidParams, "the requestState is unknown or has expired; send the request afresh")
	}
	c.round.Store(&round{req, emit})
	responses, asked := rawjson.Get(req.Params, "inputResponses"), c.asked
	c.asked = nil
	for i, question := range asked {
		result := rawjson.Get(responses, strconv.Itoa(i))
		if result == nil {
			c.asked = append(c.asked, question)
			continue
		}
		if err := persistSend(ctx, t.server, jsonrpc.NewResult(question.ID, result)); err != nil && !is[*serverError](err) {
			c.cancel(err)
			return nil, finalError{err}
		}
	}
	return t.attend(ctx, c, req)
}
