package auth

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcpobo/mcpobo/keychain"
)

const (
	firstSaveDelay = 100 * time.Millisecond
	maxSaveDelay   = 2 * time.Second
	saveGrace      = 10 * time.Second // for which Close waits on a failing save
)

// saveAtLast keeps trying to store rec, and releases the lock only then, or for a logout.
func (s *Source) saveAtLast(ctx context.Context, lock *keychain.Lock, rec *record) {
	defer lock.Unlock()
	var (
		closing = s.closing
		giveUp  <-chan time.Time
		err     = errors.New("the store did not answer")
	)
	for delay := firstSaveDelay; ; delay = min(2*delay, maxSaveDelay) {
		select {
		case <-closing:
			closing, giveUp = nil, time.After(saveGrace)
		case <-giveUp:
			s.mu.Lock()
			defer s.mu.Unlock()
			s.lost = fmt.Errorf("the renewed token of %s could not be saved, so it may need a new sign-in: %w", s.cfg.Name, err)
			return
		case <-time.After(delay):
		}
		if s.loggingOut(rec) {
			// The logout is waiting for this lock, and will find only the spent token.
			s.held.Store(nil)
			s.revokeOrWarn(ctx, rec)
			return
		}
		if err = put(ctx, lock, rec); err == nil {
			s.log.Info("saved the renewed token of " + s.cfg.Name)
			return
		}
	}
}

// commit makes rec the stored sign-in, unless a logout or another sign-in came
// after it was begun.
func (in *signIn) commit(ctx context.Context, rec *record) error {
	lock, err := in.lock(ctx, in.recordName())
	if err != nil {
		return err
	}
	defer lock.Unlock()
	if err := in.superseded(); err != nil {
		return err
	}
	if err := in.bindClient(rec.Provider); err != nil {
		return err
	}
	before := in.accountNote(in.owner())
	if err := put(ctx, lock, rec); err != nil {
		return fmt.Errorf("saving the sign-in: %w", err)
	}
	in.hold(in.recordName(), rec, []watch{in.watch(in.recordName())})

	// Stale advice does no lasting harm, so failing to drop it fails nothing.
	stale := []string{statePrefix(in.key)}
	if before != in.accountNote(in.owner()) {
		stale = append(stale, accountPrefix(in.key))
	}
	for _, prefix := range stale {
		_ = in.opts.Store.DeleteNotes(prefix)
	}
	return nil
}
