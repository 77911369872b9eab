package keychain

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
)

// Put replaces the record and gives it a new revision. The label is JSON with
// no secret in it, or empty. Put overwrites a damaged record, but refuses one
// of a newer format with a [*VersionError].
//
// A crash or an error leaves the old record or the new one: a write that timed
// out may yet succeed. Put may be called again after an error.
func (l *Lock) Put(ctx context.Context, secret, label []byte) error {
	if err := l.put(ctx, secret, label); err != nil {
		l.stall()
		return fmt.Errorf("saving %q: %w", l.record.name, err)
	}
	return nil
}

// put has three steps: stage the side file, write the secret, and rename the
// side file into place. Only the second step decides which secret Get returns,
// and the staged file lets settle finish the third after a crash.
func (l *Lock) put(ctx context.Context, secret, label []byte) error {
	switch {
	case len(secret) > maxSecret:
		return fmt.Errorf("a secret of %d bytes exceeds the limit of %d", len(secret), maxSecret)
	case len(label) > maxLabel:
		return fmt.Errorf("a label of %d bytes exceeds the limit of %d", len(label), maxLabel)
	case len(label) > 0 && !json.Valid(label):
		return errors.New("the label is not JSON")
	}
	v, err := l.prepare(ctx)
	if err != nil {
		return err
	}
	s, r := l.store, l.record
	// The write may outlive this call, and the caller may then reuse its slice.
	it := item{Revision: rand.Text(), Secret: bytes.Clone(secret)}

	// After Reserve, the caller holds the only copy of the secret, so it does not
	// wait for the side file to reach the disk. At worst a power cut then leaves
	// the new secret with the old label.
	stage := writeFrame
	if os.Remove(r.path(reserveFile)) == nil {
		stage = draftFrame
	}
	if err := stage(r.path(nextFile), r.name, it.Revision, label); err != nil {
		return err
	}
	return l.write(ctx, v, func() error {
		if err := v.write(r, it); err != nil {
			return err
		}
		return s.publish(v, r, it.Revision)
	})
}

// prepare returns the vault, if the record may be written to it.
func (l *Lock) prepare(ctx context.Context) (vault, error) {
	if err := l.begin(ctx); err != nil {
		return nil, err
	}
	for _, file := range []string{infoFile, nextFile} {
		if _, err := l.record.readInfo(file); err != nil && !errors.Is(err, ErrNotFound) && !isDamaged(err) {
			return nil, err
		}
	}
	v, err := l.store.vault(ctx)
	if err != nil {
		return nil, err
	}
	if err := v.ready(); err != nil {
		return nil, err
	}
	return v, l.settle(ctx)
}

// publish moves the staged side file into place, once its secret is stored.
func (s *Store) publish(v vault, r record, revision string) error {
	if err := flush(r.path(nextFile)); err != nil {
		return err
	}
	commit := func() error { return diskError(rename(r.path(nextFile), r.path(infoFile))) }
	var err error
	if r.has(infoFile) {
		err = commit()
	} else {
		// A home with no record may change its store, but not beneath this one.
		err = s.whileCurrent(v.id(), commit)
	}
	if err == nil {
		r.sweep(revision)
	}
	return err
}

// Delete removes the record, even one that is damaged, of a newer format, or
// sealed under a forgotten passphrase. An absent record is no error.
func (l *Lock) Delete(ctx context.Context) error {
	if err := l.delete(ctx); err != nil {
		return fmt.Errorf("deleting %q: %w", l.record.name, err)
	}
	return nil
}

// delete removes the secret before the side file, so that no secret is left
// where no listing shows it. The mark tells readers that this is not damage.
func (l *Lock) delete(ctx context.Context) error {
	if err := l.begin(ctx); err != nil {
		return err
	}
	r := l.record
	if !r.has(".") {
		return nil
	}
	v, err := l.store.vault(ctx)
	if err != nil {
		return err
	}
	// An empty file can be made even on a full disk.
	if err := os.WriteFile(r.path(deletingFile), nil, 0o600); err != nil {
		return diskError(err)
	}
	return l.write(ctx, v, func() error {
		if err := v.remove(r); err != nil {
			return err
		}
		return r.erase()
	})
}

// erase removes the side file first, so that the mark of a deletion outlasts it.
func (r record) erase() error {
	if err := remove(r.path(infoFile)); err != nil {
		return err
	}
	return remove(r.dir)
}

// settle finishes or abandons a Put or Delete that was cut off, according to
// what the vault holds, so that the side file describes the secret again.
func (l *Lock) settle(ctx context.Context) error {
	s, r := l.store, l.record
	deleting := r.has(deletingFile)
	if !deleting && !r.has(nextFile) {
		return nil
	}
	next, err := r.readInfo(nextFile)
	if isNewer(err) {
		return nil // for the program that understands it
	}
	v, err := s.vault(ctx)
	if err != nil {
		return err
	}
	if files, ok := v.(fileVault); ok && !deleting {
		if err := files.rescue(r, next.Revision); err != nil {
			return err
		}
	}
	it, err := s.read(ctx, v, r)
	switch {
	case errors.Is(err, errNoItem) && deleting:
		return r.erase()
	case err == nil && it.Revision == next.Revision:
		return s.publish(v, r, it.Revision)
	case err == nil, errors.Is(err, errNoItem):
		// The staged secret's file is spared until the next write: the keychain
		// may yet carry out a call whose caller has died.
		r.sweep(it.Revision, next.Revision)
		return nil
	case isDamaged(err), isNewer(err), errors.Is(err, errPassphrase), errors.Is(err, errNoKey):
		return nil // Get fails in the same way, and Delete must stay possible
	}
	return err
}
