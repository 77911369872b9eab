package keychain

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
)

// unreadable is the revision of a record whose side file cannot be read. No
// real revision equals it, so a caller goes on to Get, which says what is wrong.
const unreadable = "unreadable"

// A Watcher tells cheaply whether a record has changed. It is safe for
// concurrent use. It runs no goroutine, and the one file that it may hold open
// is closed when the Watcher is garbage collected.
type Watcher struct {
	name, path string // empty for a name that no record can have

	looks atomic.Uint64 // at the file, begun so far

	// mu is held across system calls, so that pin stays open for as long as
	// anyone compares against seen.
	mu       sync.Mutex
	seen     fs.FileInfo
	revision string
	pin      *os.File
}

// Watch returns a Watcher of a record, which need not exist.
func (s *Store) Watch(name string) *Watcher {
	r, err := s.record(name)
	if err != nil {
		return &Watcher{}
	}
	return &Watcher{name: name, path: r.path(infoFile)}
}

// Revision returns the record's current revision: "" if it is absent, and a
// value that no record has if it is damaged or of a newer format. While nothing
// changes, it costs one stat call, which callers that come together share.
func (w *Watcher) Revision() string {
	looks := w.looks.Load()
	runtime.Gosched() // for the others to come
	w.mu.Lock()
	defer w.mu.Unlock()
	// A look that began after this call did is as good as one of its own.
	if w.looks.CompareAndSwap(looks, looks+1) && !w.unchanged() {
		w.revision = w.read()
	}
	return w.revision
}

// unchanged relies on each Put making a new side file. Times are too coarse to
// tell it from the last one, but its identity does, because the last one is
// pinned. Size and time catch other programs' edits in place.
func (w *Watcher) unchanged() bool {
	now, err := os.Stat(w.path)
	if err != nil {
		return errors.Is(err, fs.ErrNotExist) && w.revision == ""
	}
	return w.seen != nil && os.SameFile(now, w.seen) && now.Size() == w.seen.Size() && now.ModTime().Equal(w.seen.ModTime())
}

// read returns the revision in the side file, and remembers the file if it is sound.
func (w *Watcher) read() string {
	if w.pin != nil {
		_ = w.pin.Close()
	}
	w.pin, w.seen = nil, nil

	f, err := openFile(w.path)
	if errors.Is(err, fs.ErrNotExist) {
		return ""
	}
	if err != nil {
		return unreadable
	}
	if pinFiles {
		w.pin = f
	} else {
		defer f.Close()
	}
	seen, err := f.Stat()
	if err != nil {
		return unreadable
	}
	data, err := io.ReadAll(io.LimitReader(f, maxHeader+maxLabel))
	if err != nil {
		return unreadable
	}
	revision, _, err := parseFrame(w.name, data)
	if err != nil || revision == "" {
		return unreadable
	}
	w.seen = seen
	return revision
}
