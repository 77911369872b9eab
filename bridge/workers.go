package bridge

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// maxIdleWorkers bounds the goroutines that are kept for later tasks. The
// collector shrinks their stacks to a few kilobytes each.
const maxIdleWorkers = 512

// workers runs tasks, each at once, and counts them. It reuses goroutines
// because growing a new one's stack is a tenth of the cost of a small call.
type workers struct {
	counter
	next chan func()
	idle atomic.Int32
	quit <-chan struct{}
}

// newWorkers returns workers that keep no idle goroutine once quit is closed.
func newWorkers(quit <-chan struct{}) *workers { return &workers{next: make(chan func()), quit: quit} }

func (w *workers) run(task func()) {
	w.add(1)
	select {
	case w.next <- task:
	default:
		go w.work(task)
	}
}

func (w *workers) work(task func()) {
	for task != nil {
		task()
		w.add(-1)
		task = w.take()
	}
}

// take waits for a task. It returns nil if the goroutine is not needed.
func (w *workers) take() func() {
	defer w.idle.Add(-1)
	if w.idle.Add(1) > maxIdleWorkers {
		return nil
	}
	select {
	case task := <-w.next:
		return task
	case <-w.quit:
		return nil
	}
}

// A counter counts work under way. Unlike a WaitGroup it can be waited for with
// a limit, and while others still add to it.
type counter struct {
	mu   sync.Mutex
	n    int
	zero chan struct{} // set while someone waits
}

// add changes the count and returns it.
func (c *counter) add(n int) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.n += n; c.n == 0 && c.zero != nil {
		close(c.zero)
		c.zero = nil
	}
	return c.n
}

// wait returns when the count is zero, limit has passed or ctx ends.
func (c *counter) wait(ctx context.Context, limit time.Duration) {
	zero := make(chan struct{})
	c.mu.Lock()
	c.zero = zero
	c.mu.Unlock()
	c.add(0)
	select {
	case <-zero:
	case <-time.After(limit):
	case <-ctx.Done():
	}
}
