package keychain

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

func wantStore(t testing.TB, s *Store, kind, description string) {
	t.Helper()
	gotKind, kindErr := s.Kind()
	got, err := s.Describe()
	must(t, errors.Join(kindErr, err))
	if gotKind != kind || !strings.Contains(got, description) {
		t.Errorf("got store %q, %q, want %q, %q", gotKind, got, kind, description)
	}
}

func TestHomeRemembersItsStoreAndSaysSoOnce(t *testing.T) {
	var told []string
	notify := func(message string) { told = append(told, message) }
	w := newWorld(t, Options{Kind: KindFile, Notify: notify})
	wantStore(t, w.Store, KindFile, "key file")
	must(t, put(t, w.Store, name, 1, 40))

	later := w.reopen(t, Options{Notify: notify})
	later.keychain.lock()
	wantStore(t, later.Store, KindFile, "key file")
	must(t, put(t, later.Store, name, 2, 40))
	if len(told) != 1 || !strings.Contains(told[0], "MCPOBO_STORE") || !strings.Contains(told[0], "key file") {
		t.Errorf("got notices %q, want one that says why and how", told)
	}
}

func TestStoreChangesOnlyWhenEmpty(t *testing.T) {
	for from, to := range map[string]string{KindKeychain: KindFile, KindFile: KindKeychain} {
		t.Run(from, func(t *testing.T) {
			w := newWorld(t, Options{})
			must(t, put(t, w.reopen(t, Options{Kind: from}).Store, name, 1, 40))
			other := w.reopen(t, Options{Kind: to})
			_, kindErr := other.Kind()
			for _, err := range []error{kindErr, get(t, other.Store, name), put(t, other.Store, "new", 2, 40), del(t, other.Store, name)} {
				wantAs[error](t, err, "MCPOBO_STORE")
			}
			wantRecord(t, w.Store, name, 1)

			must(t, del(t, w.Store, name))
			must(t, put(t, other.Store, name, 3, 40))
			wantStore(t, w.Store, to, "")
			wantRecord(t, w.Store, name, 3)
		})
	}
}

func TestFilesCanBeChosenAfterTheFirstPutFailed(t *testing.T) {
	w := newWorld(t, Options{})
	w.keychain.lock()
	wantAs[*UnavailableError](t, put(t, w.Store, name, 1, 9000), "MCPOBO_STORE=file")
	must(t, put(t, w.reopen(t, Options{Kind: KindFile}).Store, name, 2, 9000))
	wantRecord(t, w.Store, name, 2)
}

func TestStoreChangedBeneathAFirstPutFailsIt(t *testing.T) {
	w := newWorld(t, Options{})
	other := w.reopen(t, Options{Kind: KindFile})
	w.keychain.on("Set", func() error { return other.Probe(t.Context()) })
	wantAs[error](t, put(t, w.Store, name, 1, 40), "changed the store")
	wantIs(t, get(t, w.Store, name), ErrNotFound)
}

func TestWrongOrMissingPassphraseChangesNothing(t *testing.T) {
	w := newWorld(t, Options{Kind: KindFile, Passphrase: "right " + mark})
	must(t, put(t, w.Store, name, 1, 40))
	if _, err := os.Stat(w.path(keyFile)); err == nil {
		t.Error("there is a key file")
	}
	for passphrase, text := range map[string]string{"wrong " + mark: "is wrong", "": "needs a passphrase"} {
		other := w.reopen(t, Options{Passphrase: passphrase})
		wantStore(t, other.Store, KindFile, "passphrase")
		for _, err := range []error{
			get(t, other.Store, name), put(t, other.Store, name, 2, 40), put(t, other.Store, "new", 2, 40), other.Probe(t.Context()),
		} {
			wantIs(t, err, errPassphrase)
			wantAs[error](t, err, text)
		}
	}
	wantRecord(t, w.Store, name, 1)

	// A logout needs no passphrase, and an empty home does not give it up.
	stripped := w.reopen(t, Options{})
	must(t, del(t, stripped.Store, name))
	wantIs(t, put(t, stripped.Store, name, 2, 40), errPassphrase)
	wantNothingStored(t, w)
}

