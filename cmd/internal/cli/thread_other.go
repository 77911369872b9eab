//go:build !linux

package cli

import "io"

// oneThread changes nothing here. It has been measured on Linux alone.
func oneThread(streams Streams) (in io.Reader, undo func()) { return streams.In, func() {} }
