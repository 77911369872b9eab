package keychain

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
)

// Each fixture is a home with a small record, a large one and a note. That of
// the keychain store has the keychain's items beside it.
func TestFormatVersion1(t *testing.T) {
	for fixture, passphrase := range map[string]string{"keychain": "", "keyfile": "", "passphrase": "fixture passphrase"} {
		t.Run(fixture, func(t *testing.T) {
			dir := t.TempDir()
			must(t, os.CopyFS(dir, os.DirFS(filepath.Join("../testdata/formats/store-v1", fixture))))
			w, err := openWorld(dir, Options{Passphrase: passphrase})
			must(t, err)
			wantRecord(t, w.Store, "secret/Billing", 1)
			wantRecord(t, w.Store, name, 2)
			if note, err := w.ReadNote("backoff/1"); err != nil || string(note) != "a note\n" {
				t.Errorf("got note %q, %v", note, err)
			}
		})
	}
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
