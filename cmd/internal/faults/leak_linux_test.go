package faults

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// A usage is what a running process holds.
type usage struct{ Descriptors, Threads, ResidentKiB, LiveHeapMiB int }

// usageOf needs a process that traces its garbage collector.
func usageOf(t *testing.T, h *rig.Host) usage {
	dir := fmt.Sprintf("/proc/%d/", h.Cmd.Process.Pid)
	descriptors, err := os.ReadDir(dir + "fd")
	must(t, err)
	status, err := os.ReadFile(dir + "status")
	must(t, err)
	last := func(pattern, text string) int {
		matches := regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1)
		if matches == nil {
			t.Fatalf("got no match for %s in:\n%s", pattern, text)
		}
		n, err := strconv.Atoi(matches[len(matches)-1][1])
		must(t, err)
		return n
	}
	return usage{
		Descriptors: len(descriptors),
		Threads:     last(`Threads:\s+(\d+)`, string(status)),
		ResidentKiB: last(`VmRSS:\s+(\d+)`, string(status)),
		LiveHeapMiB: last(`->(\d+) MB`, h.Stderr()),
	}
}

// Eight callers share a bridge. One call in ten fails, and the token is renewed
// after every five hundred.
func TestManyCallsLeakNothing(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	w.Env = append(w.Env, "GODEBUG=gctrace=1", "GOTRACEBACK=all")
	h := w.bridges(1)[0]
	const batch = 500
	call := func(total int) {
		for range total / batch {
			var made atomic.Int64
			w.each(slices.Repeat([]*rig.Host{h}, 8), func(h *rig.Host) (err error) {
				for n := made.Add(1); n <= batch && err == nil; n = made.Add(1) {
					if n%10 > 0 {
						err = served(h)
					} else if _, err := h.Call("missing", "{}"); !strings.Contains(fmt.Sprint(err), "unknown tool") {
						return fmt.Errorf("got %w, want the server's error", err)
					}
				}
				return err
			})
			w.provider.WithdrawAccessTokens()
		}
	}
	call(size(batch, 10*batch))
	first, calls := usageOf(t, h), size(2*batch, 100_000)
	call(calls)
	last := usageOf(t, h)

	// SIGQUIT has the runtime list the goroutines as it exits.
	must(t, h.Cmd.Process.Signal(syscall.SIGQUIT))
	h.Wait()
	goroutines := len(regexp.MustCompile(`(?m)^goroutine \d+ `).FindAllString(h.Stderr(), -1))
	t.Logf("%d calls: from %+v to %+v, and %d goroutines", calls, first, last, goroutines)

	// The room is for idle connections and workers, of which load may leave more.
	most := usage{first.Descriptors + 64, first.Threads + 32, first.ResidentKiB * 2, first.LiveHeapMiB + 4}
	if last.Descriptors > most.Descriptors || last.Threads > most.Threads || last.ResidentKiB > most.ResidentKiB || last.LiveHeapMiB > most.LiveHeapMiB {
		t.Errorf("got %+v, want at most %+v", last, most)
	}
	if goroutines == 0 || goroutines > 250 {
		t.Errorf("got %d goroutines, want 1 to 250", goroutines)
	}
}
