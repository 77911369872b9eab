package bridge

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"sync"

	"github.com/mcpobo/mcpobo/bridge/internal/header"
	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// maxListPages bounds the pages that the bridge fetches to find a tool's schema.
const maxListPages = 10_000

// stateless speaks to a modern server. It supplies what HTTP needs and stdio lacks.
type stateless struct {
	*env
	meta []byte // the _meta of the bridge's own requests

	fetching chan struct{} // holds a token while the tools are fetched

	mu      sync.Mutex
	params  map[string][]header.Param // by tool
	fetches int                       // how often the whole list was fetched
}

func newStateless(e *env, meta []byte) *stateless {
	return &stateless{env: e, meta: meta, fetching: make(chan struct{}, 1), params: map[string][]header.Param{}}
}

// request builds a request of the bridge's own.
func (c *stateless) request(method string, fields ...rawjson.Field) *message {
	return jsonrpc.NewRequest(c.newID(), method, rawjson.Object(append(fields, field("_meta", c.meta))...))
}

// discover returns the result of server/discover.
func (c *stateless) discover(ctx context.Context) ([]byte, error) {
	reply, err := c.exchange(ctx, c.request(methodDiscover), nil, func(*message) {})
	if err != nil {
		return nil, err
	}
	return reply.Result, nil
}

func (c *stateless) call(ctx context.Context, req *message, emit sink) (*message, error) {
	var reply *message
	var err error
	if req.Method == methodCallTool {
		reply, err = c.callTool(ctx, req, emit)
	} else {
		reply, err = c.exchange(ctx, req, nil, emit)
	}
	if req.Method == methodDiscover {
		err = harmless(err)
	}
	switch {
	case c.turnedLegacy(ctx, req, reply, err):
		return nil, staleError{fail(codeBadReply, "the server no longer speaks revision %s", modernVersion)}
	case err != nil:
		return nil, err
	case req.Method == methodListTools:
		if tools, changed := c.learn(rawjson.Get(reply.Result, "tools")); changed {
			return reply.With(rawjson.Edited("result", reply.Result, field("tools", tools))), nil
		}
	}
	return reply, nil
}

// turnedLegacy reports whether a request was refused because the server is not modern after all.
func (c *stateless) turnedLegacy(ctx context.Context, req, reply *message, err error) bool {
	if req.Method != methodDiscover {
		refusal, ok := errors.AsType[*serverError](err)
		if !ok || !refusal.wrongDoor() || slices.Contains([]int{codeHeaderMismatch, codeMissingCapability, codeUnknownMethod}, refusal.code()) {
			return false
		}
		reply, err = c.exchange(ctx, c.request(methodDiscover), nil, func(*message) {})
	}
	if err != nil {
		return showsLegacy(err)
	}
	legacy, modern := offers(rawjson.Get(reply.Result, "supportedVersions"))
	return !modern && (legacy || rawjson.Get(reply.Result, "supportedVersions") == nil)
}

// showsLegacy reports whether the failure of server/discover proves the server to be legacy.
func showsLegacy(err error) bool {
	refusal, ok := errors.AsType[*serverError](err)
	if !ok {
		return hasCode(err, codeBadReply)
	}
	if refusal.code() == codeUnsupportedVersion {
		legacy, modern := offers(rawjson.Get(refusal.object, "data", "supported"))
		return legacy && !modern
	}
	return !refusal.modern() && (refusal.status == http.StatusOK || refusal.wrongDoor() || refusal.status == http.StatusUnprocessableEntity)
}

// exchange posts a request. An error response comes back as a *serverError.
func (c *stateless) exchange(ctx context.Context, req *message, params []header.Param, emit sink) (*message, error) {
	reply, err := c.post(ctx, req, params, emit)
	if refusal, ok := errors.AsType[*serverError](err); ok && refusal.code() == codeUnsupportedVersion {
		if _, modern := offers(rawjson.Get(refusal.object, "data", "supported")); modern {
			return c.post(ctx, stamped(req, text(metaVersion, modernVersion)), params, emit)
		}
	}
	return reply, err
}

