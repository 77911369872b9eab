package keychain

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"
)

// In the home folder.
const (
	settingsFile = "store.json"
	keyFile      = "store.key"
	recordsDir   = "records"
	locksDir     = "locks"
	notesDir     = "notes"
)

// stalledExt, after the name of a lock file, marks a holder that cannot write.
const stalledExt = ".stalled"

// In a record's folder.
const (
	infoFile     = "info"     // the side file; the record exists while it does
	nextFile     = "next"     // the side file of a Put under way
	deletingFile = "deleting" // marks a Delete under way
	reserveFile  = "reserve"  // disk space kept for a Put
	probeDir     = "probe"    // Reserve's trial record
	secretFile   = "secret"   // the file store's item
	overflowExt  = ".sealed"  // after a revision: a secret too large for the keychain
)

// fileName maps a name to a portable file name. The hash keeps names apart
// where case is ignored, and avoids those that Windows reserves. The rest is
// for people, and for naming a record whose contents are damaged.
func fileName(name string) string {
	const maxReadable = 160
	sum := sha256.Sum256([]byte(name))
	// Windows drops a final dot.
	readable := strings.ReplaceAll(url.QueryEscape(name), ".", "%2E")
	return hex.EncodeToString(sum[:10]) + "-" + readable[:min(len(readable), maxReadable)]
}

// nameOf undoes fileName. A name that was cut short is taken from the header
// of the file at path. Foreign files give false.
func nameOf(file, path string) (string, bool) {
	_, readable, _ := strings.Cut(file, "-")
	if name, err := url.QueryUnescape(readable); err == nil && fileName(name) == file {
		return name, true
	}
	name := peekHeader(path).Name
	return name, fileName(name) == file
}

func checkName(name string) error {
	if name == "" || len(name) > maxName || !utf8.ValidString(name) {
		return fmt.Errorf("cannot store anything as %.40q: a name must be 1 to %d bytes of UTF-8", name, maxName)
	}
	return nil
}

// A record is the place of one name on disk, whether or not anything is there.
type record struct{ name, dir string }

func (s *Store) record(name string) (record, error) {
	if err := checkName(name); err != nil {
		return record{}, err
	}
	return record{name: name, dir: s.path(recordsDir, fileName(name))}, nil
}

func (r record) path(file string) string { return filepath.Join(r.dir, file) }

// has is false only if the file is known to be absent.
func (r record) has(file string) bool {
	_, err := os.Stat(r.path(file))
	return !errors.Is(err, fs.ErrNotExist)
}

func (r record) info() (Info, error) { return r.readInfo(infoFile) }

func (r record) readInfo(file string) (Info, error) {
	revision, label, err := readFrame(r.path(file), r.name, maxLabel)
	if err != nil {
		return Info{}, err
	}
	if revision == "" {
		return Info{}, &DamagedError{Name: r.name, Err: errors.New("it has no revision")}
	}
	return Info{Name: r.name, Revision: revision, Label: label}, nil
}

// sweep removes what interrupted writes left behind, sparing the secrets of
// the given revisions. What it fails to remove, the next sweep tries again.
func (r record) sweep(revisions ...string) {
	keep := map[string]bool{infoFile: true, secretFile: true}
	for _, revision := range revisions {
		keep[revision+overflowExt] = true
	}
	entries, _ := os.ReadDir(r.dir)
	for _, entry := range entries {
		if !keep[entry.Name()] {
			_ = os.RemoveAll(r.path(entry.Name()))
		}
	}
}

// hasRecords is false only if the home is known to hold no record.
func (s *Store) hasRecords() bool {
	entries, err := os.ReadDir(s.path(recordsDir))
	if err != nil {
		return !errors.Is(err, fs.ErrNotExist)
	}
	for _, entry := range entries {
		if entry.IsDir() && (record{dir: s.path(recordsDir, entry.Name())}).has(infoFile) {
			return true
		}
	}
	return false
}
