package bridge

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// connectTimeout bounds one attempt to connect.
const connectTimeout = 40 * time.Second

// errSuperseded answers a modern opening once the host has fallen back on initialize.
var errSuperseded = fail(codeUnknownMethod, "this conversation began with initialize, so it cannot use revision %s", modernVersion)

// dialer is the link that connects on demand. However many requests need a
// connection, or find it lost, it makes one.
type dialer struct {
	*env
	era  atomic.Int32 // the host's
	asks asks

	mu      sync.Mutex
	hello   *message // the request with which the host opened
	current *attempt
	losses  int // of connections in quick succession
	// What a legacy host has set, and a new connection must be told again.
	level         []byte
	subscriptions map[string]struct{}
}

// A connection is a link to a server that has been greeted.
type connection struct {
	link
	// greeting answers the host's handshake. It is nil if only the server can.
	greeting []byte
	session  *session // nil for a modern server
}

// An attempt is the making of a connection, and then its life.
type attempt struct {
	ctx  context.Context
	end  context.CancelCauseFunc
	done chan struct{}
	conn *connection
	err  error
}

func (a *attempt) over() bool {
	select {
	case <-a.done:
		return a.err != nil || a.ctx.Err() != nil || a.conn.session != nil && a.conn.session.ctx.Err() != nil
	default:
		return false
	}
}

func (a *attempt) wait(ctx context.Context) error {
	select {
	case <-a.done:
		return a.err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (d *dialer) hostEra() era { return era(d.era.Load()) }

// observe learns the host's era from its requests, which it must see in order.
func (d *dialer) observe(req *message) {
	if req.Method != methodInitialize && (d.hostEra() != eraUnknown || req.Method == methodPing) {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	e := eraLegacy
	if req.Method == methodDiscover || req.Method != methodInitialize && rawjson.Text(req.Params, "_meta", metaVersion) >= modernVersion {
		e = eraModern
	}
	d.era.Store(int32(e))
	d.hello, d.level, d.subscriptions = req, nil, map[string]struct{}{}
	if d.current != nil {
		d.current.end(errSuperseded)
		d.current = nil
	}
}

// connected reports whether a request would go straight to the server.
func (d *dialer) connected() bool {
	d.mu.Lock()
	a := d.current
	d.mu.Unlock()
	if a == nil {
		return false
	}
	select {
	case <-a.done:
		return !a.over()
	default:
		return false
	}
}

// connect returns the attempt that made the current connection.
func (d *dialer) connect(ctx context.Context) (*attempt, error) {
	d.mu.Lock()
	if d.current == nil || d.current.over() {
		a := &attempt{done: make(chan struct{})}
		a.ctx, a.end = context.WithCancelCause(d.life)
		o := &opener{dialer: d, life: a.ctx, hello: d.hello, host: d.hostEra()}
		d.current = a
		d.tasks.run(func() { d.run(a, o) })
	}
	a := d.current
	d.mu.Unlock()
	return a, a.wait(ctx)
}

// run makes a connection, and cleans up when it ends.
func (d *dialer) run(a *attempt, o *opener) {
	defer a.end(nil)
	slow := &NotSentError{Err: errors.New("the handshake took too long: the server, or whatever supplies its credentials, does not answer"), Temporary: true}
	ctx, cancel := context.WithTimeoutCause(a.ctx, connectTimeout, slow)
	a.conn, a.err = o.open(ctx)
	if a.err == nil {
		d.restore(ctx, a.conn)
	} else if ctx.Err() != nil {
		a.err = context.Cause(ctx)
	}
	cancel()
	close(a.done)
	if a.err != nil {
		d.Logger.Debug("connecting failed", "error", a.err)
		return
	}
	s, start := a.conn.session, time.Now()
	if s == nil {
		<-a.ctx.Done()
		return
	}
	<-s.ctx.Done()
	s.close()
	// A modern host's listen reconnects by itself. A legacy host counts on hearing from the server unasked.
	if errors.Is(context.Cause(s.ctx), errSessionLost) && o.host == eraLegacy {
		d.Logger.Info("the server lost the session; opening another")
		d.revive(time.Since(start))
	}
}

// revive replaces a connection that was lost after the given time.
func (d *dialer) revive(lasted time.Duration) {
	d.mu.Lock()
	if d.losses++; lasted > steadyAfter {
		d.losses = 1
	}
	delay := 125 * time.Millisecond << min(d.losses, 9)
	d.mu.Unlock()
	if !sleep(d.life, delay) {
		return
	}
	if _, err := persevere(d.life, func() (*attempt, error) { return d.connect(d.life) }); err != nil {
		d.Logger.Debug("reconnecting is left to the next request", "error", err)
	}
}

// restore tells a new connection the host's log level and subscriptions.
func (d *dialer) restore(ctx context.Context, conn *connection) {
	var requests []*message
	d.mu.Lock()
	if d.level != nil {
		requests = append(requests, jsonrpc.NewRequest(d.newID(), methodSetLevel, rawjson.Object(field("level", d.level))))
	}
	for _, uri := range slices.Sorted(maps.Keys(d.subscriptions)) {
		requests = append(requests, jsonrpc.NewRequest(d.newID(), methodSubscribe, rawjson.Object(text("uri", uri))))
	}
	d.mu.Unlock()
	for _, req := range requests {
		if reply, err := conn.call(ctx, req, d.out.unsolicited); err != nil || reply.Error != nil {
			d.Logger.Warn("a setting was not restored in the new session", "method", req.Method, "error", err)
		}
	}
}

// note keeps what restore needs from a request that succeeded.
func (d *dialer) note(req *message) {
	if req.Method != methodSetLevel && req.Method != methodSubscribe && req.Method != methodUnsubscribe {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	switch uri := rawjson.Text(req.Params, "uri"); req.Method {
	case methodSetLevel:
		d.level = rawjson.Get(req.Params, "level")
	case methodSubscribe:
		d.subscriptions[uri] = struct{}{}
	default:
		delete(d.subscriptions, uri)
	}
}

func (d *dialer) call(ctx context.Context, req *message, emit sink) (*message, error) {
	for retried := false; ; retried = true {
		if d.hostEra() == eraLegacy && (req.Method == methodDiscover || req.Method == methodListen) {
			return nil, errSuperseded
		}
		a, err := d.connect(ctx)
		if err != nil {
			return nil, err
		}
		if isHandshake(req.Method) && a.conn.greeting != nil {
			return jsonrpc.NewResult(req.ID, a.conn.greeting), nil
		}
		reply, err := a.conn.call(ctx, req, emit)
		if err == nil {
			if reply.Error == nil {
				d.note(req)
			}
			return reply, nil
		}
		if !is[staleError](err) {
			return nil, err
		}
		if a.conn.session == nil && a.ctx.Err() == nil {
			d.memory.setVerdict(verdict{})
			a.end(errSessionLost)
		}
		if retried || is[finalError](err) {
			return nil, err
		}
	}
}

// send does not connect: to a new connection, an old notification or response means nothing.
func (d *dialer) send(ctx context.Context, m *message) error {
	if m.IsResponse() && d.asks.answer(m) {
		return nil
	}
	d.mu.Lock()
	a := d.current
	d.mu.Unlock()
	if a == nil || a.wait(ctx) != nil || a.over() {
		return errors.New("not connected")
	}
	return a.conn.send(ctx, m)
}