func TestPassphraseReplacesAKeyFileOnlyWhenEmpty(t *testing.T) {
	w := newWorld(t, Options{Kind: KindFile})
	must(t, put(t, w.Store, name, 1, 40))
	other := w.reopen(t, Options{Passphrase: "new"})
	wantIs(t, put(t, other.Store, "new", 2, 40), errPassphrase)
	wantRecord(t, w.Store, name, 1)

	must(t, del(t, w.Store, name))
	must(t, put(t, other.Store, name, 2, 40))
	wantIs(t, get(t, w.Store, name), errPassphrase)
	wantRecord(t, other.Store, name, 2)
}

func TestLostKeyOrSettingsAreNotReplacedWhileNeeded(t *testing.T) {
	for _, file := range []string{keyFile, settingsFile} {
		t.Run(file, func(t *testing.T) {
			w := newWorld(t, Options{Kind: KindFile})
			must(t, put(t, w.Store, name, 1, 40))
			backup := filepath.Join(w.dir(), "backup")
			must(t, os.Rename(w.path(file), backup))
			for range 2 {
				wantAs[error](t, get(t, w.Store, name), w.path(file))
				wantAs[error](t, put(t, w.Store, "new", 2, 40), w.path(file))
				must(t, os.WriteFile(w.path(file), []byte("{"), 0o600))
			}
			must(t, os.Rename(backup, w.path(file)))
			wantRecord(t, w.Store, name, 1)

			edit(t, w.path(file), bumpVersion)
			wantAs[*VersionError](t, put(t, w.Store, name, 2, 40), file)

			// The remedy that the error gives.
			must(t, errors.Join(os.Remove(w.path(file)), os.RemoveAll(w.path(recordsDir))))
			must(t, put(t, w.Store, name, 3, 40))
			wantRecord(t, w.Store, name, 3)
		})
	}
}

func TestHomesThatShareAKeychainShareNoItem(t *testing.T) {
	w := newWorld(t, Options{})
	at := func(folder string) *Store {
		s, err := Open(Options{Home: filepath.Join(w.dir(), folder), Backend: w.keychain})
		must(t, err)
		return s
	}
	must(t, put(t, w.Store, name, 1, 40))
	must(t, put(t, at("second"), name, 2, 40))

	must(t, os.CopyFS(at("copy").opts.Home, os.DirFS(w.opts.Home)))
	wantAs[*DamagedError](t, get(t, at("copy"), name), name)
	must(t, put(t, at("copy"), name, 3, 40))

	must(t, os.Rename(w.opts.Home, at("moved").opts.Home))
	for n, folder := range []string{"moved", "second", "copy"} {
		wantRecord(t, at(folder), name, n+1)
	}
}

func TestCopyOfAnUpgradedHomeLeavesItsItemsAlone(t *testing.T) {
	w := newWorld(t, Options{})
	must(t, put(t, w.Store, name, 1, 40))
	copied, err := Open(Options{Home: filepath.Join(w.dir(), "copy"), Backend: w.keychain})
	must(t, err)
	must(t, os.CopyFS(copied.opts.Home, os.DirFS(w.opts.Home)))
	edit(t, w.path(settingsFile), bumpVersion)

	before := contents(t, w.keychain.dir)
	wantAs[*VersionError](t, put(t, copied, name, 2, 40), settingsFile)
	wantAs[*VersionError](t, del(t, copied, name), settingsFile)
	if !maps.Equal(contents(t, w.keychain.dir), before) {
		t.Error("the copy changed the original's items")
	}
}

func TestFirstUsersAgreeOnOneKey(t *testing.T) {
	for _, passphrase := range []string{"", "shared"} {
		told := make(chan string, 4)
		opts := Options{Kind: KindFile, Passphrase: passphrase, Notify: func(message string) { told <- message }}
		w := newWorld(t, opts)
		names := []string{"a", "b", "c", "d"}
		var wg sync.WaitGroup
		for n, name := range names {
			other := w.reopen(t, opts)
			wg.Go(func() {
				if err := put(t, other.Store, name, n, 40); err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		for n, name := range names {
			wantRecord(t, w.Store, name, n)
		}
		if len(told) != 1 {
			t.Errorf("got %d notices, want 1", len(told))
		}
	}
}

func BenchmarkPassphrase(b *testing.B) {
	w := newWorld(b, Options{Passphrase: "a passphrase"})
	for b.Loop() {
		_, err := w.newKDFParams()
		must(b, err)
	}
}
