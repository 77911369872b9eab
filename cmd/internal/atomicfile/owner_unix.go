//go:build unix

package atomicfile

import (
	"io/fs"
	"os"
	"syscall"
)

// copyOwner gives f the owner and group of from, if there is one, so that an
// edit under sudo does not take a file away from its user.
func copyOwner(f *os.File, from fs.FileInfo) {
	if from == nil {
		return
	}
	if stat, ok := from.Sys().(*syscall.Stat_t); ok {
		_ = f.Chown(int(stat.Uid), int(stat.Gid)) // only root may give a file away
	}
}
