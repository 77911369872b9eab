// Package atomicfile replaces a file that a person also edits, so that a reader
// or a crash finds either the old contents or the new.
package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/rogpeppe/go-internal/robustio"
)

// Options describe the new file. The zero value makes it private to the current user.
type Options struct {
	Mode  fs.FileMode // zero means 0600
	Owner fs.FileInfo // a file whose owner and group to copy, where that is allowed

	// Check, if set, runs at the last possible moment. Its error stops the write.
	Check func() error
}

// Write writes a file beside path and renames it into place. That replaces a
// symbolic link; to write through one, call [FollowLinks] first.
func Write(path string, data []byte, opts Options) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".mcpobo-*.tmp")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	copyOwner(f, opts.Owner)
	if _, err = f.Write(data); err == nil && opts.Mode != 0 {
		err = f.Chmod(opts.Mode)
	}
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if opts.Check != nil {
		if err := opts.Check(); err != nil {
			return err
		}
	}
	// On Windows a rename fails while a host or a virus scanner reads the file.
	return robustio.Rename(f.Name(), path)
}

// FollowLinks returns the file that path leads to, even if it does not exist.
func FollowLinks(path string) (string, error) {
	const maxLinks = 40
	for range maxLinks {
		if info, err := os.Lstat(path); err != nil || info.Mode()&fs.ModeSymlink == 0 {
			return path, nil //nolint:nilerr // a missing file is about to be created
		}
		link, err := os.Readlink(path)
		if err != nil {
			return "", err
		}
		if !filepath.IsAbs(link) {
			// A leading ".." counts from the folder's real place.
			dir, err := filepath.EvalSymlinks(filepath.Dir(path))
			if err != nil {
				return "", err
			}
			link = filepath.Join(dir, link)
		}
		path = link
	}
	return "", errors.New("too many symbolic links")
}
