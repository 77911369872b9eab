package keychain

import (
	"os"
	"sync"
	"testing"
	"time"
)

// Every side file here has one size and one time, and an even number of writes
// lets a file system hand the first file's inode to the last.
func TestWatcherMissesNoChange(t *testing.T) {
	w := newWorld(t, Options{Kind: KindFile})
	watcher := w.Watch(name)
	for round := range 24 {
		if round%5 == 0 {
			must(t, del(t, w.Store, name))
		}
		if round%10 == 0 && watcher.Revision() != "" {
			t.Fatal("an absent record has a revision")
		}
		for range 1 + round%4 {
			must(t, put(t, w.Store, name, 1, 40))
		}
		must(t, os.Chtimes(w.file(name, infoFile), time.Time{}, time.Unix(1e9, 0)))
		info, err := w.Stat(name)
		must(t, err)
		if got := watcher.Revision(); got != info.Revision {
			t.Fatalf("round %d: got revision %q, want %q", round, got, info.Revision)
		}
	}
}

func TestWatcherTellsDamageFromAbsence(t *testing.T) {
	w := newWorld(t, Options{})
	must(t, put(t, w.Store, name, 1, 40))
	watcher := w.Watch(name)
	before := watcher.Revision()
	must(t, os.Truncate(w.file(name, infoFile), 10))
	if got := watcher.Revision(); got == "" || got == before {
		t.Errorf("got revision %q for a damaged record", got)
	}
}

func TestWatcherIsSafeForConcurrentUse(t *testing.T) {
	w := newWorld(t, Options{})
	watcher := w.Watch(name)
	var wg sync.WaitGroup
	for n := range 10 {
		must(t, put(t, w.Store, name, n, 40))
		want := wantRecord(t, w.Store, name, n).Revision
		for range 8 {
			wg.Go(func() {
				if got := watcher.Revision(); got != want {
					t.Errorf("got revision %q, want %q", got, want)
				}
			})
		}
		wg.Wait()
	}
}

func BenchmarkWatcher(b *testing.B) {
	w := newWorld(b, Options{})
	must(b, put(b, w.Store, name, 1, 40))
	watcher := w.Watch(name)
	for b.Loop() {
		watcher.Revision()
	}
}
