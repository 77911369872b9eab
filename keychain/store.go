// Package keychain keeps named secret records, and the locks and notes that
// let many processes share them without a daemon.
//
// A record's secret lives in the operating system's keychain or, where there
// is none, in a sealed file. Beside it lies a small file with no secret, which
// gives listing and lets a process notice another's changes cheaply. Reading
// takes no lock; writing goes through a [Lock].
//
// A name is 1 to 1,024 bytes of UTF-8 and is case-sensitive on every system.
// A secret may have 1 MiB, a label 64 KiB and a note 32 MiB. A keychain call
// gets 20 seconds, and its failure is an [*UnavailableError]. What a newer
// version of this package stored gives a [*VersionError], and is never overwritten.
//
// Where the keychain is a Secret Service, using it sets DBUS_SESSION_BUS_ADDRESS
// for the whole process, since go-keyring takes the address from nowhere else.
package keychain

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// The kinds of store, for [Options.Kind] and from [Store.Kind].
const (
	KindKeychain = "keychain"
	KindFile     = "file"
)

const (
	defaultTimeout = 20 * time.Second

	maxName   = 1 << 10
	maxSecret = 1 << 20
	maxLabel  = 64 << 10
	maxNote   = 32 << 20
)

// Options configure a [Store].
type Options struct {
	// Home is the folder for records, locks and notes. The first write creates it.
	Home string

	// Kind is [KindKeychain], [KindFile], or empty for the store that the home
	// remembers, else the keychain where one exists. A home that holds records
	// never changes its store: contradicting it is an error.
	Kind string

	// Passphrase protects the file store. Without one, the key is kept in a file.
	Passphrase string

	// Notify, if set, gets a message for the user when a home starts to keep
	// its records in files. The message says why, and how they are protected.
	Notify func(message string)

	// Backend, if set, replaces the operating system's keychain.
	Backend Backend

	// timeout bounds each keychain call. Zero means defaultTimeout. Once it has
	// passed, calls get a tenth of it until the keychain answers again.
	timeout time.Duration
}

// Info describes a record without its secret.
type Info struct {
	Name     string
	Revision string // differs after every Put
	Label    []byte // as given to Put

	// Err is set only by [Store.List], for a record whose side file cannot be
	// read. Revision and Label are then empty.
	Err error
}

// A Store holds the records of one home folder. It is safe for concurrent use,
// also by several processes.
type Store struct {
	opts   Options
	calls  chan struct{} // a slot for each keychain call under way
	silent atomic.Bool   // a deadline has passed, and the keychain has not answered since
	system systemKeychain

	mu      sync.Mutex // held while the key is derived
	derived derivedKey
}

// Open returns the store in opts.Home. It touches no keychain and creates nothing.
func Open(opts Options) (*Store, error) {
	if opts.Home == "" {
		return nil, errors.New("no home folder for the store; set MCPOBO_HOME")
	}
	if opts.Kind != "" && opts.Kind != KindKeychain && opts.Kind != KindFile {
		return nil, fmt.Errorf("unknown store %q; set MCPOBO_STORE to %q or %q", opts.Kind, KindKeychain, KindFile)
	}
	home, err := filepath.Abs(opts.Home)
	if err != nil {
		return nil, fmt.Errorf("finding the home folder: %w", err)
	}
	opts.Home = home
	if opts.timeout <= 0 {
		opts.timeout = defaultTimeout
	}
	return &Store{opts: opts, calls: make(chan struct{}, maxCalls)}, nil
}

// Get returns a record. It takes no lock and reads the keychain once, unless
// a concurrent write makes it try again. The Info is never newer than the secret.
//
// The error is [ErrNotFound] only if the record does not exist. It may also be
// an [*UnavailableError], [*DamagedError] or [*VersionError], or say that the
// passphrase is wrong or missing.
func (s *Store) Get(ctx context.Context, name string) (secret []byte, info Info, err error) {
	r, err := s.record(name)
	if err != nil {
		return nil, Info{}, err
	}
	// The side file is written last, so it is read first.
	for info, err = r.info(); err == nil; {
		v, vaultErr := s.vault(ctx)
		if vaultErr != nil {
			return nil, Info{}, vaultErr
		}
		it, readErr := s.read(ctx, v, r)
		if readErr == nil {
			return it.Secret, info, nil
		}
		if !isDamaged(readErr) {
			return nil, Info{}, readErr
		}

		// What is missing may have been replaced or deleted as we read.
		if errors.Is(readErr, errNoItem) && r.has(deletingFile) {
			return nil, Info{}, ErrNotFound
		}
		before := info.Revision
		if info, err = r.info(); err == nil && info.Revision == before {
			err = readErr
		}
	}
	return nil, Info{}, err
}

// Stat describes a record from its side file alone. The error may be
// [ErrNotFound], a [*DamagedError] or a [*VersionError].
func (s *Store) Stat(name string) (Info, error) {
	r, err := s.record(name)
	if err != nil {
		return Info{}, err
	}
	return r.info()
}

// List describes the records whose names start with prefix, sorted by name,
// from their side files alone. One that cannot be read is listed with [Info.Err].
func (s *Store) List(prefix string) ([]Info, error) {
	dir := s.path(recordsDir)
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("listing records: %w", err)
	}
	var infos []Info
	for _, entry := range entries {
		name, ok := nameOf(entry.Name(), filepath.Join(dir, entry.Name(), infoFile))
		if !ok || !strings.HasPrefix(name, prefix) {
			continue
		}
		info, err := s.Stat(name)
		if errors.Is(err, ErrNotFound) {
			continue
		}
		if err != nil {
			info = Info{Name: name, Err: err}
		}
		infos = append(infos, info)
	}
	slices.SortFunc(infos, func(a, b Info) int { return strings.Compare(a.Name, b.Name) })
	return infos, nil
}

func (s *Store) path(elem ...string) string {
	return filepath.Join(s.opts.Home, filepath.Join(elem...))
}
