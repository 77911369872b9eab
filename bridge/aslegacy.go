package bridge

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// maxInputRounds is how often one request may come back asking for input.
const maxInputRounds = 32

// asLegacy presents a modern server to a legacy host.
type asLegacy struct {
	*env
	server       *stateless
	ctx          context.Context // ends with the connection
	asks         *asks
	capabilities []byte
	stamp        atomic.Pointer[[]rawjson.Field] // what every request's _meta gets

	// turn guards what follows. Its holder may wait for the server.
	turn       chan struct{}
	uris       map[string]struct{}
	stopListen context.CancelFunc
}

func newAsLegacy(ctx context.Context, server *stateless, asks *asks, capabilities []byte) *asLegacy {
	t := &asLegacy{env: server.env, server: server, ctx: ctx, asks: asks, capabilities: capabilities, turn: make(chan struct{}, 1), uris: map[string]struct{}{}}
	t.stamp.Store(new(fieldsOf(server.meta)))
	t.stopListen, _ = t.listen(t.uris)
	return t
}

func (t *asLegacy) call(ctx context.Context, req *message, emit sink) (*message, error) {
	switch req.Method {
	case methodPing:
		return emptyResult(req.ID), nil
	case methodSetLevel:
		level := rawjson.Text(req.Params, "level")
		if severity(level) < 0 {
			return nil, fail(codeInvalidParams, "%q is not a log level", printable(level))
		}
		t.stamp.Store(new(append(fieldsOf(t.server.meta), text(metaLogLevel, level))))
		return emptyResult(req.ID), nil
	case methodSubscribe, methodUnsubscribe:
		return emptyResult(req.ID), t.subscribe(ctx, rawjson.Text(req.Params, "uri"), req.Method == methodSubscribe)
	}
	req = stamped(req, *t.stamp.Load()...)
	reply, err := t.server.call(ctx, req, emit)
	if err != nil || !needsInput(reply.Result) {
		return reply, err
	}
	if reply, err = t.supplyInput(ctx, req.Method, req.Params, reply, emit); err != nil {
		return nil, finalError{err}
	}
	return reply.With(field("id", req.ID)), nil
}

// supplyInput asks the host for what an interim result wants and repeats the
// request under a new id, until the result is final.
func (t *asLegacy) supplyInput(ctx context.Context, method string, params []byte, reply *message, emit sink) (*message, error) {
	var p pacer
	for range maxInputRounds {
		responses, err := t.askAll(ctx, fieldsOf(rawjson.Get(reply.Result, "inputRequests")), emit)
		if err != nil {
			return nil, err
		}
		if responses == nil && !p.pause(ctx, nil) { // the server only asks for time
			return nil, context.Cause(ctx)
		}
		state := rawjson.Get(reply.Result, "requestState")
		if !rawjson.IsString(state) {
			state = nil
		}
		retry := jsonrpc.NewRequest(t.newID(), method, rawjson.With(params, field("inputResponses", responses), field("requestState", state)))
		reply, err = persist(ctx, func() (*message, error) { return t.server.call(ctx, retry, emit) })
		if err != nil || !needsInput(reply.Result) {
			return reply, err
		}
	}
	return nil, fail(codeBadReply, "the server still wants input after %d rounds", maxInputRounds)
}