func (c *stateless) post(ctx context.Context, req *message, params []header.Param, emit sink) (*message, error) {
	version := rawjson.Get(req.Params, "_meta", metaVersion)
	if version == nil {
		req = stamped(req, fieldsOf(c.meta)...)
	}
	h := modernHeader(req, version)
	if len(params) > 0 {
		if err := header.SetParams(h, params, rawjson.Get(req.Params, "arguments")); err != nil {
			return nil, fail(codeInvalidParams, "%v", err)
		}
	}
	st, err := c.wire.open(ctx, c.wire.post(c.endpoint, h, req))
	if err != nil {
		return nil, err
	}
	ended := false
	reply, err := st.await(req.ID, func(m *message) {
		switch {
		case m.Fault != nil || m.ID != nil: // a modern server may send no request
			c.Logger.Warn("dropped a message from the server", "method", printable(m.Method), "reason", m.Fault)
		case m.Method == noteCancelled && req.Method == methodListen:
			ended = true
			st.cancel(nil)
		default:
			emit(m)
		}
	})
	if err != nil {
		if st.abort(); ended {
			return listenEnded(req.ID), nil
		}
		return nil, err
	}
	if st.finish(nil); reply.Error != nil {
		return nil, refusedBy(reply)
	}
	return reply, nil
}

// modernHeader returns the headers for m, given the version in its _meta, if any.
func modernHeader(m *message, version []byte) http.Header {
	h := make(http.Header, 6)
	h[headerVersion] = []string{header.Encode(cmp.Or(rawjson.Text(version), modernVersion))}
	header.SetStandard(h, m.Method, m.Params)
	return h
}

func (c *stateless) send(ctx context.Context, m *message) error {
	if m.IsResponse() {
		return nil // a modern server has asked nothing
	}
	return c.wire.deliver(ctx, c.wire.post(c.endpoint, modernHeader(m, rawjson.Get(m.Params, "_meta", metaVersion)), m))
}

// callTool sends a call with the headers that its tool's schema asks for.
// The server refuses wrong headers before it runs anything, so that call can be repeated.
func (c *stateless) callTool(ctx context.Context, req *message, emit sink) (*message, error) {
	tool := rawjson.Text(req.Params, "name")
	params, known, fetches := c.lookup(tool)
	if !known && fetches == 0 && len(rawjson.Get(req.Params, "arguments")) > len("{}") {
		if err := c.fetchTools(ctx, fetches, true); retriable(err) {
			return nil, err
		}
		params, _, fetches = c.lookup(tool)
	}
	reply, err := c.exchange(ctx, req, params, emit)
	if refusal, ok := errors.AsType[*serverError](err); !ok || refusal.code() != codeHeaderMismatch {
		return reply, err
	}
	if c.fetchTools(ctx, fetches, false) != nil {
		return nil, err
	}
	params, _, _ = c.lookup(tool)
	return c.exchange(ctx, req, params, emit)
}

func (c *stateless) lookup(tool string) (params []header.Param, known bool, fetches int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	params, known = c.params[tool]
	return params, known, c.fetches
}

// fetchTools learns every tool, unless another call has done so since the caller saw fetches.
func (c *stateless) fetchTools(ctx context.Context, fetches int, useMemory bool) error {
	select {
	case c.fetching <- struct{}{}:
		defer func() { <-c.fetching }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if _, _, now := c.lookup(""); now != fetches {
		return nil
	}
	var err error
	if tools := c.memory.list(methodListTools); useMemory && tools != nil {
		c.learn(tools)
	} else if err = c.listTools(ctx); retriable(err) || ctx.Err() != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fetches++
	return err
}

func (c *stateless) listTools(ctx context.Context) error {
	var cursor []byte
	for range maxListPages {
		reply, err := c.exchange(ctx, c.request(methodListTools, field("cursor", cursor)), nil, func(*message) {})
		if err != nil {
			return err
		}
		c.learn(rawjson.Get(reply.Result, "tools"))
		next := rawjson.Get(reply.Result, "nextCursor")
		if rawjson.Text(next) == "" || string(next) == string(cursor) {
			break
		}
		cursor = next
	}
	return nil
}

// learn notes the header parameters of tools, and returns the tools without
// those whose annotations are invalid.
func (c *stateless) learn(tools []byte) (valid []byte, changed bool) {
	return rawjson.Filter(tools, func(tool []byte) bool {
		name := rawjson.Text(tool, "name")
		params, err := header.Params(rawjson.Get(tool, "inputSchema"))
		if err != nil {
			c.Logger.Warn("hiding a tool with an invalid schema", "tool", printable(name), "reason", err)
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.params[name] = params
		return err == nil
	})
}
