package keychain

import (
	"crypto/hmac"
	"fmt"
	"os"
	"strings"
)

// A fileVault seals each secret in a file, all under one key.
type fileVault struct {
	store *Store
	set   settings
}

func (v fileVault) id() string { return v.set.ID }

func (v fileVault) ready() error {
	_, err := v.key()
	return err
}

func (v fileVault) read(r record) (item, error) {
	key, err := v.key()
	if err != nil {
		return item{}, err
	}
	return readSealed(r.path(secretFile), r.name, key)
}

func (v fileVault) write(r record, it item) error {
	key, err := v.key()
	if err != nil {
		return err
	}
	return writeSealed(r.path(secretFile), r.name, key, it)
}

// rescue finishes a write whose process died while it waited for the disk, which
// is most of a write's time. The seal proves that the temporary file is whole.
func (v fileVault) rescue(r record, revision string) error {
	key, _ := v.key() // without one nothing opens, and a read says why
	entries, _ := os.ReadDir(r.dir)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), tempPrefix) {
			continue
		}
		path := r.path(entry.Name())
		if it, err := readSealed(path, r.name, key); err != nil || it.Revision != revision {
			continue
		}
		if err := flush(path); err != nil {
			return err
		}
		return diskError(rename(path, r.path(secretFile)))
	}
	return nil
}

func (v fileVault) remove(r record) error { return remove(r.path(secretFile)) }

// key returns the one key that the home's records are sealed under, or fails.
func (v fileVault) key() ([]byte, error) {
	s := v.store
	switch given := s.opts.Passphrase != ""; {
	case v.set.Passphrase == nil && !given:
		return s.readKeyFile()
	case v.set.Passphrase == nil:
		return nil, fmt.Errorf("%w: its records are sealed under a key file, not a passphrase; unset MCPOBO_PASSPHRASE, or delete %s and sign in again",
			errPassphrase, s.path(recordsDir))
	case !given:
		return nil, fmt.Errorf("%w: it needs a passphrase; set MCPOBO_PASSPHRASE, for a bridge in the env of its host's entry", errPassphrase)
	}
	derived, err := s.derive(v.set.Passphrase)
	if err != nil {
		return nil, err
	}
	if !hmac.Equal(derived.check, v.set.Passphrase.Check) {
		return nil, fmt.Errorf("%w: the passphrase is wrong; correct MCPOBO_PASSPHRASE, or, if it is lost, delete %s and %s and sign in again",
			errPassphrase, s.path(settingsFile), s.path(recordsDir))
	}
	return derived.key, nil
}
