package keychain

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

// settingsWait bounds the wait for the settings lock, whose holder only
// derives a key and writes two small files.
const settingsWait = time.Minute

// settings are what a home remembers of its store. They are made before the
// first write, under a lock, so that processes which start together agree.
type settings struct {
	Version    int        `json:"version"`
	ID         string     `json:"id"` // in item names; new whenever the store or its key changes
	Store      string     `json:"store"`
	Home       string     `json:"home,omitempty"`       // keychain: tells a copy of the folder from a move
	Bus        string     `json:"bus,omitempty"`        // keychain: the session bus that last worked
	Passphrase *kdfParams `json:"passphrase,omitempty"` // file: absent with a key file
}

// Kind returns [KindKeychain] or [KindFile]: where the records are or, in a new
// home, would go. It reads no keychain item, never prompts and creates nothing.
func (s *Store) Kind() (string, error) {
	set, _, err := s.preview()
	return set.Store, err
}

// Describe is like [Store.Kind], but returns a short phrase for people.
func (s *Store) Describe() (string, error) {
	set, _, err := s.preview()
	switch {
	case err != nil:
		return "", err
	case set.Store == KindFile && set.Passphrase != nil:
		return "files sealed under a passphrase", nil
	case set.Store == KindFile:
		return "files sealed under a key file", nil
	case s.opts.Backend != nil:
		return "the program's own keychain", nil
	}
	return systemName, nil
}

// preview returns the settings in force. Where new ones are to be made, fresh is
// true and set is their outline. It writes nothing.
func (s *Store) preview() (set settings, fresh bool, err error) {
	old, err := readSettings(s.opts.Home)
	if err == nil && old.ID == "" && s.hasRecords() {
		// Either another process has just made both, or the settings are lost.
		// New ones would put a second key or store beside the records.
		if old, err = readSettings(s.opts.Home); err == nil && old.ID == "" {
			err = lostSettings(s.opts.Home)
		}
	}
	if err != nil {
		return settings{}, false, err
	}
	if old.ID != "" && !s.outgrown(old) {
		if s.opts.Kind != "" && s.opts.Kind != old.Store {
			return settings{}, false, fmt.Errorf("MCPOBO_STORE is %q, but the records of %s are in the %s store; unset it, use another MCPOBO_HOME, or start afresh with mcpobo logout --all and by deleting %s",
				s.opts.Kind, s.opts.Home, old.Store, s.path(recordsDir))
		}
		return old, false, nil
	}

	set = settings{Version: formatVersion, Store: cmp.Or(s.opts.Kind, old.Store)}
	if set.Store == "" {
		set.Store = KindKeychain
		if s.opts.Backend == nil {
			exists, err := systemExists(s.opts.timeout)
			if err != nil {
				return settings{}, false, &UnavailableError{err}
			}
			if !exists {
				set.Store = KindFile
			}
		}
	}
	if set.Store == KindFile && s.opts.Passphrase != "" {
		set.Passphrase = new(kdfParams)
	}
	return set, true, nil
}

// outgrown reports whether the settings are to be replaced: another store or
// key is needed, and no record would be left behind. A passphrase is never
// given up for a key file, since a host may merely have stripped the variable.
func (s *Store) outgrown(set settings) bool {
	change := s.opts.Kind != "" && s.opts.Kind != set.Store
	if !change && set.Store == KindFile && set.Passphrase == nil {
		_, err := s.readKeyFile()
		change = s.opts.Passphrase != "" || errors.Is(err, errNoKey)
	}
	return change && !s.hasRecords()
}

// settings returns the home's settings, making or updating them if need be.
func (s *Store) settings(ctx context.Context) (settings, error) {
	set, fresh, err := s.preview()
	if err != nil || !fresh && !s.relocated(set) {
		return set, err
	}
	err = s.lockSettings(ctx, func() (err error) {
		if set, fresh, err = s.preview(); err != nil {
			return err
		}
		if fresh {
			err = s.complete(&set)
		} else {
			err = s.relocate(&set)
		}
		if err != nil {
			return err
		}
		return writeJSON(s.path(settingsFile), set)
	})
	if err != nil {
		return settings{}, fmt.Errorf("setting up the store: %w", err)
	}
	if fresh && set.Store == KindFile && s.opts.Notify != nil {
		s.opts.Notify(s.fileNotice())
	}
	return set, nil
}

