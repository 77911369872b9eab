package bridge

import (
	"bufio"
	"fmt"
	"io"
	"runtime"
	"sync"
	"sync/atomic"
)

const (
	// outputBuffer is what a pipe holds. A longer message is written without being copied.
	outputBuffer = 64 << 10
	// maxEarly bounds the messages kept from a server that speaks before the host is greeted.
	maxEarly = 256
)

// output owns stdout. Writers block while the host does not read, and so in turn do the server's streams.
type output struct {
	onBreak func()
	closed  atomic.Bool
	err     atomic.Pointer[error]

	writing sync.Mutex
	w       *bufio.Writer

	mu      sync.Mutex
	holding bool
	early   []*message
}

func newOutput(w io.Writer, onBreak func()) *output {
	return &output{w: bufio.NewWriterSize(w, outputBuffer), onBreak: onBreak}
}

// write returns once it has written one line.
func (o *output) write(raw []byte) {
	o.writing.Lock()
	if !o.closed.Load() {
		_, _ = o.w.Write(raw) // Flush tells
		_ = o.w.WriteByte('\n')
	}
	o.writing.Unlock()

	// Other replies that are ready get to share this one's system call.
	runtime.Gosched()

	o.writing.Lock()
	defer o.writing.Unlock()
	if err := o.w.Flush(); err != nil {
		o.err.Store(new(fmt.Errorf("writing to the host: %w", err)))
		o.closed.Store(true)
		o.onBreak()
	}
}

// unsolicited writes a message that belongs to no request, but not ahead of the answer to initialize.
func (o *output) unsolicited(m *message) {
	o.mu.Lock()
	holding := o.holding
	if holding && len(o.early) < maxEarly {
		o.early = append(o.early, m)
	}
	o.mu.Unlock()
	if !holding {
		o.write(m.Raw)
	}
}

// hold keeps unsolicited messages back until release.
func (o *output) hold() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.holding = true
}

func (o *output) release() {
	for holding := true; holding; {
		o.mu.Lock()
		early := o.early
		holding = len(early) > 0
		o.early, o.holding = nil, holding
		o.mu.Unlock()
		for _, m := range early {
			o.write(m.Raw)
		}
	}
}

// close lets no further line begin, and returns the error that broke stdout, if any.
func (o *output) close() error {
	o.closed.Store(true)
	if err := o.err.Load(); err != nil {
		return *err
	}
	return nil
}
