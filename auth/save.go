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
	saveGrace      = 10 * time.Second // for which a failing save is tried after it was told to stop
)

var errUnsaved = errors.New("the sign-in could not be saved, and must be repeated")

// retrySave repeats a save that has failed with err until it succeeds, or for
// saveGrace after stop is closed. It returns the last outcome.
func retrySave(stop <-chan struct{}, err error, save func() error) error {
	var giveUp <-chan time.Time
	for delay := firstSaveDelay; err != nil; delay = min(2*delay, maxSaveDelay) {
		select {
		case <-stop:
			stop, giveUp = nil, time.After(saveGrace)
		case <-giveUp:
			return err
		case <-time.After(delay):
		}
		err = save()
	}
	return nil
}

// keepSavingRenewal tries to store rec after a failure, and releases the lock only
// once it has, or for a logout, or when the source has closed.
func (s *Source) keepSavingRenewal(ctx context.Context, lock *keychain.Lock, rec *record, err error) {
	defer lock.Unlock()
	err = retrySave(s.closing, err, func() error {
		if s.loggingOut(rec) {
			// The logout is waiting for this lock, and will find only the spent token.
			s.held.Store(nil)
			s.revokeOrWarn(ctx, rec)
			return nil
		}
		if err := put(ctx, lock, rec); err != nil {
			return err
		}
		s.log.Info("saved the renewed token of " + s.cfg.Name)
		return nil
	})
	if err != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.lost = fmt.Errorf("the renewed token of %s could not be saved, so it may need a new sign-in: %w", s.cfg.Name, err)
	}
}

// saveSignIn commits what a person has approved, even if ctx has ended. If the
// store fails, it calls delayed and keeps trying for as long as ctx lasts. The
// turn is still ours meanwhile, so no other process asks the person again.
func (in *signIn) saveSignIn(ctx context.Context, rec *record, delayed func(error)) error {
	var final error // which no further try would mend
	save := func() error {
		err := in.commit(context.WithoutCancel(ctx), rec)
		if errors.Is(err, errOvertaken) || errors.Is(err, errLoggedOut) || is[*keychain.VersionError](err) {
			final, err = err, nil
		}
		return err
	}
	err := save()
	if err != nil {
		in.log.Warn(fmt.Sprintf("cannot save the sign-in to %s, and will keep trying: %v", in.cfg.Name, err))
		in.turnNote().post(turn{}) // its page is spent
		delayed(err)
	}
	if err = retrySave(ctx.Done(), err, save); err != nil {
		return fmt.Errorf("%w: %w", errUnsaved, err)
	}
	return final
}

// commit makes rec the stored sign-in, unless a logout or another sign-in came
// after it was begun. It may be called again after an error.
func (in *signIn) commit(ctx context.Context, rec *record) error {
	lock, err := in.lock(ctx, in.recordName())
	if err != nil {
		return err
	}
	defer lock.Unlock()
	stored, err := in.readLabel(in.recordName())
	if err != nil && !is[*keychain.DamagedError](err) {
		return err
	}
	before := in.accountNote(in.owner())
	// An earlier try that timed out may have landed since. Another process may even
	// have renewed it, so writing it again could bring back a spent refresh token.
	if stored == nil || stored.Session != rec.Session {
		if err := in.superseded(); err != nil {
			return err
		}
		if err := in.bindClient(rec.Provider); err != nil {
			return err
		}
		if err := put(ctx, lock, rec); err != nil {
			return err
		}
		in.hold(in.recordName(), rec, []watch{in.watch(in.recordName())})
	}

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
