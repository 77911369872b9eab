//go:build !windows

package cli

import (
	"context"
	"os"
	"time"
)

// parentPoll is how often a bridge looks whether its host has died. Linux can
// signal that instead, but does so when the parent's thread ends, not its process.
const parentPoll = 2 * time.Second

// withParent returns a context that ends when the parent process does. A host
// that dies does not always close its end of standard input.
func withParent(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	parent := os.Getppid()
	go func() { // ends with the context
		defer cancel()
		for tick := time.Tick(parentPoll); os.Getppid() == parent; {
			select {
			case <-tick:
			case <-ctx.Done():
				return
			}
		}
	}()
	return ctx, cancel
}
