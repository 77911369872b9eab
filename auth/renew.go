package auth

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
	"github.com/mcpobo/mcpobo/keychain"
)

const grantTimeout = 40 * time.Second // for all the requests that one token takes

// A want says what a renewal is to bring. The zero value takes any fresh token.
type want struct {
	stale      string           // the serial of a token that will not do
	forced     bool             // no token that exists now will do
	rediscover bool             // look the provider up again, where that is safe
	scopes     []string         // to add, in modes that need no person
	challenge  *oauth.Challenge // the refusal that prompted the renewal
}

// metBy reports whether h can be used without asking the provider.
func (w want) metBy(h *held) bool {
	return !w.forced && h.fresh() && h.rec.Serial != w.stale && len(oauth.Missing(w.scopes, h.rec.Requested)) == 0
}

// A flight is a renewal under way, shared by all who want the same.
type flight struct {
	cancel context.CancelFunc
	done   chan struct{}
	held   *held
	err    error
}

// renew returns a token that meets w, from the store or from the provider.
// The work outlives a caller that leaves.
func (s *Source) renew(ctx context.Context, w want) (*held, error) {
	for {
		f, joined := s.board(w)
		if f == nil {
			return nil, errors.New("the token source is closed")
		}
		select {
		case <-f.done:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		// One that was already under way may have read the store before a logout.
		if !joined || f.err != nil || !f.held.changed() {
			return f.held, f.err
		}
	}
}

// board returns the flight for w, or nil once the source is closed.
func (s *Source) board(w want) (f *flight, joined bool) {
	key := fmt.Sprint(w.stale, w.forced, w.rediscover, w.scopes)
	s.mu.Lock()
	defer s.mu.Unlock()
	if f = s.flights[key]; f != nil || s.closed() {
		return f, true
	}
	// Not the caller's context, whose values may include a trace of its request.
	ctx, cancel := context.WithCancel(context.Background())
	f = &flight{cancel: cancel, done: make(chan struct{})}
	s.flights[key] = f
	s.work.Go(func() {
		defer cancel()
		f.held, f.err = s.obtain(ctx, w)
		s.mu.Lock()
		delete(s.flights, key)
		s.mu.Unlock()
		close(f.done)
	})
	return f, false
}

// obtain is one flight's work.
func (s *Source) obtain(ctx context.Context, w want) (*held, error) {
	switch {
	case s.cfg.Token != nil:
		return s.readGiven(ctx)
	case s.identity != nil:
		return s.obtainOnBehalf(ctx, w)
	}
	return s.obtainFor(ctx, w, &subject{record: s.recordName()})
}

// obtainFor is the path that every mode takes to a token: look in the store, and
// failing that lock, look again, ask the provider, save and unlock.
func (s *Source) obtainFor(ctx context.Context, w want, sub *subject) (*held, error) {
	h, done, err := s.look(ctx, w, sub)
	if done {
		return h, err
	}
	// The identity's renewal takes a lock of its own, so it comes before ours.
	if err := sub.fetch(ctx); err != nil {
		return nil, err
	}

	lock, err := s.lock(ctx, sub.record)
	if err != nil {
		return nil, err
	}
	defer func() {
		if lock != nil {
			lock.Unlock()
		}
	}()
	// The previous holder may have rotated the refresh token, and sending the old
	// one can revoke the grant (RFC 9700, section 4.14).
	if h, done, err = s.look(ctx, w, sub); done {
		return h, err
	}

	rec, err := s.grant(ctx, lock, h.rec, sub, w)
	if ctx.Err() == nil { // our own closing says nothing about the provider
		s.notePause(pauseKey(h.rec, sub, w), err)
	}
	if rec == nil {
		return nil, err
	}
	ctx = context.WithoutCancel(ctx)
	saveErr := put(ctx, lock, rec)
	// Only now, since a crash before the save loses a rotated refresh token.
	if s.interactive() && rec.Serial != h.rec.Serial {
		s.audit(eventRenewal, rec, nil)
	}
	if saveErr != nil && s.interactive() {
		// The store has a spent refresh token, which no other process may read.
		s.log.Warn(fmt.Sprintf("cannot save the renewed token of %s, and will keep trying: %v", s.cfg.Name, saveErr))
		kept := lock
		lock = nil
		h = s.hold(sub.record, rec, h.watches)
		s.work.Go(func() { s.keepSavingRenewal(ctx, kept, rec, saveErr) })
	} else {
		if saveErr != nil {
			s.log.Warn(fmt.Sprintf("cannot save the token of %s: %v", s.cfg.Name, saveErr))
		}
		if ended := sub.check(); ended != nil {
			return nil, errors.Join(ended, lock.Delete(ctx)) // a logout overtook us
		}
		h = s.hold(sub.record, rec, append([]watch{s.watch(sub.record)}, sub.watches...))
	}
	if err != nil {
		return nil, err
	}
	return h, nil
}

// look brings the held record up to date with the store. It is done if that
// meets w, or if there is a reason not to ask the provider.
func (s *Source) look(ctx context.Context, w want, sub *subject) (h *held, done bool, err error) {
	if h, err = s.load(ctx, sub); err != nil {
		return nil, true, err
	}
	if w.metBy(h) {
		return h, true, nil
	}
	if s.interactive() {
		err = s.checkRefreshable(h)
	}
	if err == nil && s.opts.ReadOnly {
		err = s.readOnly()
	}
	if err == nil && !w.forced {
		err = s.checkPause(pauseKey(h.rec, sub, w), sub.retrying)
	}
	if err != nil {
		return nil, true, err
	}
	return h, false, nil
}

// load reads the keychain only if the record has changed since it was last read.
func (s *Source) load(ctx context.Context, sub *subject) (*held, error) {
	var (
		rec *record
		own watch
	)
	before := s.held.Load()
	if before != nil && before.name == sub.record && !before.watches[0].changed() {
		if len(sub.watches) == 0 {
			return before, nil
		}
		rec, own = before.rec, before.watches[0]
	} else {
		var err error
		own.watcher = s.opts.Store.Watch(sub.record)
		if rec, own.revision, err = s.read(ctx, sub.record); err != nil {
			return nil, err
		}
	}
	if rec != nil && s.identity != nil && rec.Session != sub.session {
		rec = nil // from an earlier sign-in, perhaps another person's
	}
	h := s.newHeld(sub.record, rec, append([]watch{own}, sub.watches...))
	// A renewal that ended meanwhile may hold a token that the store lacks.
	s.held.CompareAndSwap(before, h)
	return h, nil
}

// grant asks the provider for the token that follows old, which may be nil.
// A record that it returns must be saved even beside an error.
func (s *Source) grant(ctx context.Context, lock *keychain.Lock, old *record, sub *subject, w want) (*record, error) {
	if !s.interactive() {
		ctx, cancel := context.WithTimeout(ctx, grantTimeout)
		defer cancel()
		return s.mint(ctx, old, sub, w)
	}
	client, err := s.clientOf(ctx, old)
	if err != nil {
		return nil, err
	}
	if err := lock.Reserve(ctx); err != nil {
		return nil, fmt.Errorf("not renewing the token of %s, since the result could not be saved: %w", s.cfg.Name, err)
	}
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	// From here on, a rotation must be saved even if the program is closing.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), grantTimeout)
	defer cancel()
	return s.refresh(ctx, client, old, w)
}
