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

	"github.com/mcpobo/mcpobo/cmd/internal/atomicfile"
	"github.com/mcpobo/mcpobo/cmd/internal/charset"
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
	if backup, err = p.config.write(p.config.encoding.Encode(p.doc.source())); err != nil {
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
		text, _, _ := charset.Decode(data)
		return !slices.ContainsFunc(removed, func(value string) bool { return strings.Contains(text, value) })
	})
}

func (c *Config) write(data []byte) (backup string, err error) {
	if err := c.checkUnchanged(); err != nil {
		return "", err
	}
	target, err := atomicfile.FollowLinks(c.Path)
	if err != nil {
		return "", err
	}
	// Hosts take no lock that others can share, so the file is checked again at the last moment.
	opts := atomicfile.Options{Mode: 0o600, Check: c.checkUnchanged}
	if !c.Exists {
		if err := os.MkdirAll(filepath.Dir(target), 0o700); err != nil {
			return "", err
		}
		return "", atomicfile.Write(target, data, opts)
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
	opts.Owner = info
	if err := atomicfile.Write(backup, c.data, opts); err != nil {
		return "", fmt.Errorf("making a backup: %w", err)
	}
	opts.Mode = info.Mode().Perm()
	return backup, atomicfile.Write(target, data, opts)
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