// complete fills in the outline that preview made.
func (s *Store) complete(set *settings) (err error) {
	set.ID = newHomeID()
	switch {
	case set.Store == KindKeychain:
		set.Home = s.opts.Home
	case set.Passphrase != nil:
		set.Passphrase, err = s.newKDFParams()
	default:
		err = s.ensureKeyFile()
	}
	return err
}

// relocated reports whether the settings came from another folder.
func (s *Store) relocated(set settings) bool {
	if set.Store != KindKeychain || set.Home == s.opts.Home {
		return false
	}
	there, errThere := os.Stat(set.Home)
	here, errHere := os.Stat(s.opts.Home)
	return errThere != nil || errHere != nil || !os.SameFile(there, here)
}

// relocate lets a home that was moved keep its items. A copy has locks of its
// own, so it must not share the original's items, and gets a new id.
func (s *Store) relocate(set *settings) error {
	if !s.relocated(*set) {
		return nil
	}
	original, err := readSettings(set.Home)
	if isNewer(err) {
		return err // it may be the original, in use under the same id
	}
	if original.ID == set.ID {
		set.ID = newHomeID()
	}
	set.Home = s.opts.Home
	return nil
}

func newHomeID() string { return hex.EncodeToString(randomBytes(8)) }

func (s *Store) fileNotice() string {
	why := "no keychain was found"
	if s.opts.Kind == KindFile {
		why = "MCPOBO_STORE is file"
	}
	how := "under a key file in the same folder: whoever can read that folder can read them (MCPOBO_PASSPHRASE, set before signing in, protects them better)"
	if s.opts.Passphrase != "" {
		how = "under your passphrase"
	}
	return fmt.Sprintf("%s, so secrets are kept in %s, sealed %s", why, s.opts.Home, how)
}

// whileCurrent runs op under the settings lock, provided that the home still has this id.
func (s *Store) whileCurrent(id string, op func() error) error {
	return s.lockSettings(context.Background(), func() error {
		set, err := readSettings(s.opts.Home)
		if err != nil {
			return err
		}
		if set.ID != id {
			return errors.New("another process has just changed the store; give every process the same MCPOBO_STORE and MCPOBO_PASSPHRASE")
		}
		return op()
	})
}

// rememberBus notes a bus address for processes whose environment lacks it.
// They have other ways to find it, so a failure does not fail the caller.
func (s *Store) rememberBus(address string) {
	_ = s.lockSettings(context.Background(), func() error {
		set, err := readSettings(s.opts.Home)
		if err != nil || set.Store != KindKeychain || set.Bus == address {
			return err
		}
		set.Bus = address
		return writeJSON(s.path(settingsFile), set)
	})
}

func (s *Store) lockSettings(ctx context.Context, op func() error) error {
	ctx, cancel := context.WithTimeout(ctx, settingsWait)
	defer cancel()
	file, err := waitForFile(ctx, s.path(locksDir, "store"), ctx.Err)
	if err != nil {
		return err
	}
	defer file.Close()
	return op()
}

// readSettings returns zero settings for a home that has none.
func readSettings(home string) (settings, error) {
	path := filepath.Join(home, settingsFile)
	data, err := readFile(path, maxJSONFile)
	if errors.Is(err, fs.ErrNotExist) {
		return settings{}, nil
	}
	if err != nil {
		return settings{}, fmt.Errorf("reading the store's settings: %w", err)
	}
	var set settings
	if err = decode(path, data, &set); isNewer(err) {
		return settings{}, err
	}
	if err != nil || !set.valid() {
		return settings{}, lostSettings(home)
	}
	return set, nil
}

func lostSettings(home string) error {
	return fmt.Errorf("%s is missing or damaged; restore it, or delete it and %s and sign in again",
		filepath.Join(home, settingsFile), filepath.Join(home, recordsDir))
}

func (set settings) valid() bool {
	if p := set.Passphrase; p != nil && (p.Iterations < 1 || p.Iterations > maxIterations) {
		return false
	}
	return set.ID != "" && (set.Store == KindKeychain || set.Store == KindFile)
}
