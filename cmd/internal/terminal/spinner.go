package terminal

import (
	"io"
	"sync"
	"time"
)

const (
	clearLine = "\r\x1b[K"
	spinEvery = 100 * time.Millisecond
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
			line := o.sprintf("%s %s", Link.Of(string(frames[i%len(frames)])), message)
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
