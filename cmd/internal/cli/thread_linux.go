package cli

import (
	"io"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// oneThread has a bridge do its work on one thread, and returns the standard
// input to read from then on. A call passes through several goroutines, and waking
// other threads for them takes a third of its time.
//
// The one thread must not sit in a read, so the input is made non-blocking until
// undo is called. Nothing changes if that could affect an output too, or if the
// user has set GOMAXPROCS.
func oneThread(streams Streams) (in io.Reader, undo func()) {
	stdin, ok := streams.In.(*os.File)
	if !ok || os.Getenv("GOMAXPROCS") != "" || !isOwnChannel(stdin, streams.Out, streams.Err) {
		return streams.In, func() {}
	}
	fd := stdin.Fd()
	flags, err := unix.FcntlInt(fd, unix.F_GETFL, 0)
	if err != nil {
		return stdin, func() {}
	}
	// Go looks at the mode only when it makes a File, so it takes a new descriptor.
	dup, err := unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return stdin, func() {}
	}
	undo = func() { _, _ = unix.FcntlInt(fd, unix.F_SETFL, flags) } // a courtesy to whoever reads next
	_ = unix.SetNonblock(dup, true)                                 // the deadline tells
	polled := os.NewFile(uintptr(dup), stdin.Name())
	if polled.SetReadDeadline(time.Time{}) != nil { // the runtime cannot poll it
		polled.Close()
		undo()
		return stdin, func() {}
	}
	runtime.GOMAXPROCS(1)
	return polled, undo
}

// isOwnChannel reports whether in is a pipe or a socket that is none of outputs.
func isOwnChannel(in *os.File, outputs ...io.Writer) bool {
	info, err := in.Stat()
	if err != nil || info.Mode()&(os.ModeNamedPipe|os.ModeSocket) == 0 {
		return false
	}
	for _, out := range outputs {
		if f, ok := out.(*os.File); ok {
			if other, err := f.Stat(); err != nil || os.SameFile(info, other) {
				return false
			}
		}
	}
	return true
}
