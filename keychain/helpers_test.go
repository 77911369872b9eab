package keychain

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
)

const name = "grant/3fa9c2"

// A fakeKeychain is a Backend that processes can share, with a stricter cap
// than any real one. Its hook runs before and after each call, as "Set" and
// "Set done", and may block or fail it.
type fakeKeychain struct {
	dir  string
	hook func(step string) error
}

func (k *fakeKeychain) do(method, item string, op func(path string) error) error {
	hook := k.hook
	if hook == nil {
		hook = func(string) error { return nil }
	}
	if err := hook(method); err != nil {
		return err
	}
	err := patiently(func() error { return op(filepath.Join(k.dir, url.QueryEscape(item))) })
	if errors.Is(err, fs.ErrNotExist) {
		err = ErrNotFound
	}
	return errors.Join(err, hook(method+" done"))
}

func (k *fakeKeychain) Get(item string) (string, error) {
	var value []byte
	err := k.do("Get", item, func(path string) (err error) {
		value, err = os.ReadFile(path)
		return err
	})
	return string(value), err
}

func (k *fakeKeychain) Set(item, value string) error {
	if len(value) > 2048 {
		return errors.New("item too large")
	}
	return k.do("Set", item, func(path string) error {
		temp := filepath.Join(k.dir, "..", "incoming-"+filepath.Base(path))
		if err := os.WriteFile(temp, []byte(value), 0o600); err != nil {
			return err
		}
		return os.Rename(temp, path)
	})
}

func (k *fakeKeychain) Delete(item string) error { return k.do("Delete", item, os.Remove) }

// on runs f the next time that the keychain reaches step.
func (k *fakeKeychain) on(step string, f func() error) {
	var reached atomic.Bool
	k.hook = func(at string) error {
		if at != step || reached.Swap(true) {
			return nil
		}
		return f()
	}
}

var errLocked = errors.New("the collection is locked")

func (k *fakeKeychain) lock() { k.hook = func(string) error { return errLocked } }

// A world is a scratch home and a scratch keychain.
type world struct {
	*Store
	keychain *fakeKeychain
}

func openWorld(dir string, opts Options) (world, error) {
	k := &fakeKeychain{dir: filepath.Join(dir, "keychain")}
	opts.Home, opts.Backend = filepath.Join(dir, "home"), k
	s, err := Open(opts)
	return world{s, k}, errors.Join(err, os.MkdirAll(k.dir, 0o700))
}

func newWorld(t testing.TB, opts Options) world {
	t.Helper()
	w, err := openWorld(t.TempDir(), opts)
	must(t, err)
	return w
}

func (w world) dir() string { return filepath.Dir(w.opts.Home) }

// reopen returns what another process would have.
func (w world) reopen(t testing.TB, opts Options) world {
	t.Helper()
	other, err := openWorld(w.dir(), opts)
	must(t, err)
	return other
}

func (w world) file(name, file string) string { return w.path(recordsDir, fileName(name), file) }

// eachLayout runs f for each way in which a secret of the given size is kept.
func eachLayout(t *testing.T, f func(t *testing.T, w world, size int)) {
	t.Run("item", func(t *testing.T) { f(t, newWorld(t, Options{}), maxInline) })
	t.Run("oversized", func(t *testing.T) { f(t, newWorld(t, Options{}), maxInline+1) })
	t.Run("file", func(t *testing.T) { f(t, newWorld(t, Options{Kind: KindFile}), 5000) })
}

const mark = "s3cr3t"

// secretOf and labelOf give the contents of generation n of a record.
func secretOf(n, size int) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%d %s ", n, mark), size)[:size]
}

func labelOf(n int) []byte { return fmt.Appendf(nil, `{"n": %d}`, n) }

// generations returns those of a secret, which must be whole, and of its label.
func generations(t testing.TB, secret []byte, info Info) (ofSecret, ofLabel int) {
	t.Helper()
	_, err := fmt.Sscanf(string(info.Label)+string(secret), `{"n": %d}%d`, &ofLabel, &ofSecret)
	if err != nil || !bytes.Equal(secret, secretOf(ofSecret, len(secret))) {
		t.Fatalf("got the torn record %.40q with label %q", secret, info.Label)
	}
	return ofSecret, ofLabel
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func locked(t testing.TB, s *Store, name string, f func(*Lock) error) error {
	l, err := s.Lock(t.Context(), name)
	if err != nil {
		return err
	}
	defer l.Unlock()
	return f(l)
}

func put(t testing.TB, s *Store, name string, n, size int) error {
	return locked(t, s, name, func(l *Lock) error { return l.Put(t.Context(), secretOf(n, size), labelOf(n)) })
}

func del(t testing.TB, s *Store, name string) error {
	return locked(t, s, name, func(l *Lock) error { return l.Delete(t.Context()) })
}

func get(t testing.TB, s *Store, name string) error {
	_, _, err := s.Get(t.Context(), name)
	return err
}

// wantRecord checks that the secret and label are of generation n, and that
// every way to learn the revision agrees.
func wantRecord(t testing.TB, s *Store, name string, n int) Info {
	t.Helper()
	secret, info, err := s.Get(t.Context(), name)
	must(t, err)
	if ofSecret, ofLabel := generations(t, secret, info); ofSecret != n || ofLabel != n {
		t.Fatalf("got secret %d with label %d, want %d", ofSecret, ofLabel, n)
	}
	stat, err := s.Stat(name)
	must(t, err)
	if watched := s.Watch(name).Revision(); info.Name != name || stat.Revision != info.Revision || watched != info.Revision {
		t.Fatalf("Get gave %+v, Stat %+v and Watch %q", info, stat, watched)
	}
	return info
}

func wantIs(t testing.TB, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got error %v, want %v", err, target)
	}
}

// wantAs also checks that err cannot be taken for a missing record, holds no
// secret, and mentions text.
func wantAs[E error](t testing.TB, err error, text string) {
	t.Helper()
	if want, ok := errors.AsType[E](err); !ok || errors.Is(err, ErrNotFound) {
		t.Fatalf("got error %v, want a %T", err, want)
	}
	if !strings.Contains(err.Error(), text) || strings.Contains(err.Error(), mark) {
		t.Fatalf("got error %q, want %q in it and no secret", err, text)
	}
}

// files lists the files below dir, which need not exist.
func files(t testing.TB, dir string) (paths []string) {
	t.Helper()
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return err
	})
	if !errors.Is(err, fs.ErrNotExist) {
		must(t, err)
	}
	return paths
}

// contents returns the files below dir by path, apart from locks and their marks.
func contents(t testing.TB, dir string) map[string]string {
	t.Helper()
	all := map[string]string{}
	for _, path := range files(t, dir) {
		if filepath.Base(filepath.Dir(path)) != locksDir {
			data, err := os.ReadFile(path)
			must(t, err)
			all[path] = string(data)
		}
	}
	return all
}

func wantNothingStored(t testing.TB, w world) {
	t.Helper()
	folders, _ := os.ReadDir(w.path(recordsDir))
	if items := files(t, w.keychain.dir); len(folders)+len(items) > 0 {
		t.Errorf("left behind: folders %v and items %v", folders, items)
	}
}

func edit(t testing.TB, path string, change func([]byte) []byte) {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	must(t, os.WriteFile(path, change(data), 0o600))
}

func bumpVersion(data []byte) []byte {
	return bytes.Replace(data, []byte(`"version":1`), []byte(`"version":2`), 1)
}
