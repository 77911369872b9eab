package keychain

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// maxCalls bounds the goroutines and prompts that a hung keychain can pile up.
const maxCalls = 16

// An item is a secret and the revision that it was written as.
type item struct {
	Revision string
	Secret   []byte
}

// A vault keeps the secret of each record. Its methods block, so those that
// reach a keychain run through [Store.call].
type vault interface {
	// id is that of the settings which describe this vault.
	id() string
	// ready fails if a write is sure to, as far as shows without a keychain call.
	ready() error
	// read returns ErrNotFound if there is no item.
	read(record) (item, error)
	// write replaces the item atomically.
	write(record, item) error
	// remove succeeds if there is no item.
	remove(record) error
}

// vault returns the home's vault, choosing one if need be. The settings are
// read each time, because another process may have changed them.
func (s *Store) vault(ctx context.Context) (vault, error) {
	set, err := s.settings(ctx)
	if err != nil {
		return nil, err
	}
	if set.Store == KindFile {
		return fileVault{s, set}, nil
	}
	backend := s.opts.Backend
	if backend == nil {
		backend = systemBackend{s, set.Bus}
	}
	return keychainVault{backend, set.ID}, nil
}

// read returns a record's item. A missing one is damage that wraps errNoItem.
func (s *Store) read(ctx context.Context, v vault, r record) (item, error) {
	var it item
	_, err := s.call(ctx, v, func() (err error) {
		it, err = v.read(r)
		return err
	})
	if errors.Is(err, ErrNotFound) {
		return item{}, &DamagedError{Name: r.name, Err: errNoItem}
	}
	if err != nil {
		return item{}, err
	}
	return it, nil
}

// call runs op on v. A keychain call cannot be cancelled, so at the deadline
// call returns without it, and done, unless nil, is closed when it ends.
func (s *Store) call(ctx context.Context, v vault, op func() error) (done <-chan struct{}, err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if _, local := v.(fileVault); local {
		return nil, op()
	}
	deadline := time.NewTimer(s.patience())
	defer deadline.Stop()
	select {
	case s.calls <- struct{}{}:
	case <-deadline.C:
		return nil, s.timedOut()
	case <-ctx.Done():
		return nil, abandoned(ctx)
	}

	var result error
	finished := make(chan struct{})
	go func() {
		defer close(finished)
		result = op()
		s.silent.Store(false)
		<-s.calls
	}()
	select {
	case <-finished:
		return nil, result
	case <-deadline.C:
		s.silent.Store(true)
		return finished, s.timedOut()
	case <-ctx.Done():
		return finished, abandoned(ctx)
	}
}

// patience is the time that a keychain call gets. It shrinks once the keychain
// has gone silent, so that a task of several calls pays the whole deadline once.
func (s *Store) patience() time.Duration {
	if s.silent.Load() {
		return s.opts.timeout / 10
	}
	return s.opts.timeout
}

func (s *Store) timedOut() error {
	return &UnavailableError{fmt.Errorf("no answer within %v", s.opts.timeout)}
}

// abandoned blames the keychain if it used up the caller's time.
func abandoned(ctx context.Context) error {
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return &UnavailableError{fmt.Errorf("no answer in time: %w", ctx.Err())}
	}
	return ctx.Err()
}
