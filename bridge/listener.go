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

// A listener is a modern host's subscriptions/listen. The host sees one unbroken
// subscription, however late or often the bridge opens it at the server.
type listener struct {
	id, filter []byte
	emit       sink
	once       sync.Once
	promised   atomic.Bool // the bridge acknowledged it, not the server
	granted    bool        // the server has agreed to send something
}

// relay passes on a message from the server's side of the subscription.
func (l *listener) relay(m *message) {
	if m.Method == noteAcknowledged {
		l.granted = grantsAny(m)
		l.once.Do(func() { l.emit(m) })
		return
	}
	l.emit(m)
}

// promise acknowledges the subscription unless the server has.
func (l *listener) promise() {
	l.once.Do(func() {
		l.promised.Store(true)
		l.emit(acknowledgement(l.id, l.filter))
	})
}

func (s *standby) listen(ctx context.Context, req *message, emit sink) (*message, error) {
	l := &listener{id: req.ID, filter: rawjson.Get(req.Params, "notifications"), emit: emit}
	s.mu.Lock()
	s.listeners[l] = struct{}{}
	waiting, missed := len(s.errands) > 0, s.missed
	s.missed = nil
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.listeners, l)
	}()
	if waiting || s.guessed.Load() && !s.dialer.connected() {
		l.promise()
	}
	l.announce(missed)
	defer time.AfterFunc(handshakeDeadline, l.promise).Stop()

	var reply *message
	err := s.keepOpen(ctx, func() (err error) {
		reply, err = s.dialer.call(ctx, req, l.relay)
		if err == nil && l.granted && l.promised.Load() {
			return errListenEnded
		}
		if is[*NotSentError](err) && !retriable(err) && !l.promised.Load() {
			return errors.New(err.Error()) // the host is told, rather than kept waiting
		}
		return err
	})
	// A subscription that the bridge granted must stay open for its announcements.
	if l.once.Do(func() {}); l.promised.Load() && !errors.Is(err, errSuperseded) {
		<-ctx.Done()
		return nil, context.Cause(ctx)
	}
	return reply, err
}

func (l *listener) announce(changed []feature) {
	for _, f := range changed {
		if rawjson.True(l.filter, f.filterKey()) {
			l.promise()
			l.emit(onListen(l.id, f.changed(), nil))
		}
	}
}

// announce tells the host that lists changed.
func (s *standby) announce(changed ...feature) {
	s.mu.Lock()
	if s.promised != nil {
		changed = slices.DeleteFunc(changed, func(f feature) bool { return rawjson.Get(s.promised, string(f)) == nil })
	}
	listeners := slices.Collect(maps.Keys(s.listeners))
	if listeners == nil {
		s.missed = slices.Compact(slices.Sorted(slices.Values(append(s.missed, changed...))))
	}
	s.mu.Unlock()
	for _, l := range listeners {
		l.announce(changed)
	}
	if s.dialer.hostEra() == eraLegacy {
		for _, f := range changed {
			s.out.unsolicited(jsonrpc.NewRequest(nil, f.changed(), nil))
		}
	}
}
