package auth

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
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
	maxLabel    = 32 << 10
)

// digest returns a short name for a list of strings.
func digest(parts ...string) string {
	h := sha256.New()
	for _, part := range parts {
		fmt.Fprintf(h, "%d:%s", len(part), part)
	}
	return hex.EncodeToString(h.Sum(nil)[:16])
}

// digestSettings names the token that the settings ask for. What discovery finds
// is inside the record instead, so that a start needs no discovery. The digest is
// part of the stored format: a new setting may join it only where it is set.
func (s *Source) digestSettings() string {
	c := &s.cfg
	sorted := func(list []string) string { return strings.Join(slices.Sorted(slices.Values(list)), " ") }
	settings := map[string]string{
		"mode":           string(c.Mode),
		"account":        c.Account,
		"issuer":         oauth.CanonicalIssuer(c.Issuer),
		"token_endpoint": c.TokenEndpoint,
		"client_id":      c.Client.ID,
		"scopes":         sorted(c.Scopes),
		"audience":       sorted(c.Audience),
		"resource":       c.Resource,
	}
	if s.server != nil {
		settings["url"] = oauth.Origin(s.server) + strings.TrimSuffix(s.server.EscapedPath(), "/") + "?" + s.server.RawQuery
	} else {
		settings["name"] = c.Name
	}
	if s.identity != nil {
		settings["identity"], settings["requested_token_type"] = s.identity.key, c.RequestedTokenType
	}
	for name, value := range c.AuthorizeParams {
		settings["authorize_params."+name] = value
	}
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		if settings[name] != "" {
			parts = append(parts, name, settings[name])
		}
	}
	return digest(parts...)
}

// recordName is the name of the source's record. A source whose subject can
// differ between processes has one record for each, below this name.
func (s *Source) recordName() string { return grantPrefix + s.key }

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

// A note is state with no secret that processes share.
type note[T any] struct {
	store *keychain.Store
	name  string
}

type noteFile[T any] struct {
	Version int `json:"version"`
	Value   T   `json:"value"`
}

// noteOf returns one of the notes that belong to s's record.
func noteOf[T any](s *Source, kind string) note[T] {
	return note[T]{s.opts.Store, s.notePrefix() + kind}
}

func (s *Source) notePrefix() string { return "state/" + s.key + "/" }

// read returns the zero value for a note that does not exist.
func (n note[T]) read() (T, error) {
	var file noteFile[T]
	data, err := n.store.ReadNote(n.name)
	if err == nil {
		err = decodeVersioned(n.name, data, &file)
	} else if errors.Is(err, keychain.ErrNotFound) {
		err = nil
	}
	return file.Value, err
}

// peek reads a note that is only advice, and so counts as absent if unreadable.
func (n note[T]) peek() T {
	value, _ := n.read()
	return value
}

func (n note[T]) write(value T) error {
	data, err := json.Marshal(noteFile[T]{formatVersion, value})
	if err != nil {
		return err
	}
	return n.store.WriteNote(n.name, data)
}

// post writes a note that is only advice, and so must not fail its caller.
func (n note[T]) post(value T) { _ = n.write(value) }
