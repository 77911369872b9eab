package auth

import (
	"context"
	"math/rand/v2"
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
	h := &held{rec: rec, name: name, watches: watches}
	if rec != nil {
		h.renewable = rec.Renewable || !s.interactive()
		if h.expiry = s.expiry(&rec.label); !h.expiry.IsZero() {
			lifetime := h.expiry.Sub(rec.Obtained)
			share := renewShare + renewJitter*(2*rand.Float64()-1)
			h.renewAt = rec.Obtained.Add(time.Duration(share * float64(lifetime)))
			h.useUntil = h.expiry.Add(-min(lifetime/20, maxMargin))
		}
	}
	s.held.Store(h)
	return h
}

// current returns the held record unless another process has changed it. That
// costs a stat call or two, and neither a lock nor the keychain.
func (s *Source) current() *held {
	h := s.held.Load()
	if h == nil {
		return nil
	}
	for _, w := range h.watches {
		if w.changed() {
			return nil
		}
	}
	return h
}

func (h *held) expired() bool { return !h.expiry.IsZero() && !now().Before(h.expiry) }

// fresh reports whether h has a token that need not be replaced before use.
func (h *held) fresh() bool {
	if h.rec == nil || h.expiry.IsZero() {
		return h.rec != nil
	}
	t := now()
	if !h.renewable {
		return t.Before(h.expiry)
	}
	return t.Before(h.useUntil) && h.rec.Obtained.Sub(t) < maxRewind
}

// valid returns a token that can be used now.
func (s *Source) valid(ctx context.Context) (*held, error) {
	if s.cfg.Mode == ModeNone {
		return nil, s.noToken()
	}
	h := s.current()
	if h == nil || !h.fresh() {
		var err error
		if h, err = s.renew(ctx, want{}); err != nil {
			// Whatever went wrong, a token serves until it really expires.
			if h = s.current(); h == nil || h.rec == nil || h.expired() {
				return nil, err
			}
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
	// The timer's goroutine only waits for a flight, which Close ends.
	s.timer = time.AfterFunc(max(h.renewAt.Sub(t), s.failed.remaining()), func() {
		if _, err := s.renew(context.Background(), want{stale: h.rec.Serial}); err != nil {
			s.log.Debug("background renewal failed", "error", err)
			h.scheduled.Store(false)
		}
	})
}
