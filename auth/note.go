package auth

import (
	"encoding/json"
	"errors"

	"github.com/mcpobo/mcpobo/keychain"
)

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
	return note[T]{s.opts.Store, statePrefix(s.key) + kind}
}

// Below these prefixes lie the notes of the source with the given key: those that
// a sign-in makes stale, and those that callers keep for an account.
func statePrefix(key string) string   { return "state/" + key + "/" }
func accountPrefix(key string) string { return "account/" + key + "/" }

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

// write replaces the note, unless a newer version wrote it.
func (n note[T]) write(value T) error {
	_, err := n.read()
	if newer, ok := errors.AsType[*keychain.VersionError](err); ok {
		return newer
	}
	data, err := json.Marshal(noteFile[T]{formatVersion, value})
	if err != nil {
		return err
	}
	return n.store.WriteNote(n.name, data)
}

// post writes a note that is only advice, and so must not fail its caller.
func (n note[T]) post(value T) { _ = n.write(value) }
