package auth

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcpobo/mcpobo/keychain"
)

const (
	renewShare  = 0.75 // of a token's lifetime, after which it is renewed
	renewJitter = 0.05 // likewise, either way, so that processes do not all start at once
	maxMargin   = 5 * time.Second
	maxRewind   = time.Minute // of the clock, beyond which a token's age is unknown
)

// A held is a record in memory, with what tells whether the store still agrees.
type held struct {
	rec     *record // nil: the store has none
	name    string
	watches []watch // the record's, then its identity's

	expiry    time.Time // zero for never, as are the next two
	useUntil  time.Time // a little earlier, so that no token expires on its way
	renewAt   time.Time
	renewable bool
	unsuited  bool // the settings have come to rule it out

	scheduled atomic.Bool // a background renewal is planned
	accepted  atomic.Bool // by the server
}

// A watch is a record's revision as last seen.
type watch struct {
	watcher  *keychain.Watcher
	revision string
}

func (s *Source) watch(name string) watch {
	w := s.opts.Store.Watch(name)
	return watch{w, w.Revision()}
}

func (w watch) changed() bool { return w.watcher.Revision() != w.revision }

// hold makes rec, which may be nil, the record that requests use.
func (s *Source) hold(name string, rec *record, watches []watch) *held {
	h := s.newHeld(name, rec, watches)
	s.held.Store(h)
	return h
}

func (s *Source) newHeld(name string, rec *record, watches []watch) *held {
	h := &held{rec: rec, name: name, watches: watches}
	if rec != nil {
		h.renewable, h.unsuited = rec.Renewable || !s.interactive(), !s.suits(rec)
		if h.expiry = s.expiry(&rec.label); !h.expiry.IsZero() {
			lifetime := h.expiry.Sub(rec.Obtained)
			share := renewShare + renewJitter*(2*rand.Float64()-1)
			h.renewAt = rec.Obtained.Add(time.Duration(share * float64(lifetime)))
			h.useUntil = h.expiry.Add(-min(lifetime/20, maxMargin))
		}
	}
	return h
}

// current returns the held record unless another process has changed it. That
// costs a stat call or two, and neither a lock nor the keychain.
func (s *Source) current() *held {
	if h := s.held.Load(); h != nil && !h.changed() {
		return h
	}
	return nil
}

func (h *held) changed() bool { return slices.ContainsFunc(h.watches, watch.changed) }

// usable reports whether h has a token that can still be sent.
func (h *held) usable() bool {
	return h != nil && h.rec != nil && !h.unsuited && (h.expiry.IsZero() || now().Before(h.expiry))
}

// fresh reports whether h has a token that need not be replaced before use.
func (h *held) fresh() bool {
	if usable := h.usable(); !usable || !h.renewable || h.expiry.IsZero() {
		return usable
	}
	t := now()
	return t.Before(h.useUntil) && h.rec.Obtained.Sub(t) < maxRewind
}

// valid returns a token that can be used now.
func (s *Source) valid(ctx context.Context) (*held, error) {
	if s.cfg.Mode == ModeNone {
		return nil, s.noToken()
	}
	h := s.current()
	if !h.fresh() {
		var err error
		if h, err = s.renew(ctx, want{}); err != nil {
			// Whatever went wrong, a token serves until it really expires.
			if h = s.current(); !h.usable() {
				return nil, err
			}
		}
	}
	return h, s.acceptable(h.rec)
}

// lasting is valid for a token that leaves our hands, and so cannot be renewed
// in the background: one that is due is renewed first, if it can be.
func (s *Source) lasting(ctx context.Context) (*held, error) {
	h, err := s.valid(ctx)
	if err != nil || !h.renewable || h.renewAt.IsZero() || now().Before(h.renewAt) {
		return h, err
	}
	if h, err = s.renew(ctx, want{stale: h.rec.Serial}); err != nil {
		if h = s.current(); !h.usable() {
			return nil, err
		}
	}
	return h, s.acceptable(h.rec)
}

// used notes that h is in use. Use in the second half of a token's life plans
// its renewal, so a busy bridge never waits and an idle one renews nothing.
func (s *Source) used(h *held) {
	if !h.renewable || h.expiry.IsZero() || h.scheduled.Load() || s.opts.ReadOnly {
		return
	}
	t := now()
	if t.Sub(h.rec.Obtained) < h.expiry.Sub(t) || h.scheduled.Swap(true) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.timer != nil {
		s.timer.Stop()
	}
	delay := max(h.renewAt.Sub(t), s.failed.remaining(), firstPause-time.Since(s.stumbled))
	// The timer's goroutine only waits for a flight, which Close ends.
	s.timer = time.AfterFunc(delay, func() { s.renewInBackground(h) })
}

func (s *Source) renewInBackground(h *held) {
	// After another process's renewal or a logout, the next call knows best.
	if latest := s.current(); latest == nil || latest.rec != h.rec {
		return
	}
	if _, err := s.renew(context.Background(), want{stale: h.rec.Serial}); err != nil {
		s.log.Debug("background renewal failed", "error", err)
		s.mu.Lock()
		s.stumbled = time.Now()
		s.mu.Unlock()
		h.scheduled.Store(false)
	}
}
