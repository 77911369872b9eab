//go:build unix

package config

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func TestEditKeepsASymlinkAndMakesTheFilePrivate(t *testing.T) {
	home := t.TempDir()
	link, target := filepath.Join(home, "config.yaml"), filepath.Join(home, "dotfiles.yaml")
	wantEqual(t, os.Symlink("dotfiles.yaml", link), nil)
	// The link dangles at first, and then leads to a file that all can read.
	for _, name := range []string{"a", "b"} {
		wantEqual(t, Add(t.Context(), home, Server, name, Settings{URL: serverURL}), nil)
		wantEqual(t, must(os.Readlink(link)), "dotfiles.yaml")
		wantEqual(t, must(os.Stat(target)).Mode(), fs.FileMode(0o600))
		wantEqual(t, os.Chmod(target, 0o644), nil)
	}
	wantEqual(t, must(Load(home)).Names(Server), []string{"a", "b"})
}
