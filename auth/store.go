package auth

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
	"github.com/mcpobo/mcpobo/keychain"
)

// formatVersion is that of every record, label and note that this package stores.
const formatVersion = 1

const (
	grantPrefix = "grant/"
	lockTimeout = 60 * time.Second // longer than any holder's request to a provider
	maxLabel    = 32 << 10         // of the scopes and actors in a label, which are left out beyond it
)

// recordName is the name of the source's record. A source whose subject can
// differ between processes has one record for each, below this name.
func (s *Source) recordName() string { return grantPrefix + s.key }

// keyOf returns the key of the source to which the named record belongs.
func keyOf(name string) string {
	key, _, _ := strings.Cut(strings.TrimPrefix(name, grantPrefix), "/")
	return key
}

// read returns the named record, or nil if there is none, and its revision.
func (s *Source) read(ctx context.Context, name string) (*record, string, error) {
	data, info, err := s.opts.Store.Get(ctx, name)
	if errors.Is(err, keychain.ErrNotFound) {
		return nil, "", nil
	}
	rec := new(record)
	if err == nil {
		err = decodeVersioned(name, data, rec)
	}
	if err == nil && (rec.Provider == nil || rec.Access == "") {
		err = &keychain.DamagedError{Name: name, Err: errors.New("it has no token")}
	}
	if err != nil {
		return nil, "", fmt.Errorf("reading the token of %s: %w", s.cfg.Name, err)
	}
	return rec, info.Revision, nil
}

// readLabel returns the named record's label, or nil if there is no record.
func (s *Source) readLabel(name string) (*label, error) {
	info, err := s.opts.Store.Stat(name)
	if errors.Is(err, keychain.ErrNotFound) {
		return nil, nil
	}
	info.Name, info.Err = name, err
	l, err := labelOf(info)
	if err != nil {
		return nil, fmt.Errorf("reading the token of %s: %w", s.cfg.Name, err)
	}
	return l, nil
}

func labelOf(info keychain.Info) (*label, error) {
	if info.Err != nil {
		return nil, info.Err
	}
	l := new(label)
	if err := decodeVersioned(info.Name, info.Label, l); err != nil {
		return nil, err
	}
	return l, nil
}

// decodeVersioned unmarshals stored JSON unless a newer program wrote it.
func decodeVersioned(name string, data []byte, v any) error {
	var head struct {
		Version int `json:"version"`
	}
	if json.Unmarshal(data, &head) == nil && head.Version > formatVersion {
		return &keychain.VersionError{Name: name, Version: head.Version}
	}
	if head.Version != formatVersion || json.Unmarshal(data, v) != nil {
		// The decoder's message may quote a secret.
		return &keychain.DamagedError{Name: name, Err: errors.New("its content is not in a known format")}
	}
	return nil
}

// put stores rec under the lock's name.
func put(ctx context.Context, lock *keychain.Lock, rec *record) error {
	secret, err := json.Marshal(rec)
	if err != nil {
		return err
	}
	l := rec.label
	if len(strings.Join(slices.Concat(l.Scopes, l.Actors), `","`)) > maxLabel {
		l.Scopes, l.Actors = nil, nil
	}
	public, err := json.Marshal(l)
	if err != nil {
		return err
	}
	return lock.Put(ctx, secret, public)
}

// lock waits for the right to change the named record.
func (s *Source) lock(ctx context.Context, name string) (*keychain.Lock, error) {
	waiting, cancel := context.WithTimeout(ctx, lockTimeout)
	defer cancel()
	lock, err := s.opts.Store.Lock(waiting, name)
	if err != nil && ctx.Err() == nil && (waiting.Err() != nil || errors.Is(err, os.ErrDeadlineExceeded)) {
		return nil, &oauth.OutageError{Err: fmt.Errorf("the token of %s is locked by a renewal that has not been saved; check that the keychain is unlocked and the disk has room", s.cfg.Name)}
	}
	return lock, err
}

// session identifies the stored sign-in. It is empty if there is none.
func (s *Source) session() string {
	if l, _ := s.readLabel(s.recordName()); l != nil {
		return l.Session
	}
	return ""
}
