package hosts

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if diff := cmp.Diff(got, want, cmpopts.IgnoreUnexported(Entry{}), cmpopts.EquateEmpty()); diff != "" {
		t.Errorf("-got +want:\n%s", diff)
	}
}

func wantError(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one containing %q", err, text)
	}
}

func put(t testing.TB, path, text string) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	check(t, os.WriteFile(path, []byte(text), 0o600))
}

func get(path string) string { return string(must(os.ReadFile(path))) }

func scratch(t testing.TB, goos string) System {
	home := must(filepath.EvalSymlinks(t.TempDir()))
	return System{OS: goos, Home: home, Dir: filepath.Join(home, "proj"), Env: map[string]string{}}
}

// fileWith returns a host's user file in a scratch home, holding text.
func fileWith(t testing.TB, host, text string) File {
	f := must(must(Lookup(host)).File(scratch(t, "linux"), User))
	put(t, f.Path, text)
	return f
}

func TestFilePaths(t *testing.T) {
	const desktop, mac = "Claude/claude_desktop_config.json", "Library/Application Support/"
	const msix = "AppData/Local/Packages/Claude_pzs8sxrjxfjjc/LocalCache/Roaming/"
	for _, tc := range []struct{ host, os, variable, existing, user, project string }{
		{"claude-desktop", "linux", "", "", ".config/" + desktop, ""},
		{"claude-desktop", "darwin", "XDG_CONFIG_HOME", "", mac + desktop, ""},
		{"claude-desktop", "windows", "", "", "AppData/Roaming/" + desktop, ""},
		{"claude-desktop", "windows", "AppData", "", "set/" + desktop, ""},
		{"claude-desktop", "windows", "", msix + "Claude/x", msix + desktop, ""},
		{"claude-desktop", "windows", "", msix + desktop + ";AppData/Roaming/" + desktop, msix + desktop, ""},
		{"claude-code", "windows", "", "", ".claude.json", ".mcp.json"},
		{"claude-code", "linux", "CLAUDE_CONFIG_DIR", "", "set/.claude.json", ".mcp.json"},
		{"cursor", "darwin", "", "", ".cursor/mcp.json", ".cursor/mcp.json"},
		{"vscode", "linux", "XDG_CONFIG_HOME", "", "set/Code/User/mcp.json", ".vscode/mcp.json"},
		{"vscode", "darwin", "", "", mac + "Code/User/mcp.json", ".vscode/mcp.json"},
		{"vscode", "windows", "", "", "AppData/Roaming/Code/User/mcp.json", ".vscode/mcp.json"},
		{"windsurf", "linux", "", "", ".codeium/windsurf/mcp_config.json", ""},
		{"windsurf", "darwin", "", ".codeium/windsurf/x;.config/devin/mcp_config.json", ".config/devin/mcp_config.json", ""},
		{"windsurf", "windows", "", "AppData/Roaming/devin/x", "AppData/Roaming/devin/mcp_config.json", ""},
		{"zed", "linux", "XDG_CONFIG_HOME", "", "set/zed/settings.json", ".zed/settings.json"},
		{"zed", "darwin", "", "", ".config/zed/settings.json", ".zed/settings.json"},
		{"zed", "windows", "", "", "AppData/Roaming/Zed/settings.json", ".zed/settings.json"},
		{"codex", "windows", "", "", ".codex/config.toml", ".codex/config.toml"},
		{"codex", "linux", "CODEX_HOME", "", "set/config.toml", ".codex/config.toml"},
		{"gemini", "darwin", "", "", ".gemini/settings.json", ".gemini/settings.json"},
		{"gemini", "linux", "GEMINI_CLI_HOME", "", "set/.gemini/settings.json", ".gemini/settings.json"},
	} {
		t.Run(tc.host+"/"+tc.os, func(t *testing.T) {
			sys, h := scratch(t, tc.os), must(Lookup(tc.host))
			sys.Env[tc.variable] = filepath.Join(sys.Home, "set")
			for _, path := range strings.FieldsFunc(tc.existing, func(r rune) bool { return r == ';' }) {
				put(t, filepath.Join(sys.Home, path), "")
			}
			equal(t, must(h.File(sys, User)).Path, filepath.Join(sys.Home, tc.user))
			if f, err := h.File(sys, Project); tc.project == "" {
				wantError(t, err, "has no project scope: use user")
			} else {
				equal(t, f.Path, filepath.Join(sys.Dir, tc.project))
			}
		})
	}
}

func TestDetectFindsOnlyHostsThatLeftFiles(t *testing.T) {
	sys := scratch(t, "linux")
	equal(t, len(Detect(sys)), 0)
	for _, path := range []string{".claude/x", ".config/zed/x", ".codex/config.toml"} {
		put(t, filepath.Join(sys.Home, path), "")
	}
	var got []string
	for _, h := range Detect(sys) {
		got = append(got, h.Name)
	}
	equal(t, got, []string{"claude-code", "zed", "codex"})
}

func TestLookup(t *testing.T) {
	for typed, want := range map[string]string{"VS Code": "vscode", "Claude_Desktop": "claude-desktop", "gemini-cli": "gemini", "devin": "windsurf"} {
		equal(t, must(Lookup(typed)).Name, want)
	}
	for typed, want := range map[string]string{
		"claude": "did you mean claude-desktop or claude-code?", "cusror": "did you mean cursor?", "emacs": "choose one of claude-desktop, ",
	} {
		_, err := Lookup(typed)
		wantError(t, err, want)
	}
}

func TestManualNamesEveryHostAndFile(t *testing.T) {
	manual := get(filepath.Join("..", "..", "..", "docs", "hosts.md"))
	for _, h := range All() {
		for _, want := range []string{"`" + h.Name + "`", "`" + h.key + "`", h.project, originalSuffix, previousSuffix} {
			if !strings.Contains(manual, want) {
				t.Errorf("docs/hosts.md lacks %s", want)
			}
		}
	}
}