// askAll puts input requests to the host and returns its results under the same keys.
func (t *asLegacy) askAll(ctx context.Context, requests []rawjson.Field, emit sink) ([]byte, error) {
	if len(requests) == 0 {
		return nil, nil
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxPendingInputs)
	for i, r := range requests {
		group.Go(func() (err error) {
			requests[i].Value, err = t.ask(ctx, rawjson.Text(r.Value, "method"), rawjson.Get(r.Value, "params"), emit)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return rawjson.Object(requests...), nil
}

func (t *asLegacy) ask(ctx context.Context, method string, params []byte, emit sink) ([]byte, error) {
	if inputCapability(method) == "" {
		return nil, fail(codeBadReply, "the server asks for input by the unknown method %q", printable(method))
	}
	id := t.newID()
	if method == methodElicit && rawjson.Text(params, "mode") == "url" {
		params = rawjson.With(params, field("elicitationId", id))
	}
	answer := make(chan *message, 1)
	t.asks.Store(string(id), answer)
	defer t.asks.Delete(string(id))
	emit(jsonrpc.NewRequest(id, method, params))
	select {
	case m := <-answer:
		if m.Error != nil {
			return nil, fail(jsonrpc.Code(m.Error), "the host refused the server's %s: %s", method, rawjson.Text(m.Error, "message"))
		}
		return m.Result, nil
	case <-ctx.Done():
		t.out.unsolicited(jsonrpc.NewRequest(nil, noteCancelled, rawjson.Object(field("requestId", id))))
		return nil, context.Cause(ctx)
	}
}

// asks holds the bridge's own requests to the host: a chan *message for each id.
type asks struct{ sync.Map }

// answer hands over a response from the host, and reports whether it was awaited.
func (a *asks) answer(m *message) bool {
	waiter, _ := a.LoadAndDelete(jsonrpc.Key(m.ID))
	answer, ok := waiter.(chan *message)
	if ok {
		answer <- m
	}
	return ok
}

// send drops everything: the modern era has none of a legacy host's notifications.
func (t *asLegacy) send(context.Context, *message) error { return nil }

// subscribe changes the set of watched resources. The new listen is open before
// the old one closes, so that no update falls between them.
func (t *asLegacy) subscribe(ctx context.Context, uri string, on bool) error {
	if !rawjson.True(t.capabilities, "resources", "subscribe") {
		return fail(codeUnknownMethod, "the server offers no resource subscriptions")
	}
	select {
	case t.turn <- struct{}{}:
		defer func() { <-t.turn }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	uris := maps.Clone(t.uris)
	if delete(uris, uri); on {
		uris[uri] = struct{}{}
	}
	if len(uris) == len(t.uris) {
		return nil
	}
	stop, opened := t.listen(uris)
	ctx, cancel := context.WithTimeoutCause(ctx, outagePatience, broken(errors.New("the subscription was not acknowledged")))
	defer cancel()
	var err error
	select {
	case err = <-opened:
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	if err != nil {
		stop()
		return err
	}
	t.stopListen()
	t.uris, t.stopListen = uris, stop
	return nil
}

// listen relays the server's notifications until stop is called. The channel
// tells how the first try at opening went.
func (t *asLegacy) listen(uris map[string]struct{}) (stop context.CancelFunc, opened <-chan error) {
	ctx, stop := context.WithCancel(t.ctx)
	first := make(chan error, 1)
	report := func(err error) {
		select {
		case first <- err:
		default:
		}
	}
	filter := t.filter(uris)
	if string(filter) == "{}" {
		report(nil)
		return stop, first
	}
	granted := false
	relay := func(m *message) {
		if m.Method == noteAcknowledged {
			granted = grantsAny(m)
			report(nil)
			return
		}
		t.out.unsolicited(m.With(field("params", withMeta(m.Params, without(metaSubscription)))))
	}
	t.tasks.run(func() {
		err := t.keepOpen(ctx, func() error {
			_, err := t.server.exchange(ctx, t.server.request(methodListen, field("notifications", filter)), nil, relay)
			if report(err); granted && (err == nil || is[*serverError](err) && !retriable(err)) {
				return errListenEnded
			}
			return err
		})
		t.Logger.Debug("stopped listening for notifications", "reason", err)
	})
	return stop, first
}

func (t *asLegacy) filter(uris map[string]struct{}) []byte {
	var fields []rawjson.Field
	for _, f := range features() {
		if rawjson.True(t.capabilities, string(f), "listChanged") {
			fields = append(fields, flag(f.filterKey()))
		}
	}
	var quoted [][]byte
	for _, uri := range slices.Sorted(maps.Keys(uris)) {
		quoted = append(quoted, rawjson.String(uri))
	}
	if quoted != nil {
		fields = append(fields, field("resourceSubscriptions", rawjson.Array(quoted...)))
	}
	return rawjson.Object(fields...)
}
