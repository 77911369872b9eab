package keychain

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"
)

const tempPrefix = ".tmp-"

// writeFile atomically and durably replaces the file at path with the parts,
// readable by the user alone. It creates the folders that are missing.
func writeFile(path string, parts ...[]byte) (err error) {
	defer func() { err = diskError(err) }()
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(dir, tempPrefix)
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			_ = f.Close()
			_ = os.Remove(f.Name())
		}
	}()
	for _, part := range parts {
		if _, err := f.Write(part); err != nil {
			return err
		}
	}
	if err := errors.Join(f.Sync(), f.Close()); err != nil {
		return err
	}
	return rename(f.Name(), path)
}

// flush makes a file's contents durable.
func flush(path string) error {
	f, err := os.OpenFile(path, os.O_WRONLY, 0) // Windows flushes no file that is open for reading
	if err != nil {
		return diskError(err)
	}
	return diskError(errors.Join(f.Sync(), f.Close()))
}

func writeJSON(path string, v any) error {
	data, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return writeFile(path, data, []byte("\n"))
}

// rename replaces a file with another of the same folder.
func rename(from, to string) error {
	if err := patiently(func() error { return os.Rename(from, to) }); err != nil {
		return err
	}
	// Not every system can flush a folder, and the rename has happened either way.
	if dir, err := os.Open(filepath.Dir(to)); err == nil {
		_ = dir.Sync()
		_ = dir.Close()
	}
	return nil
}

// remove removes a file or folder, if it exists.
func remove(path string) error {
	return diskError(patiently(func() error { return os.RemoveAll(path) }))
}

// readFile returns at most the first limit bytes of a file.
func readFile(path string, limit int) ([]byte, error) {
	f, err := openFile(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	var data bytes.Buffer
	if info, err := f.Stat(); err == nil {
		data.Grow(int(min(info.Size(), int64(limit))) + bytes.MinRead)
	}
	_, err = data.ReadFrom(io.LimitReader(f, int64(limit)))
	return data.Bytes(), err
}

func openFile(path string) (f *os.File, err error) {
	err = patiently(func() error {
		f, err = os.Open(path)
		return err
	})
	return f, err
}

// patiently repeats op for about two seconds while another process's use of
// the file makes it fail, as happens on Windows.
func patiently(op func() error) error {
	for delay := time.Millisecond; ; delay *= 2 {
		if err := op(); err == nil || !inUse(err) || delay > 2*time.Second {
			return err
		}
		time.Sleep(delay)
	}
}

func diskError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w; check that the disk has room and that you can write to the home folder", err)
}
