package terminal

import (
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/term"
)

const (
	clearLine = "\r\x1b[K"
	spinEvery = 100 * time.Millisecond

	spinMargin = 3 // columns: the frame, a space and the cursor
)

// Spin shows that something is being waited for, until stop is called. It shows
// nothing but on a terminal, and lines may be printed meanwhile.
func (o *Output) Spin(message string) (stop func()) {
	if !o.terminal {
		return func() {}
	}
	done := make(chan struct{})
	var wg sync.WaitGroup
	wg.Go(func() {
		frames := []rune("⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏")
		for i := 0; ; i++ {
			select {
			case <-done:
				o.write("")
				return
			case <-time.After(spinEvery):
			}
			// A line that wraps cannot be drawn over.
			line := o.sprintf("%s %s", Link.Of(string(frames[i%len(frames)])), Shorten(message, o.width()-spinMargin))
			o.mu.Lock()
			_, _ = io.WriteString(o.w, clearLine+line) // mere decoration
			o.spinning = true
			o.mu.Unlock()
		}
	})
	return sync.OnceFunc(func() {
		close(done)
		wg.Wait()
	})
}

// width returns how many columns the terminal has, or else the usual number.
func (o *Output) width() int {
	if f, ok := o.w.(*os.File); ok {
		if columns, _, err := term.GetSize(int(f.Fd())); err == nil && columns > 0 {
			return columns
		}
	}
	return 80
}
