package keychain

import (
	"bytes"
	"encoding/base64"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func TestRecordLifeCycle(t *testing.T) {
	eachLayout(t, func(t *testing.T, w world, size int) {
		must(t, put(t, w.Store, name, 1, size))
		first := wantRecord(t, w.reopen(t, Options{}).Store, name, 1)
		count := len(files(t, w.dir()))

		must(t, put(t, w.Store, name, 1, size))
		if wantRecord(t, w.Store, name, 1).Revision == first.Revision {
			t.Error("a second Put kept the revision")
		}
		for n, size := range []int{maxSecret, 20, size} {
			must(t, put(t, w.Store, name, n, size))
			wantRecord(t, w.Store, name, n)
		}
		if got := files(t, w.dir()); len(got) != count {
			t.Errorf("got files %v, want %d as after the first Put", got, count)
		}

		must(t, del(t, w.Store, name))
		wantIs(t, get(t, w.Store, name), ErrNotFound)
		must(t, del(t, w.Store, name))
		wantNothingStored(t, w)
	})
}

func TestEmptySecretAndLabel(t *testing.T) {
	eachLayout(t, func(t *testing.T, w world, _ int) {
		must(t, locked(t, w.Store, name, func(l *Lock) error { return l.Put(t.Context(), nil, nil) }))
		if secret, info, err := w.Get(t.Context(), name); err != nil || len(secret)+len(info.Label) > 0 {
			t.Errorf("got %q, %+v, %v, want an empty record", secret, info, err)
		}
	})
}

func TestReadingANewHomeTouchesNothing(t *testing.T) {
	w := newWorld(t, Options{})
	w.keychain.lock()
	wantIs(t, get(t, w.Store, name), ErrNotFound)
	_, err := w.Stat(name)
	wantIs(t, err, ErrNotFound)
	_, err = w.ReadNote(name)
	wantIs(t, err, ErrNotFound)
	must(t, w.DeleteNotes(""))
	if infos, err := w.List(""); err != nil || len(infos) > 0 {
		t.Errorf("List gave %v, %v, want nothing", infos, err)
	}
	if kind, err := w.Kind(); err != nil || kind != KindKeychain {
		t.Errorf("Kind gave %q, %v, want keychain", kind, err)
	}
	_, err = os.Stat(w.opts.Home)
	wantIs(t, err, fs.ErrNotExist)
}

func TestGetReadsTheKeychainOnce(t *testing.T) {
	w := newWorld(t, Options{})
	must(t, put(t, w.Store, name, 1, 9000))
	var steps []string
	w.keychain.hook = func(step string) error {
		steps = append(steps, step)
		return nil
	}
	wantRecord(t, w.Store, name, 1)
	if want := []string{"Get", "Get done"}; !slices.Equal(steps, want) {
		t.Errorf("got keychain steps %q, want %q", steps, want)
	}
}

func TestHomeIsPrivateAndShowsNoSecret(t *testing.T) {
	eachLayout(t, func(t *testing.T, w world, size int) {
		must(t, put(t, w.Store, name, 1, size))
		must(t, w.WriteNote("note", []byte("text")))
		encoded := base64.StdEncoding.AppendEncode(nil, secretOf(1, 30))
		must(t, filepath.Walk(w.opts.Home, func(path string, info fs.FileInfo, err error) error {
			must(t, err)
			if runtime.GOOS != "windows" && info.Mode()&0o077 != 0 {
				t.Errorf("%s has mode %v", path, info.Mode())
			}
			if data, _ := os.ReadFile(path); bytes.Contains(data, []byte(mark)) || bytes.Contains(data, encoded) {
				t.Errorf("%s shows the secret", path)
			}
			return nil
		}))
	})
}

func TestAnyNameIsARecordOfItsOwn(t *testing.T) {
	names := []string{
		"secret/billing", "secret/Billing", "secret/billing.", "secret/billing ", "secret/billing/x", "secret%2Fbilling",
		"secret/../../../escape", `secret/..\..\escape`, "..", "/", "CON", "nul.txt", "secret/a:b*?\"<>|", "secret/\x00\n",
		"secret/\u00e9", "secret/e\u0301", strings.Repeat("語", 300) + "a", strings.Repeat("語", 300) + "b", strings.Repeat("<", maxName),
	}
	w := newWorld(t, Options{Kind: KindFile})
	for n, name := range names {
		must(t, put(t, w.Store, name, n, 40))
		must(t, w.WriteNote(name, labelOf(n)))
	}
	for n, name := range names {
		wantRecord(t, w.Store, name, n)
		if got, err := w.ReadNote(name); err != nil || !bytes.Equal(got, labelOf(n)) {
			t.Errorf("note %q is %q, %v", name, got, err)
		}
	}
	if got := listed(t, w, ""); !slices.Equal(got, slices.Sorted(slices.Values(names))) {
		t.Errorf("listed %q", got)
	}
	if got := listed(t, w, "secret/B"); !slices.Equal(got, []string{"secret/Billing"}) {
		t.Errorf("listed %q for the prefix secret/B", got)
	}

	folded := map[string]bool{}
	for _, path := range files(t, w.dir()) {
		inside, ok := strings.CutPrefix(path, w.opts.Home)
		if !ok || strings.ContainsAny(inside, `:*?"<>| `) || folded[strings.ToLower(path)] {
			t.Errorf("%q is outside the home, or not portable", path)
		}
		folded[strings.ToLower(path)] = true
	}
	must(t, w.DeleteNotes(""))
	if left := files(t, w.path(notesDir)); len(left) > 0 {
		t.Errorf("notes left: %q", left)
	}
}

func listed(t *testing.T, w world, prefix string) (names []string) {
	t.Helper()
	infos, err := w.List(prefix)
	must(t, err)
	for _, info := range infos {
		names = append(names, info.Name)
	}
	return names
}

func TestBadInputChangesNothing(t *testing.T) {
	w := newWorld(t, Options{})
	must(t, put(t, w.Store, name, 1, 40))
	save := func(secret, label []byte) error {
		return locked(t, w.Store, name, func(l *Lock) error { return l.Put(t.Context(), secret, label) })
	}
	_, noHome := Open(Options{Kind: KindFile})
	_, badStore := Open(Options{Home: w.opts.Home, Kind: "vault"})
	wantAs[error](t, noHome, "MCPOBO_HOME")
	wantAs[error](t, badStore, `"vault"`)
	wantAs[error](t, save(make([]byte, maxSecret+1), nil), "limit")
	wantAs[error](t, save(nil, make([]byte, maxLabel+1)), "limit")
	wantAs[error](t, save(nil, []byte("{")), "not JSON")
	for _, bad := range []string{"", "\xff", strings.Repeat("a", maxName+1)} {
		wantAs[error](t, put(t, w.Store, bad, 2, 40), "UTF-8")
		wantAs[error](t, get(t, w.Store, bad), "UTF-8")
		wantAs[error](t, w.WriteNote(bad, nil), "UTF-8")
	}
	wantRecord(t, w.Store, name, 1)
}

// parts lists the files and the item that make up the only record of w.
func parts(t *testing.T, w world) []string {
	return append(files(t, w.path(recordsDir)), files(t, w.keychain.dir)...)
}

func TestDamageIsNamedAndContained(t *testing.T) {
	harms := map[string]func([]byte) []byte{
		"emptied":   func([]byte) []byte { return nil },
		"truncated": func(data []byte) []byte { return data[:len(data)-1] },
		"foreign":   func([]byte) []byte { return []byte(mark) },
	}
	for harm, change := range harms {
		t.Run(harm, func(t *testing.T) {
			eachLayout(t, func(t *testing.T, w world, size int) {
				must(t, put(t, w.Store, name, 1, size))
				for i := range parts(t, w) {
					part := parts(t, w)[i]
					must(t, put(t, w.Store, "other", 7, size))
					edit(t, part, change)

					wantAs[*DamagedError](t, get(t, w.Store, name), name)
					wantRecord(t, w.Store, "other", 7)
					if got := listed(t, w, ""); len(got) != 2 {
						t.Errorf("listed %q, want both records", got)
					}

					must(t, del(t, w.Store, "other"))
					must(t, del(t, w.Store, name))
					wantNothingStored(t, w)
					must(t, put(t, w.Store, name, 1, size))
				}
			})
		})
	}
}

func TestMissingSecretIsDamageAndCanBeOverwritten(t *testing.T) {
	eachLayout(t, func(t *testing.T, w world, size int) {
		must(t, put(t, w.Store, name, 1, size))
		for i := range parts(t, w) {
			if part := parts(t, w)[i]; filepath.Base(part) != infoFile {
				must(t, os.Remove(part))
				wantAs[*DamagedError](t, get(t, w.Store, name), "gone")
				must(t, put(t, w.Store, name, 2, size))
				wantRecord(t, w.Store, name, 2)
			}
		}
	})
}

func TestSealedFileCannotStandInForAnother(t *testing.T) {
	w := newWorld(t, Options{Kind: KindFile})
	must(t, put(t, w.Store, "a", 1, 40))
	must(t, put(t, w.Store, "b", 2, 40))
	must(t, os.Rename(w.file("a", secretFile), w.file("b", secretFile)))
	wantAs[*DamagedError](t, get(t, w.Store, "b"), "another name")
	edit(t, w.file("b", secretFile), func(data []byte) []byte {
		return bytes.Replace(data, []byte(`"name":"a"`), []byte(`"name":"b"`), 1)
	})
	wantAs[*DamagedError](t, get(t, w.Store, "b"), "altered")
}

func TestNewerRecordIsNamedAndNeverOverwritten(t *testing.T) {
	eachLayout(t, func(t *testing.T, w world, size int) {
		must(t, put(t, w.Store, name, 1, size))
		for _, part := range slices.Backward(parts(t, w)) {
			edit(t, part, bumpVersion)
			wantAs[*VersionError](t, get(t, w.Store, name), name)
		}
		wantAs[*VersionError](t, put(t, w.Store, name, 2, size), "upgrade")
		wantAs[*VersionError](t, locked(t, w.Store, name, func(l *Lock) error { return l.Reserve(t.Context()) }), name)
		infos, err := w.List("")
		must(t, err)
		wantAs[*VersionError](t, infos[0].Err, name)

		must(t, del(t, w.Store, name))
		wantNothingStored(t, w)
	})
}

func TestGetOutlastsAChangeInMidRead(t *testing.T) {
	for _, step := range []string{"Get", "Get done"} {
		t.Run(step, func(t *testing.T) {
			w := newWorld(t, Options{})
			other := w.reopen(t, Options{})
			must(t, put(t, w.Store, name, 1, 9000))

			w.keychain.on(step, func() error { return put(t, other.Store, name, 2, 9000) })
			secret, info, err := w.Get(t.Context(), name)
			must(t, err)
			if ofSecret, _ := generations(t, secret, info); ofSecret != 2 {
				t.Errorf("got secret %d, want 2", ofSecret)
			}

			w.keychain.on(step, func() error { return del(t, other.Store, name) })
			wantIs(t, get(t, w.Store, name), ErrNotFound)
		})
	}
}
