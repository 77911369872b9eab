package keychain

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
)

// reserveSize is the room that Reserve keeps beyond the record's present size.
const reserveSize = 64 << 10

// Probe returns nil if a record could be written and read back now. It is
// [Lock.Reserve] on the name "keychain/probe", which callers must not use.
func (s *Store) Probe(ctx context.Context) error {
	// The lock is held long only by a process whose keychain call hangs.
	wait, cancel := context.WithTimeout(ctx, s.opts.timeout)
	defer cancel()
	l, err := s.Lock(wait, "keychain/probe")
	if errors.Is(err, errStalled) || errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return s.timedOut()
	}
	if err != nil {
		return err
	}
	defer l.Unlock()
	return l.Reserve(ctx)
}

// Reserve proves, as far as can be, that a Put will succeed: it writes, reads
// and deletes a trial record, and holds disk space until Put or Unlock. The
// record and its revision stay as they are.
func (l *Lock) Reserve(ctx context.Context) error {
	if err := l.reserve(ctx); err != nil {
		return fmt.Errorf("checking that a record can be saved: %w", err)
	}
	return nil
}

func (l *Lock) reserve(ctx context.Context) error {
	v, err := l.prepare(ctx)
	if err != nil {
		return err
	}
	l.reserved = true
	r := l.record

	// The trial is about as large as an item gets, and named so that it has one of its own.
	const filler = "not a secret "
	trial := record{name: "\x00" + r.name, dir: r.path(probeDir)}
	want := item{Revision: rand.Text(), Secret: bytes.Repeat([]byte(filler), maxInline/len(filler))}
	if err := l.write(ctx, v, func() error { return v.write(trial, want) }); err != nil {
		return err
	}
	got, err := l.store.read(ctx, v, trial)
	if isDamaged(err) || err == nil && got.Revision != want.Revision {
		return &UnavailableError{errors.New("it did not keep what was written to it")}
	}
	if err != nil {
		return err
	}
	if err := l.write(ctx, v, func() error { return v.remove(trial) }); err != nil {
		return err
	}

	size := reserveSize
	entries, _ := os.ReadDir(r.dir)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && entry.Name() != reserveFile {
			size += int(min(info.Size(), maxSecret))
		}
	}
	// Random, because a compressing file system gives zeros no room.
	return writeFile(r.path(reserveFile), randomBytes(size))
}
