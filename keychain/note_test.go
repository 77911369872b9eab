package keychain

import (
	"bytes"
	"os"
	"slices"
	"sync"
	"testing"
	"time"
)

func TestNotesNeedNoKeychainAndAreApartFromRecords(t *testing.T) {
	w := newWorld(t, Options{})
	must(t, put(t, w.Store, "lists/a", 1, 40))
	w.keychain.lock()
	for _, name := range []string{"lists/a", "lists/b", "Lists/c"} {
		must(t, w.WriteNote(name, []byte("\x00\n"+name)))
	}
	must(t, w.DeleteNotes("lists/"))
	for _, name := range []string{"lists/a", "lists/b"} {
		_, err := w.ReadNote(name)
		wantIs(t, err, ErrNotFound)
	}
	if got, err := w.ReadNote("Lists/c"); err != nil || string(got) != "\x00\nLists/c" {
		t.Errorf("got %q, %v, want the other note", got, err)
	}
	wantRecord(t, w.reopen(t, Options{}).Store, "lists/a", 1)
}

func TestNoteSizeLimit(t *testing.T) {
	w := newWorld(t, Options{})
	data := make([]byte, maxNote+1)
	must(t, w.WriteNote(name, data[:maxNote]))
	wantAs[error](t, w.WriteNote(name, data), "limit")
	if got, err := w.ReadNote(name); err != nil || len(got) != maxNote {
		t.Errorf("got %d bytes, %v, want %d", len(got), err, maxNote)
	}
}

func TestConcurrentNotesAreWhole(t *testing.T) {
	w := newWorld(t, Options{})
	var wg sync.WaitGroup
	for n := range 8 {
		wg.Go(func() {
			for range 5 {
				writeErr := w.WriteNote(name, bytes.Repeat([]byte{byte(n)}, 100_000))
				got, err := w.ReadNote(name)
				if writeErr != nil || err != nil || len(slices.Compact(got)) != 1 {
					t.Errorf("got errors %v and %v, or a mixed note", writeErr, err)
				}
			}
		})
	}
	wg.Wait()
}

func TestOnlyOldTemporaryNotesAreSwept(t *testing.T) {
	w := newWorld(t, Options{})
	must(t, w.WriteNote("old", nil))
	dead, live := w.path(notesDir, tempPrefix+"1"), w.path(notesDir, tempPrefix+"2")
	must(t, os.WriteFile(dead, nil, 0o600))
	for _, path := range files(t, w.path(notesDir)) {
		must(t, os.Chtimes(path, time.Time{}, time.Unix(1e9, 0)))
	}
	must(t, os.WriteFile(live, nil, 0o600))
	must(t, w.WriteNote("new", nil))
	if got := files(t, w.path(notesDir)); len(got) != 3 || slices.Contains(got, dead) {
		t.Errorf("got %q, want both notes and the fresh temporary file", got)
	}
}

func TestNewerNoteIsNeverOverwrittenButADamagedOneIs(t *testing.T) {
	w := newWorld(t, Options{})
	must(t, w.WriteNote(name, []byte("first")))
	path := w.path(notesDir, fileName(name))
	edit(t, path, bumpVersion)
	wantAs[*VersionError](t, w.WriteNote(name, []byte("second")), "upgrade")
	_, err := w.ReadNote(name)
	wantAs[*VersionError](t, err, name)

	edit(t, path, func([]byte) []byte { return []byte("{") })
	must(t, w.WriteNote(name, []byte("third")))
	if got, err := w.ReadNote(name); err != nil || string(got) != "third" {
		t.Errorf("got %q, %v, want the last note", got, err)
	}
}
