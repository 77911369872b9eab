package keychain

import (
	"context"
	"os"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// K3: a keychain that fails is neither a sign-out nor a reason to use files.
func TestLockedKeychainLosesNothing(t *testing.T) {
	w := newWorld(t, Options{})
	must(t, put(t, w.Store, name, 1, 9000))
	before := wantRecord(t, w.Store, name, 1)

	w.keychain.lock()
	for _, err := range []error{
		get(t, w.Store, name),
		w.Probe(t.Context()),
		locked(t, w.Store, name, func(l *Lock) error { return l.Reserve(t.Context()) }),
		del(t, w.Store, name),
		put(t, w.Store, name, 2, 9000),
	} {
		wantAs[*UnavailableError](t, err, systemRemedy)
		wantIs(t, err, errLocked)
	}

	w.keychain.hook = nil
	must(t, locked(t, w.Store, name, func(*Lock) error { return nil }))
	if wantRecord(t, w.Store, name, 1).Revision != before.Revision {
		t.Error("the revision changed")
	}
	if kind, _ := w.Kind(); kind != KindKeychain {
		t.Errorf("the store is now %q", kind)
	}
}

func TestFailedPutsLeaveFewFilesAndCanBeRepeated(t *testing.T) {
	w := newWorld(t, Options{})
	must(t, put(t, w.Store, name, 1, 9000))
	must(t, locked(t, w.Store, name, func(l *Lock) error {
		for range 10 {
			w.keychain.on("Set", func() error { return errLocked })
			wantIs(t, l.Put(t.Context(), secretOf(2, 9000), labelOf(2)), errLocked)
			wantRecord(t, w.Store, name, 1)
		}
		if got := files(t, w.path(recordsDir)); len(got) > 5 {
			t.Errorf("files pile up: %q", got)
		}
		return l.Put(t.Context(), secretOf(2, 9000), labelOf(2))
	}))
	wantRecord(t, w.Store, name, 2)
	if got := files(t, w.path(recordsDir)); len(got) != 2 {
		t.Errorf("got %q, want a side file and a sealed file", got)
	}
}

func TestWriteThatLandsDespiteAnErrorIsAdopted(t *testing.T) {
	w := newWorld(t, Options{})
	must(t, put(t, w.Store, name, 1, 9000))
	w.keychain.on("Set done", func() error { return errLocked })
	wantIs(t, put(t, w.Store, name, 2, 9000), errLocked)

	l, err := w.TryLock(t.Context(), name)
	must(t, err)
	defer l.Unlock()
	wantRecord(t, w.Store, name, 2)
}

// hang makes the next such keychain step wait for the returned function.
func hang(w world, step string) (answer func()) {
	answered := make(chan struct{})
	w.keychain.on(step, func() error {
		<-answered
		return nil
	})
	return func() {
		close(answered)
		synctest.Wait()
	}
}

// K2: a locked Secret Service may wait for ever on a prompt.
func TestHungKeychainGivesAnErrorAtTheDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, Options{})
		must(t, put(t, w.Store, name, 1, 40))
		var waiting atomic.Int32
		answered := make(chan struct{})
		w.keychain.hook = func(string) error {
			waiting.Add(1)
			<-answered
			return errLocked
		}
		defer synctest.Wait()
		defer close(answered)

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, _, err := w.Get(ctx, name)
		wantAs[*UnavailableError](t, err, "no answer")
		wantIs(t, err, context.DeadlineExceeded)

		start := time.Now()
		wantAs[*UnavailableError](t, get(t, w.Store, name), "20s")
		if got := time.Since(start); got != defaultTimeout {
			t.Fatalf("a call took %v, want %v", got, defaultTimeout)
		}
		for range 2 * maxCalls {
			start := time.Now()
			wantAs[*UnavailableError](t, get(t, w.Store, name), "20s")
			if got := time.Since(start); got != defaultTimeout/10 {
				t.Fatalf("a later call took %v, want %v", got, defaultTimeout/10)
			}
			wantAs[*UnavailableError](t, w.Probe(t.Context()), "20s")
		}
		if got := waiting.Load(); got != maxCalls {
			t.Errorf("%d calls are waiting, want %d", got, maxCalls)
		}
	})
}

func TestLockOutlastsAWriteThatTimedOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, Options{})
		must(t, put(t, w.Store, name, 1, 9000))
		answer := hang(w, "Set")
		wantAs[*UnavailableError](t, put(t, w.Store, name, 2, 9000), "no answer")
		wantRecord(t, w.Store, name, 1)
		wantHeld(t, w.Store, name, true)

		answer()
		wantRecord(t, w.Store, name, 2)
		wantHeld(t, w.Store, name, false)
	})
}

func TestOnlyAHolderThatCannotWriteCutsTheWaitShort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, Options{})
		wait := func(want error) {
			t.Helper()
			ctx, cancel := context.WithTimeout(t.Context(), defaultTimeout+time.Second)
			defer cancel()
			_, err := w.reopen(t, Options{}).Lock(ctx, name)
			wantIs(t, err, want)
		}
		answer := hang(w, "Set")
		wantAs[*UnavailableError](t, put(t, w.Store, name, 1, 40), "no answer")
		wait(os.ErrDeadlineExceeded)
		answer()

		must(t, locked(t, w.Store, name, func(l *Lock) error {
			wait(context.DeadlineExceeded)
			// A keychain that has answered gets the whole deadline again.
			w.keychain.on("Set", func() error { time.Sleep(defaultTimeout / 2); return errLocked })
			wantIs(t, l.Put(t.Context(), secretOf(2, 40), nil), errLocked)
			wait(os.ErrDeadlineExceeded)
			return nil
		}))
	})
}

func TestLateWriteCannotUndoALaterDelete(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, Options{})
		must(t, locked(t, w.Store, name, func(l *Lock) error {
			answer := hang(w, "Set")
			wantAs[*UnavailableError](t, l.Put(t.Context(), secretOf(1, 40), nil), "no answer")
			wantAs[*UnavailableError](t, l.Delete(t.Context()), "no answer")
			time.AfterFunc(time.Second, answer)
			return l.Delete(t.Context())
		}))
		wantNothingStored(t, w)
	})
}

func TestReserveAndProbeLeaveNoTrace(t *testing.T) {
	eachLayout(t, func(t *testing.T, w world, size int) {
		must(t, w.Probe(t.Context()))
		wantNothingStored(t, w)

		must(t, put(t, w.Store, name, 1, size))
		before, count := wantRecord(t, w.Store, name, 1), len(parts(t, w))
		must(t, locked(t, w.Store, name, func(l *Lock) error {
			must(t, l.Reserve(t.Context()))
			if info, err := os.Stat(w.file(name, reserveFile)); err != nil || info.Size() < reserveSize {
				t.Errorf("no room is held: %v", err)
			}
			return nil
		}))
		if got := parts(t, w); len(got) != count || wantRecord(t, w.Store, name, 1).Revision != before.Revision {
			t.Errorf("the record changed, or has more than %d parts: %q", count, got)
		}
	})
}

func TestProbeFindsAKeychainThatForgets(t *testing.T) {
	w := newWorld(t, Options{})
	w.keychain.on("Set done", func() error { return os.RemoveAll(w.keychain.dir) })
	wantAs[*UnavailableError](t, w.Probe(t.Context()), "did not keep")
}

func TestPanicInTheKeyringLibraryIsAnError(t *testing.T) {
	wantAs[error](t, guarded(func() error { panic("nil signal") }), "nil signal")
}

func wantHeld(t testing.TB, s *Store, name string, want bool) {
	t.Helper()
	l, err := s.TryLock(t.Context(), name)
	must(t, err)
	if l != nil {
		l.Unlock()
	}
	if got := l == nil; got != want {
		t.Fatalf("lock held: got %v, want %v", got, want)
	}
}
