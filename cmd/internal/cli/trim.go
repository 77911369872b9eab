package cli

import (
	"io"
	"runtime"
	"runtime/debug"
	"time"
)

const (
	// trimAfter is how long a bridge is quiet before it gives spare memory back.
	trimAfter = 5 * time.Second
	// trimFrom is the size of heap below which a collection takes more than it frees.
	trimFrom = 3 << 20
)

// trimMemory returns the heap's unused pages to the system. Go would keep those
// of a large message for minutes, and some megabytes for good.
func trimMemory() {
	var stats runtime.MemStats
	if runtime.ReadMemStats(&stats); stats.HeapSys-stats.HeapReleased > trimFrom {
		debug.FreeOSMemory()
	}
}

// whenQuiet returns a writer to w that runs do each time it has gone unused for
// pause, until stop is called. It does not poll.
func whenQuiet(w io.Writer, pause time.Duration, do func()) (_ io.Writer, stop func() bool) {
	timer := time.AfterFunc(pause, do)
	return quietWriter{w, pause, timer}, timer.Stop
}

type quietWriter struct {
	w     io.Writer
	pause time.Duration
	timer *time.Timer
}

func (q quietWriter) Write(p []byte) (int, error) {
	defer q.timer.Reset(q.pause)
	return q.w.Write(p)
}
