package keychain

import (
	"encoding/json"
	"errors"
	"path/filepath"
)

// maxInline is the largest secret that goes into an item. Encoded, it stays
// within the 2,048 bytes that a Backend must take, and so within the caps of
// Windows (2,560 bytes) and of go-keyring on macOS (about 3,000).
const maxInline = 1440

// A Backend is a keychain: a map from item names to values, both ASCII. It
// must take values of 2,048 bytes and be safe for concurrent use.
//
// Its methods take no context. The [Store] keeps the deadline, and needs each
// call to return only when it has really ended. Errors must not quote a value.
type Backend interface {
	// Get returns [ErrNotFound] if, and only if, the item does not exist.
	Get(item string) (value string, err error)
	// Set creates or atomically replaces an item.
	Set(item, value string) error
	// Delete may return nil or [ErrNotFound] if the item does not exist.
	Delete(item string) error
}

// itemValue is the format of a keychain item. It holds the secret, or the key
// of the sealed file that its revision names.
type itemValue struct {
	Version  int    `json:"version"`
	Revision string `json:"revision"`
	Secret   []byte `json:"secret,omitempty"`
	Key      []byte `json:"key,omitempty"`
}

// A keychainVault keeps each secret in one item of a Backend.
type keychainVault struct {
	backend Backend
	homeID  string
}

func (v keychainVault) id() string   { return v.homeID }
func (v keychainVault) ready() error { return nil }

func (v keychainVault) itemName(r record) string { return v.homeID + "/" + fileName(r.name) }

func (v keychainVault) read(r record) (item, error) {
	data, err := v.backend.Get(v.itemName(r))
	if errors.Is(err, ErrNotFound) {
		return item{}, ErrNotFound
	}
	if err != nil {
		return item{}, &UnavailableError{err}
	}
	var value itemValue
	if err := decode(r.name, []byte(data), &value); err != nil {
		return item{}, err
	}
	if value.Revision == "" || value.Revision != filepath.Base(value.Revision) {
		return item{}, &DamagedError{Name: r.name, Err: errors.New("its item has no valid revision")}
	}
	if value.Key == nil {
		return item{Revision: value.Revision, Secret: value.Secret}, nil
	}
	it, err := readSealed(r.path(value.Revision+overflowExt), r.name, value.Key)
	if errors.Is(err, ErrNotFound) {
		return item{}, &DamagedError{Name: r.name, Err: errors.New("its sealed file is gone")}
	}
	return it, err
}

func (v keychainVault) write(r record, it item) error {
	value := itemValue{Version: formatVersion, Revision: it.Revision, Secret: it.Secret}
	if len(it.Secret) > maxInline {
		// A new file under a new key: the old item still opens the old file.
		value.Secret, value.Key = nil, randomBytes(keySize)
		if err := writeSealed(r.path(it.Revision+overflowExt), r.name, value.Key, it); err != nil {
			return err
		}
	}
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	if err := v.backend.Set(v.itemName(r), string(data)); err != nil {
		return &UnavailableError{err}
	}
	return nil
}

func (v keychainVault) remove(r record) error {
	if err := v.backend.Delete(v.itemName(r)); err != nil && !errors.Is(err, ErrNotFound) {
		return &UnavailableError{err}
	}
	return nil
}
