package keychain

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
)

var (
	errUnlocked = errors.New("the record's lock has been released")
	errStalled  = fmt.Errorf("its holder cannot write to the store: %w", os.ErrDeadlineExceeded)
)

// A Lock is the sole right, among all goroutines and processes, to change one
// name. The system releases it if its process dies. Its methods are for one
// goroutine at a time.
type Lock struct {
	store    *Store
	record   record
	file     *flock.Flock    // nil after Unlock
	writing  <-chan struct{} // closed when the latest write has really ended
	reserved bool            // Reserve has left files to clear away
}

// Lock waits for the lock on a name, with or without a record, until ctx ends.
// A holder whose write has failed or timed out may keep the lock for long, so it
// is waited for only 20 seconds. The error then wraps [os.ErrDeadlineExceeded].
//
// If the last holder was cut off in mid-write, Lock first reads the keychain to
// learn how that ended, and so may return an [*UnavailableError]. Under a lock,
// an unchanged revision therefore means an unchanged secret.
func (s *Store) Lock(ctx context.Context, name string) (*Lock, error) {
	return s.lock(ctx, name, func(ctx context.Context, path string) (*flock.Flock, error) {
		start := time.Now()
		return waitForFile(ctx, path, func() error {
			if time.Since(start) < s.opts.timeout {
				return nil
			}
			if _, err := os.Stat(path + stalledExt); err != nil {
				return nil //nolint:nilerr // with no mark, the holder is merely slow
			}
			s.silent.Store(true)
			return errStalled
		})
	})
}

// TryLock is [Store.Lock], but returns nil, nil if another holds the lock. It
// may still wait for the keychain, until ctx ends.
func (s *Store) TryLock(ctx context.Context, name string) (*Lock, error) {
	return s.lock(ctx, name, func(_ context.Context, path string) (*flock.Flock, error) {
		return tryFile(path)
	})
}

func (s *Store) lock(ctx context.Context, name string, acquire func(context.Context, string) (*flock.Flock, error)) (*Lock, error) {
	r, err := s.record(name)
	if err != nil {
		return nil, err
	}
	file, err := acquire(ctx, s.path(locksDir, fileName(name)))
	if err != nil {
		return nil, fmt.Errorf("locking %q: %w", name, err)
	}
	if file == nil {
		return nil, nil
	}
	_ = os.Remove(file.Path() + stalledExt) // the last holder's
	l := &Lock{store: s, record: r, file: file}
	if err := l.settle(ctx); err != nil {
		l.Unlock()
		return nil, err
	}
	return l, nil
}

// Unlock returns at once, and may be called again. If a write that timed out
// is still under way, others get the lock only when it has ended.
func (l *Lock) Unlock() {
	file, writing, r, reserved := l.file, l.writing, l.record, l.reserved
	if file == nil {
		return
	}
	l.file = nil
	release := func() {
		if reserved {
			_ = os.Remove(r.path(reserveFile))
			_ = os.RemoveAll(r.path(probeDir))
			_ = os.Remove(r.dir) // only if it is empty
		}
		_ = file.Unlock()
	}
	if ended(writing) {
		release()
		return
	}
	// Nobody waits for this goroutine: the keychain may never answer.
	go func() {
		<-writing
		release()
	}()
}

// begin waits for an earlier write of this lock, which could otherwise land
// on top of the next.
func (l *Lock) begin(ctx context.Context) error {
	if l.file == nil {
		return errUnlocked
	}
	if ended(l.writing) {
		return ctx.Err()
	}
	select {
	case <-l.writing:
		return nil
	case <-time.After(l.store.patience()):
		return l.store.timedOut()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// write runs op, which changes the vault, and holds the lock until it ends.
func (l *Lock) write(ctx context.Context, v vault, op func() error) (err error) {
	if l.writing, err = l.store.call(ctx, v, op); l.writing != nil {
		l.stall()
	}
	return err
}

// stall tells those who wait for the lock that its holder cannot write. The mark
// is empty, so that it fits on a full disk. Without it, they only wait longer.
func (l *Lock) stall() {
	if l.file != nil {
		_ = os.WriteFile(l.file.Path()+stalledExt, nil, 0o600)
	}
}

func ended(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return done == nil
	}
}

// tryFile returns nil, nil if the file is locked. Lock files are never
// deleted: two processes could then lock different files of one name.
func tryFile(path string) (*flock.Flock, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, diskError(err)
	}
	// NFS gives an exclusive lock only on a file that is open for writing.
	file := flock.New(path, flock.SetFlag(os.O_CREATE|os.O_RDWR))
	if ok, err := file.TryLock(); !ok {
		return nil, diskError(err)
	}
	return file, nil
}

// waitForFile polls, because a blocking lock call cannot be cancelled. It ends
// early with the first error of giveUp.
func waitForFile(ctx context.Context, path string, giveUp func() error) (*flock.Flock, error) {
	for delay := time.Millisecond; ctx.Err() == nil; delay = min(2*delay, 32*time.Millisecond) {
		if file, err := tryFile(path); file != nil || err != nil {
			return file, err
		}
		if err := giveUp(); err != nil {
			return nil, err
		}
		select {
		case <-time.After(delay + rand.N(delay)):
		case <-ctx.Done():
		}
	}
	return nil, ctx.Err()
}
