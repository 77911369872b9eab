package hosts

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/rogpeppe/go-internal/robustio"
)

// Backups lie beside the file, under its name and one of these suffixes.
const (
	originalSuffix = ".mcpobo-original.bak" // before the first edit; never replaced
	previousSuffix = ".mcpobo-previous.bak" // before the latest of the later edits
)

// ErrChanged means that another program wrote the file after it was read.
// Reading it again and making a new plan is safe.
var ErrChanged = errors.New("the file changed after it was read; try again")

// Apply writes the planned file atomically, through any symbolic link and with
// the mode it had. It returns the path of a private copy of the content that
// it replaced, or "" if there was no file. A plan that changes nothing writes
// nothing. If the file is no longer as it was read, the error is [ErrChanged].
func (p *Plan) Apply() (backup string, err error) {
	if !p.Changed() {
		return "", nil
	}
	if backup, err = p.config.write(p.config.encoding.encode(p.doc.source())); err != nil {
		return "", fmt.Errorf("writing %s: %w", p.config.Path, err)
	}
	return backup, nil
}

// BackupsWithSecrets returns the backups that hold a value which may be a secret
// and which the plan takes out of the file.
func (p *Plan) BackupsWithSecrets() []string {
	before, after := p.config.doc.source(), p.doc.source()
	var removed []string
	for _, piece := range p.config.doc.pieces() {
		if text := before[piece.start:piece.end]; !piece.comment && maskValue(piece) != piece.value && !strings.Contains(after, text) {
			removed = append(removed, text)
		}
	}
	return slices.DeleteFunc([]string{p.config.Path + originalSuffix, p.config.Path + previousSuffix}, func(path string) bool {
		data, _ := readFile(path) // one that is missing holds nothing
		text, _, _ := decodeText(data)
		return !slices.ContainsFunc(removed, func(value string) bool { return strings.Contains(text, value) })
	})
}

func (c *Config) write(data []byte) (backup string, err error) {
	if err := c.checkUnchanged(); err != nil {
		return "", err
	}
	target, err := followLinks(c.Path)
	if err != nil {
		return "", err
	}
	if !c.Exists {
		if err := os.MkdirAll(filepath.Dir(target), 0o700); err != nil {
			return "", err
		}
		return "", replaceFile(target, data, 0o600, nil, c.checkUnchanged)
	}
	info, err := os.Stat(target)
	if err != nil {
		return "", err
	}
	if info.Mode().Perm()&0o222 == 0 {
		return "", errors.New("the file is read-only; make it writable, or change whatever generates it")
	}
	backup = c.Path + originalSuffix
	if exists(backup) {
		backup = c.Path + previousSuffix
	}
	if err := replaceFile(backup, c.data, 0o600, info, c.checkUnchanged); err != nil {
		return "", fmt.Errorf("making a backup: %w", err)
	}
	return backup, replaceFile(target, data, info.Mode().Perm(), info, c.checkUnchanged)
}

func (c *Config) checkUnchanged() error {
	data, err := readFile(c.Path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if c.Exists != (err == nil) || !bytes.Equal(data, c.data) {
		return ErrChanged
	}
	return nil
}

// followLinks returns the file that path leads to, even if it does not exist.
func followLinks(path string) (string, error) {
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

// replaceFile writes a file beside path and renames it into place. Hosts take
// no lock that others can share, so check runs at the last possible moment.
func replaceFile(path string, data []byte, mode fs.FileMode, owner fs.FileInfo, check func() error) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".mcpobo-*.tmp")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	copyOwner(f, owner)
	_, err = f.Write(data)
	if err := errors.Join(err, f.Chmod(mode), f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := check(); err != nil {
		return err
	}
	// On Windows a rename fails while a host or a virus scanner reads the file.
	return robustio.Rename(f.Name(), path)
}
