//go:build linux || darwin

package keychain

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// A limit on the size of files stands in for a full disk: unlike permissions,
// it stops root too.
func TestFullDiskKeepsTheOldRecord(t *testing.T) {
	eachLayout(t, func(t *testing.T, w world, size int) {
		must(t, put(t, w.Store, name, 1, size))
		// Shells count blocks of 512 or 1,024 bytes: room for small files only.
		for _, blocks := range []string{"0", "8"} {
			for _, do := range []string{"reserve", "count"} {
				cmd := exec.Command("/bin/sh", "-c", `ulimit -f "$1" && exec "$0"`, os.Args[0], blocks)
				cmd.Env = job{Do: do, Size: 20_000}.environment(t, w)
				if out, err := cmd.Output(); err == nil || !strings.Contains(string(out), "file too large") {
					t.Errorf("%s with %s blocks: got %q, %v, want the disk's error", do, blocks, out, err)
				}
				wantRecord(t, w.Store, name, 1)
			}
		}
	})
}

func TestHomeReachedThroughALinkIsTheSameHome(t *testing.T) {
	w := newWorld(t, Options{})
	must(t, put(t, w.Store, name, 1, 40))
	link := filepath.Join(w.dir(), "link")
	must(t, os.Symlink(w.opts.Home, link))
	s, err := Open(Options{Home: link, Backend: w.keychain})
	must(t, err)
	must(t, put(t, s, name, 2, 40))
	wantRecord(t, w.Store, name, 2)
}
