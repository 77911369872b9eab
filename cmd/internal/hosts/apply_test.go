package hosts

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func install(name string) func(*Plan) error {
	return func(p *Plan) error { return p.Set(bridge(name)) }
}

func TestApplyCreatesFileAndFolder(t *testing.T) {
	for _, h := range All() {
		for _, f := range h.Files(scratch(t, "linux")) {
			existed := exists(f.Path)
			equal(t, change(t, f, install("w")) != "", existed)
			equal(t, must(f.Read()).Entries, []Entry{bridge("w")})
		}
	}
}

func TestBackupOfTheOriginalSurvives(t *testing.T) {
	f := fileWith(t, "cursor", "{ }")
	first := change(t, f, install("a"))
	withA, before := get(f.Path), must(os.Stat(f.Path))
	equal(t, change(t, f, install("a")), "")
	equal(t, os.SameFile(before, must(os.Stat(f.Path))), true)
	equal(t, get(change(t, f, install("b"))), withA)
	change(t, f, install("c"))
	equal(t, get(first), "{ }")
	equal(t, len(must(os.ReadDir(filepath.Dir(f.Path)))), 3)
}

func TestApplyNoticesAnotherWriter(t *testing.T) {
	f := fileWith(t, "cursor", `{"a": 1}`)
	p := must(f.Read()).Plan()
	check(t, p.Set(bridge("w")))
	put(t, f.Path, `{"a": 2}`)
	if _, err := p.Apply(); !errors.Is(err, ErrChanged) {
		t.Errorf("got %v, want ErrChanged", err)
	}
	equal(t, get(f.Path), `{"a": 2}`)
}

func TestApplyLeavesReadOnlyFileAlone(t *testing.T) {
	f := fileWith(t, "cursor", "{}")
	check(t, os.Chmod(f.Path, 0o444))
	p := must(f.Read()).Plan()
	check(t, p.Set(bridge("w")))
	_, err := p.Apply()
	wantError(t, err, "read-only")
	equal(t, get(f.Path), "{}")
}
