//go:build linux || darwin

package terminal

import (
	"os"

	"golang.org/x/sys/unix"
)

// AllowLongLines lets a person paste a line of any length, at the cost of line
// editing, until restore is called. A terminal otherwise drops what goes beyond
// 1,024 bytes on macOS and 4,096 on Linux.
func (in *Input) AllowLongLines() (restore func()) {
	f, ok := in.r.(*os.File)
	if !ok {
		return func() {}
	}
	fd := int(f.Fd())
	before, err := unix.IoctlGetTermios(fd, getTermios)
	if err != nil {
		return func() {} // not a terminal, and so without the limit
	}
	state := *before
	state.Lflag &^= unix.ICANON
	state.Cc[unix.VMIN], state.Cc[unix.VTIME] = 1, 0
	_ = unix.IoctlSetTermios(fd, setTermios, &state) // shorter lines work either way
	return func() { _ = unix.IoctlSetTermios(fd, setTermios, before) }
}
