//go:build unix

package hosts

import (
	"os"
	"path/filepath"
	"testing"
)

func link(t *testing.T, target, path string) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	check(t, os.Symlink(target, path))
}

func TestApplyKeepsLinkAndMode(t *testing.T) {
	sys := scratch(t, "linux")
	f := must(must(Lookup("cursor")).File(sys, User))
	target := filepath.Join(sys.Home, "dotfiles", "mcp.json")
	link(t, "../dotfiles/mcp.json", f.Path)
	change(t, f, install("a")) // the link dangles
	check(t, os.Chmod(target, 0o664))
	backup := change(t, f, install("b"))

	equal(t, must(os.Readlink(f.Path)), "../dotfiles/mcp.json")
	equal(t, len(must(f.Read()).Entries), 2)
	equal(t, must(os.Stat(target)).Mode(), 0o664)
	equal(t, must(os.Stat(backup)).Mode(), 0o600)
}

func TestExecutableIsStable(t *testing.T) {
	const keg = "brew/Cellar/mcpobo/1.2.0/bin/mcpobo"
	for _, tc := range []struct{ name, running, link, path, want string }{
		{"not on PATH", "dl/mcpobo", "", "other", "dl/mcpobo"},
		{"link on PATH", "v1/mcpobo-1.0", "bin/mcpobo", "bin", "bin/mcpobo"},
		{"invoked by a link", "v1/mcpobo", "proj/m", "other", "proj/m"},
		{"Homebrew", keg, "brew/bin/mcpobo", filepath.Dir(keg), "brew/bin/mcpobo"},
		{"Nix", "nix/store/abc-mcpobo/bin/mcpobo", ".nix-profile/bin/mcpobo", "other", ".nix-profile/bin/mcpobo"},
		{"Scoop", "scoop/apps/mcpobo/1.2/mcpobo.exe", "scoop/apps/mcpobo/current/mcpobo.exe", "other", "scoop/apps/mcpobo/current/mcpobo.exe"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			sys := scratch(t, "linux")
			at := func(path string) string { return filepath.Join(sys.Home, path) }
			put(t, at(tc.running), "this binary")
			put(t, at("other/mcpobo"), "another binary")
			if tc.link != "" {
				link(t, at(tc.running), at(tc.link))
			}
			sys.Env["PATH"] = at("other") + ":" + at(tc.path)
			equal(t, must(Executable(sys, at(tc.running), "./m")), at(tc.want))
		})
	}
}

func TestExecutableRefusesGoRun(t *testing.T) {
	sys := scratch(t, "linux")
	running := filepath.Join(sys.Home, "go-build123", "b001", "exe", "mcpobo")
	put(t, running, "")
	_, err := Executable(sys, running, running)
	wantError(t, err, "go install")
}
