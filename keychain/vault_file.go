package keychain

import (
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
)

const (
	// Every bridge pays for the derivation as it starts, and keeps its memory.
	// That rules out a memory-hard function, and holds the cost to tens of
	// milliseconds.
	kdfIterations = 200_000
	maxIterations = 10_000_000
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

// kdfParams say how PBKDF2-HMAC-SHA256 turns the passphrase into the key.
type kdfParams struct {
	Salt       []byte `json:"salt"`
	Iterations int    `json:"iterations"`
	Check      []byte `json:"check"` // tells a wrong passphrase from a damaged record
}

type derivedKey struct {
	salt       string
	key, check []byte
}

func (s *Store) newKDFParams() (*kdfParams, error) {
	params := &kdfParams{Salt: randomBytes(16), Iterations: kdfIterations}
	derived, err := s.derive(params)
	params.Check = derived.check
	return params, err
}

// derive remembers its result, and concurrent callers wait for the first.
func (s *Store) derive(params *kdfParams) (derivedKey, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.derived.key != nil && s.derived.salt == string(params.Salt) {
		return s.derived, nil
	}
	master, err := pbkdf2.Key(sha256.New, s.opts.Passphrase, params.Salt, params.Iterations, keySize)
	if err != nil {
		return derivedKey{}, fmt.Errorf("deriving a key from the passphrase: %w", err)
	}
	subkey := func(purpose string) []byte {
		mac := hmac.New(sha256.New, master)
		mac.Write([]byte(purpose))
		return mac.Sum(nil)
	}
	s.derived = derivedKey{salt: string(params.Salt), key: subkey("key"), check: subkey("check")}
	return s.derived, nil
}

// storedKey is the format of the key file.
type storedKey struct {
	Version int    `json:"version"`
	Key     []byte `json:"key"`
}

func (s *Store) readKeyFile() ([]byte, error) {
	path := s.path(keyFile)
	data, err := readFile(path, maxHeader)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("reading the key file: %w", err)
	}
	var stored storedKey
	if err := decode(path, data, &stored); isNewer(err) {
		return nil, err
	}
	if len(stored.Key) != keySize {
		return nil, fmt.Errorf("%s is %w; restore it, or delete %s and sign in again", path, errNoKey, s.path(recordsDir))
	}
	return stored.Key, nil
}

// ensureKeyFile makes a key file, unless one is there or records need the one
// that was. The caller holds the settings lock.
func (s *Store) ensureKeyFile() error {
	if _, err := s.readKeyFile(); !errors.Is(err, errNoKey) || s.hasRecords() {
		return err
	}
	return writeJSON(s.path(keyFile), storedKey{Version: formatVersion, Key: randomBytes(keySize)})
}
