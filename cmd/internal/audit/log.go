// Package audit keeps a log, in JSON Lines, of who got which token and used
// which tool. Any number of processes may write and read it at once.
package audit

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
)

const (
	// rotateAt is the size at which the current file replaces the previous one.
	rotateAt = 8 << 20

	rotateWait = 2 * time.Second
)

// A Log is the audit log of one home folder: about 16 MiB of its latest events
// at most. It is safe for concurrent use, and keeps no file open.
type Log struct {
	current, previous, lock string
	rotateAt                int64
}

// Open returns the log in home. The first Append creates it.
func Open(home string) *Log {
	return &Log{
		current:  filepath.Join(home, "audit.jsonl"),
		previous: filepath.Join(home, "audit.1.jsonl"),
		lock:     filepath.Join(home, "audit.lock"),
		rotateAt: rotateAt,
	}
}

// Path returns the file that holds the latest events.
func (l *Log) Path() string { return l.current }

// Append adds an event. It takes a lock only to rotate the log, and does not
// wait for the disk: an event outlives its process, but maybe not a power cut.
func (l *Log) Append(e Event) error {
	if err := l.append(e); err != nil {
		return fmt.Errorf("writing the audit log: %w", err)
	}
	return nil
}

func (l *Log) append(e Event) error {
	if e.Kind == "" {
		return errors.New("the event has no kind")
	}
	if e.Time.IsZero() {
		e.Time = time.Now()
	}
	e.Time = e.Time.UTC()
	if e.PID == 0 {
		e.PID = os.Getpid()
	}
	data, err := json.Marshal(line{Version: formatVersion, Event: e.bounded()})
	if err != nil {
		return err
	}

	f, size, err := l.open()
	if err == nil && size >= l.rotateAt {
		_ = f.Close()
		// Windows cannot rename a file that another process has open. A later
		// event tries again, and only a log that stays stuck refuses events.
		if err := l.rotate(); err != nil && size >= 2*l.rotateAt {
			return fmt.Errorf("it is full and cannot be rotated: %w", err)
		}
		f, size, err = l.open()
	}
	if err != nil {
		return err
	}
	if torn(f, size) {
		data = append([]byte("\n"), data...)
	}
	// One write in append mode is not interleaved with any other.
	_, err = f.Write(append(data, '\n'))
	return errors.Join(err, f.Close())
}

func (l *Log) open() (f *os.File, size int64, err error) {
	const flags = os.O_RDWR | os.O_APPEND | os.O_CREATE
	f, err = os.OpenFile(l.current, flags, 0o600)
	if errors.Is(err, fs.ErrNotExist) {
		if err := os.MkdirAll(filepath.Dir(l.current), 0o700); err != nil {
			return nil, 0, err
		}
		f, err = os.OpenFile(l.current, flags, 0o600)
	}
	if err != nil {
		// On Windows, opening fails during another process's rename.
		err = l.locked(func() (err error) {
			f, err = os.OpenFile(l.current, flags, 0o600)
			return err
		})
	}
	if err != nil {
		return nil, 0, err
	}
	info, err := f.Stat()
	if err != nil {
		_ = f.Close()
		return nil, 0, err
	}
	return f, info.Size(), nil
}

// torn reports whether the file ends in mid-line, as a full disk can leave it.
// Another's write under way may look the same, which costs only a blank line.
func torn(f *os.File, size int64) bool {
	var last [1]byte
	_, err := f.ReadAt(last[:], size-1)
	return err == nil && last[0] != '\n'
}

// rotate retires the current file, unless another process just has. A writer
// that has it open still appends to it, under its new name.
func (l *Log) rotate() error {
	return l.locked(func() error {
		info, err := os.Stat(l.current)
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		if err != nil || info.Size() < l.rotateAt {
			return err
		}
		return os.Rename(l.current, l.previous)
	})
}

func (l *Log) locked(op func() error) error {
	ctx, cancel := context.WithTimeout(context.Background(), rotateWait)
	defer cancel()
	lock := flock.New(l.lock, flock.SetFlag(os.O_CREATE|os.O_RDWR))
	if _, err := lock.TryLockContext(ctx, time.Millisecond); err != nil {
		return fmt.Errorf("locking %s: %w", l.lock, err)
	}
	defer lock.Close()
	return op()
}
