package bridge

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// stateAfterURL marks the repeat of a request that a legacy server refused until the user opened a URL.
const stateAfterURL = "mcpobo-url"

// asModern presents a legacy server to a modern host.
type asModern struct {
	*env
	server       *session
	capabilities []byte
	// strays holds requests from the server that came on no call's stream, until a call can present them.
	strays chan *message

	mu       sync.Mutex
	level    string               // the most verbose log level asked for so far
	calls    []*heldCall          // under way, oldest first
	parked   map[string]*heldCall // by request state
	listens  []*listen
	watchers map[string]int // by resource
}

// A listen is one subscriptions/listen of the host.
type listen struct {
	id, filter []byte
	uris       []string
	emit       sink
}

func newAsModern(s *session) *asModern {
	return &asModern{env: s.env, server: s, strays: make(chan *message, maxPendingInputs), parked: map[string]*heldCall{}, watchers: map[string]int{}}
}

func (t *asModern) call(ctx context.Context, req *message, emit sink) (*message, error) {
	if req.Method == methodListen {
		return nil, t.listen(ctx, req, emit)
	}
	var state string
	var meta, responses []byte
	for key, value := range rawjson.Members(req.Params) { // one pass, since the arguments may be large
		switch string(key) {
		case "requestState":
			state = rawjson.Text(value)
		case "inputResponses":
			responses = value
		case "_meta":
			meta = value
		}
	}
	if state != "" && state != stateAfterURL {
		return t.resume(ctx, state, req, emit)
	}
	for _, response := range rawjson.Members(responses) {
		if state == stateAfterURL && rawjson.Text(response, "action") != "accept" {
			return nil, fail(codeNotSent, "the server needs the user to open its URL, and the user did not")
		}
	}
	t.setLevel(ctx, rawjson.Text(meta, metaLogLevel))
	// A server of both eras would take a request with these keys for a modern one.
	edits := []rawjson.Field{metaWith(meta, without(metaVersion), without(metaCapabilities), without(metaClientInfo), without(metaLogLevel))}
	if state != "" {
		edits = append(edits, without("inputResponses"), without("requestState"))
	}
	// The call may outlive the host's id.
	legacy := req.With(field("id", t.newID()), rawjson.Edited("params", req.Params, edits...))
	return t.attend(ctx, t.start(req, legacy, emit), req)
}

// final converts the legacy server's last word on req.
func (t *asModern) final(req, reply *message, err error) (*message, error) {
	if refusal, ok := errors.AsType[*serverError](err); ok && refusal.object != nil && !retriable(err) && !is[staleError](err) {
		reply, err = jsonrpc.NewError(req.ID, refusal.object), nil
	}
	if err != nil {
		return nil, err
	}
	if reply.Error == nil {
		return emptyResult(req.ID).With(rawjson.Edited("result", reply.Result, modernMembers(req.Method)...)), nil
	}
	code := jsonrpc.Code(reply.Error)
	switch code {
	case codeUnknownResource:
		code = codeInvalidParams
	case codeURLElicitation:
		var requests []rawjson.Field
		for e := range rawjson.Elements(rawjson.Get(reply.Error, "data", "elicitations")) {
			requests = append(requests, urlElicitation(strconv.Itoa(len(requests)), rawjson.Text(e, "message"), rawjson.Text(e, "url")))
		}
		if requests != nil && opensURLs(req) {
			return inputRequired(req.ID, requests, rawjson.String(stateAfterURL)), nil
		}
		code = codeSignIn
	default:
		return jsonrpc.NewError(req.ID, reply.Error), nil
	}
	return jsonrpc.NewError(req.ID, rawjson.With(reply.Error, field("code", []byte(strconv.Itoa(code))))), nil
}

// request sends a request of the bridge's own.
func (t *asModern) request(ctx context.Context, method string, param rawjson.Field) error {
	reply, err := t.server.call(ctx, jsonrpc.NewRequest(t.newID(), method, rawjson.Object(param)), t.unsolicited)
	if err == nil && reply.Error != nil {
		return refusedBy(reply)
	}
	return err
}

// setLevel makes the server at least as verbose as level. Each call then drops what it did not ask for.
func (t *asModern) setLevel(ctx context.Context, level string) {
	if severity(level) < 0 || rawjson.Get(t.capabilities, "logging") == nil {
		return
	}
	louder := func() bool { return t.level == "" || severity(level) < severity(t.level) }
	t.mu.Lock()
	needed := louder()
	t.mu.Unlock()
	if !needed || t.request(ctx, methodSetLevel, text("level", level)) != nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if louder() {
		t.level = level
	}
}

// send drops everything: a modern host has nothing to tell but cancellations.
func (t *asModern) send(context.Context, *message) error { return nil }

