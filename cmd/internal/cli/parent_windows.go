package cli

import (
	"context"
	"os"
)

// withParent returns a context that ends when the parent process does. A host
// that dies does not always close its end of standard input.
func withParent(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	if parent, err := os.FindProcess(os.Getppid()); err == nil {
		go func() { // the wait cannot be interrupted, and ends with this process
			if _, err := parent.Wait(); err == nil {
				cancel()
			}
		}()
	}
	return ctx, cancel
}
