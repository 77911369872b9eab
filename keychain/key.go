package keychain

import (
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
)

const (
	// Every bridge pays for the derivation as it starts, and keeps its memory.
	// That rules out a memory-hard function, and holds the cost to tens of
	// milliseconds.
	kdfIterations = 200_000
	maxIterations = 10_000_000
)

// kdfParams say how PBKDF2-HMAC-SHA256 turns the passphrase into the key.
type kdfParams struct {
	Salt       []byte `json:"salt"`
	Iterations int    `json:"iterations"`
	Check      []byte `json:"check"` // tells a wrong passphrase from a damaged record
}

// A derivedKey is what the passphrase gives with one salt.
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
	data, err := readFile(path, maxJSONFile)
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