// unsolicited routes a message from the server that came on no call's stream.
func (t *asModern) unsolicited(m *message) {
	t.mu.Lock()
	calls, listens := slices.Clone(t.calls), slices.Clone(t.listens)
	t.mu.Unlock()
	switch {
	case m.IsRequest():
		// A question for the user makes no sense on some later, unrelated call. One for the roots does.
		if m.Method == methodListRoots || slices.ContainsFunc(calls, func(c *heldCall) bool { return c.accepts(m) }) {
			t.queue(t.strays, m)
		} else {
			t.decline(m)
		}
	case m.Method == noteProgress || m.Method == noteLog:
		for _, c := range calls {
			if c.relay(m) {
				return
			}
		}
	default:
		for _, l := range listens {
			if l.wants(m) {
				l.emit(onListen(l.id, m.Method, m.Params))
			}
		}
	}
}

func (t *asModern) queue(inputs chan<- *message, req *message) {
	select {
	case inputs <- req:
	default:
		t.decline(req)
	}
}

// decline answers a request from the server that cannot be put to the host.
func (t *asModern) decline(req *message) {
	if req.Method == methodPing {
		t.server.sendLater(emptyResult(req.ID))
		return
	}
	t.server.sendLater(jsonrpc.NewError(req.ID, jsonrpc.ErrorObject(codeUnknownMethod, "the host cannot answer this request now", nil)))
}

func (l *listen) wants(m *message) bool {
	if m.Method == noteUpdated {
		// An update may name a part of the resource that was subscribed to.
		uri := rawjson.Text(m.Params, "uri")
		return slices.ContainsFunc(l.uris, func(watched string) bool {
			return uri == watched || strings.HasPrefix(uri, strings.TrimSuffix(watched, "/")+"/")
		})
	}
	return slices.ContainsFunc(features(), func(f feature) bool {
		return m.Method == f.changed() && rawjson.True(l.filter, f.filterKey())
	})
}

// listen feeds a subscription from the session, until ctx or the session ends.
func (t *asModern) listen(ctx context.Context, req *message, emit sink) error {
	asked := rawjson.Get(req.Params, "notifications")
	l := &listen{id: req.ID, emit: emit}
	var granted []rawjson.Field
	for _, f := range features() {
		if rawjson.True(asked, f.filterKey()) && rawjson.Get(t.capabilities, string(f)) != nil {
			granted = append(granted, flag(f.filterKey()))
		}
	}
	defer func() { t.forget(l) }()
	var quoted [][]byte
	for uri := range rawjson.Elements(rawjson.Get(asked, "resourceSubscriptions")) {
		if !rawjson.True(t.capabilities, "resources", "subscribe") {
			break
		}
		t.watch(rawjson.Text(uri), 1)
		if err := t.request(ctx, methodSubscribe, field("uri", uri)); err != nil {
			if t.watch(rawjson.Text(uri), -1); retriable(err) || is[staleError](err) || !is[*serverError](err) {
				return err
			}
			continue
		}
		l.uris, quoted = append(l.uris, rawjson.Text(uri)), append(quoted, uri)
	}
	if quoted != nil {
		granted = append(granted, field("resourceSubscriptions", rawjson.Array(quoted...)))
	}
	l.filter = rawjson.Object(granted...)

	// The acknowledgement must come first, and nothing after it may be missed.
	acknowledge := sync.OnceFunc(func() { emit(acknowledgement(l.id, l.filter)) })
	l.emit = func(m *message) {
		acknowledge()
		emit(m)
	}
	t.mu.Lock()
	t.listens = append(t.listens, l)
	t.mu.Unlock()
	acknowledge()
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-t.server.ctx.Done():
		return broken(context.Cause(t.server.ctx))
	}
}

// watch changes the number of listens that watch a resource, and returns it.
func (t *asModern) watch(uri string, change int) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.watchers[uri] + change
	if t.watchers[uri] = n; n == 0 {
		delete(t.watchers, uri)
	}
	return n
}

// forget ends a listen, and the subscriptions that only it needed.
func (t *asModern) forget(l *listen) {
	t.mu.Lock()
	t.listens = slices.DeleteFunc(t.listens, func(other *listen) bool { return other == l })
	t.mu.Unlock()
	ctx, cancel := context.WithTimeout(t.server.ctx, exitGrace)
	defer cancel()
	for _, uri := range l.uris {
		if t.watch(uri, -1) > 0 {
			continue
		}
		err := t.request(ctx, methodUnsubscribe, text("uri", uri))
		if t.watch(uri, 0) > 0 { // a new listen's subscribe may have arrived first
			err = t.request(ctx, methodSubscribe, text("uri", uri))
		}
		if err != nil {
			t.Logger.Debug("a subscription was not updated", "error", err)
		}
	}
}
