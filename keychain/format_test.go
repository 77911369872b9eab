package keychain

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"testing"
)

// eachFixture runs f on a copy of each fixture: a home with a small record, a
// large one and a note. That of the keychain store has the keychain's items beside it.
func eachFixture(t *testing.T, f func(*testing.T, world)) {
	for fixture, passphrase := range map[string]string{"keychain": "", "keyfile": "", "passphrase": "fixture passphrase"} {
		t.Run(fixture, func(t *testing.T) {
			dir := t.TempDir()
			must(t, os.CopyFS(dir, os.DirFS(filepath.Join("../testdata/formats/store-v1", fixture))))
			w, err := openWorld(dir, Options{Passphrase: passphrase})
			must(t, err)
			f(t, w)
		})
	}
}

func TestFormatVersion1(t *testing.T) {
	eachFixture(t, func(t *testing.T, w world) {
		wantRecord(t, w.Store, "secret/Billing", 1)
		wantRecord(t, w.Store, name, 2)
		if note, err := w.ReadNote("backoff/1"); err != nil || string(note) != "a note\n" {
			t.Errorf("got note %q, %v", note, err)
		}
	})
}

func TestHomeOfANewerVersionIsLeftAsItIs(t *testing.T) {
	eachFixture(t, func(t *testing.T, w world) {
		for _, path := range files(t, w.dir()) {
			edit(t, path, bumpVersion)
		}
		wantRefused := func(errs ...error) {
			t.Helper()
			for _, err := range errs {
				wantAs[*VersionError](t, err, "upgrade mcpobo")
			}
		}
		wantUnchanged := func(before map[string]string) {
			t.Helper()
			if got := contents(t, w.dir()); !maps.Equal(got, before) {
				t.Errorf("got files %q, want %q", got, before)
			}
		}
		before := contents(t, w.dir())
		wantRefused(get(t, w.Store, name), put(t, w.Store, name, 3, 40), put(t, w.Store, "new", 3, 40),
			del(t, w.Store, name), w.Probe(t.Context()), w.WriteNote("backoff/1", nil))
		wantUnchanged(before)

		// Having no records is no reason to replace the settings or the key.
		must(t, os.RemoveAll(w.path(recordsDir)))
		before = contents(t, w.dir())
		for _, opts := range []Options{{Kind: KindKeychain}, {Kind: KindFile}, {Kind: KindFile, Passphrase: "new"}} {
			wantRefused(put(t, w.reopen(t, opts).Store, name, 3, 40))
		}
		wantUnchanged(before)
	})
}

func FuzzParseFrame(f *testing.F) {
	for _, seed := range []string{"", "\n", `{"version":1,"name":"a","size":2}` + "\n{}", `{"version":1,"name":"a","size":-1}`, `{"version":2,"name":3}`, "null"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, body, err := parseFrame("a", data)
		if err != nil && !isDamaged(err) && !isNewer(err) || !bytes.HasSuffix(data, body) {
			t.Errorf("got body %q and error %v", body, err)
		}
	})
}
