package keychain

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"time"
)

// ReadNote returns a note. Notes are state with no secret that processes share;
// their names are apart from those of records. The error may be [ErrNotFound],
// a [*DamagedError] or a [*VersionError].
func (s *Store) ReadNote(name string) ([]byte, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	_, data, err := readFrame(s.path(notesDir, fileName(name)), name, maxNote)
	return data, err
}

// WriteNote atomically replaces a note with at most 32 MiB of data. It needs
// no lock: of two concurrent writes, one wins whole. It overwrites a damaged
// note, but refuses one of a newer format with a [*VersionError].
func (s *Store) WriteNote(name string, data []byte) error {
	if err := checkName(name); err != nil {
		return err
	}
	if len(data) > maxNote {
		return fmt.Errorf("writing note %q: %d bytes exceed the limit of %d", name, len(data), maxNote)
	}
	path := s.path(notesDir, fileName(name))
	if version := peekHeader(path).Version; version > formatVersion {
		return &VersionError{Name: name, Version: version}
	}
	s.sweepNotes()
	if err := writeFrame(path, name, "", data); err != nil {
		return fmt.Errorf("writing note %q: %w", name, err)
	}
	return nil
}

// DeleteNotes deletes the notes whose names start with prefix, even those
// that are damaged or of a newer format.
func (s *Store) DeleteNotes(prefix string) error {
	entries, err := os.ReadDir(s.path(notesDir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("listing notes: %w", err)
	}
	var errs []error
	for _, entry := range entries {
		path := s.path(notesDir, entry.Name())
		if name, ok := nameOf(entry.Name(), path); ok && strings.HasPrefix(name, prefix) {
			errs = append(errs, remove(path))
		}
	}
	return errors.Join(errs...)
}

// sweepNotes removes the temporary files of writers that died. With no lock
// to tell, only age shows that a writer is gone.
func (s *Store) sweepNotes() {
	entries, _ := os.ReadDir(s.path(notesDir))
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), tempPrefix) {
			continue
		}
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > time.Hour {
			_ = os.Remove(s.path(notesDir, entry.Name()))
		}
	}
}
