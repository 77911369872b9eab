package cli_test

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/hosts"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// An editor is one of a user's hosts.
type editor struct {
	hosts.File
	t   *testing.T
	u   *rig.User
	sys hosts.System
}

func newEditor(t *testing.T, u *rig.User, name string, scope hosts.Scope) editor {
	t.Helper()
	e := editor{t: t, u: u, sys: hosts.System{OS: runtime.GOOS, Home: u.Dir, Dir: u.Dir, Env: map[string]string{}}}
	for _, pair := range u.Env {
		// A host that is started from the desktop lacks what a shell has set.
		if name, value, _ := strings.Cut(pair, "="); !strings.HasPrefix(name, "MCPOBO_") {
			e.sys.Env[name] = value
		}
	}
	host, err := hosts.Lookup(name)
	if err == nil {
		e.File, err = host.File(e.sys, scope)
	}
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func (e editor) write(text string) { e.u.WriteFile(e.Path, text) }

func (e editor) text() string {
	data, _ := os.ReadFile(e.Path) // a missing file is an empty one
	return string(data)
}

func (e editor) entry(name string) hosts.Entry {
	e.t.Helper()
	c, err := e.Read()
	if err != nil {
		e.t.Fatal(err)
	}
	i := slices.IndexFunc(c.Entries, func(entry hosts.Entry) bool { return entry.Name == name })
	if i < 0 {
		e.t.Fatalf("got:\n%s\nwant an entry %q", e.text(), name)
	}
	return c.Entries[i]
}

func (e editor) wantText(want string) {
	e.t.Helper()
	if got := e.text(); got != want {
		e.t.Errorf("got the file:\n%s\nwant:\n%s", got, want)
	}
}

func (e editor) wantServer(entry, want string) {
	e.t.Helper()
	if got := e.entry(entry).Args; !slices.Equal(got, []string{"bridge", want}) {
		e.t.Errorf("got the arguments %q for %s, want the bridge to %s", got, entry, want)
	}
}

// wantCaller starts an entry with only what its host would give it, and calls a tool.
func (e editor) wantCaller(entry, want string) {
	e.t.Helper()
	process := e.Host.Process(e.sys, e.entry(entry))
	if process.Command != rig.Binary() {
		e.t.Errorf("got the command %q, want %q", process.Command, rig.Binary())
	}
	stripped := *e.u
	stripped.Env = append(process.Env, "GORACE=atexit_sleep_ms=0") //nolint:gocritic // process is not used again
	h := stripped.Start(process.Args...)
	initErr := h.Initialize()
	result, err := h.Call("whoami", "{}")
	if err = cmp.Or(initErr, err); err != nil {
		e.t.Fatal(err)
	}
	rig.Contains(e.t, result, `"`+want+`"`)
	h.Close()
}

// filesHolding returns the base names of the files under dir that hold any of the texts.
func filesHolding(t *testing.T, dir string, texts ...string) []string {
	t.Helper()
	var names []string
	err := filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		if slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(string(data), text) }) {
			names = append(names, d.Name())
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return names
}

func wantUnsaid(t *testing.T, text string, secrets ...string) {
	t.Helper()
	for _, secret := range secrets {
		if strings.Contains(text, secret) {
			t.Errorf("got:\n%s\nwant it without %q", text, secret)
		}
	}
}

func TestInstalledEntryConnectsInEveryHost(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.Must("login", "wiki")
	s.Must("install", "wiki", "--host", strings.Join(hosts.Names(), ","))
	for _, name := range hosts.Names() {
		newEditor(t, s.User, name, hosts.User).wantCaller("wiki", "alice")
	}
	s.wantTabs(t, 1)
}

func TestInstallIsRepeatableAndUninstallUndoesIt(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	zed := newEditor(t, s.User, "zed", hosts.Project)
	const original = "// mine\r\n{\r\n\t\"theme\": \"dark\", // stays\r\n}\r\n"
	zed.write(original)
	run := func(args ...string) string {
		return s.Must(append(args, "wiki", "--host", "zed", "--scope", "project")...).Stdout
	}

	rig.Contains(t, run("install", "--dry-run"), "+++ "+zed.Path, `"bridge"`)
	zed.wantText(original)
	rig.Contains(t, run("install"), "Installed wiki in Zed (project)", zed.Path+".mcpobo-original.bak", "mcpobo login wiki")
	installed := zed.text()
	rig.Contains(t, run("install"), "already installed")
	rig.Contains(t, run("uninstall", "--dry-run"), "--- "+zed.Path)
	rig.Contains(t, s.Must("uninstall", "wiki", "--host", "zed").Stdout, "--scope project")
	zed.wantText(installed)
	rig.Contains(t, run("uninstall"), "Removed wiki")
	zed.wantText(original)
	rig.Contains(t, run("uninstall"), "not installed")
}

func TestInstallNamesAURLAndKeepsItOutOfTheHostsFile(t *testing.T) {
	t.Parallel()
	u := rig.NewUser(t)
	cursor := newEditor(t, u, "cursor", hosts.User)
	u.Must("install", "https://mcp.example.com/mcp", "--host", "cursor", "--dry-run")
	if files := filesHolding(t, u.Dir, ""); len(files) > 0 {
		t.Errorf("got the files %q after a dry run, want none", files)
	}
	for _, tc := range []struct{ url, want string }{
		{"https://mcp.example.com/mcp?api_key=hunter2", "example"},
		{"https://mcp.example.com/s/hunter3/mcp", "example-2"},
		{"https://mcp.example.com/mcp?api_key=hunter2", "example"},
		{"https://wiki.example.co.uk/mcp", "example-wiki"},
		{"https://hunter4.example.org/mcp", "example-3"},
		{"http://127.0.0.1:1/mcp", "localhost"},
	} {
		wantUnsaid(t, u.Must("install", tc.url, "--host", "cursor").String(), "hunter2")
		cursor.wantServer(tc.want, tc.want)
	}
	wantUnsaid(t, cursor.text(), "hunter", "example-4")
	u.Must("uninstall", "https://wiki.example.co.uk/mcp", "--host", "cursor")
	wantUnsaid(t, cursor.text(), "example-wiki")
}

func TestInstallForwardsSecretsByNameOrNamesTheRemedy(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{}, `headers: {X-Key: "${WIKI_KEY}"}`)
	s.Env = append(s.Env, "WIKI_KEY=hunter1", "MCPOBO_PASSPHRASE=hunter2", "HTTPS_PROXY=http://me:hunter3@127.0.0.1:1", "SSL_CERT_FILE=ca.pem")
	r := s.Must("install", "wiki", "--host", strings.Join(hosts.Names(), ","))
	if files := filesHolding(t, s.Dir, "hunter"); len(files) > 0 {
		t.Errorf("got a secret in %q, want it in no file", files)
	}
	wantUnsaid(t, r.String(), "hunter")
	rig.Contains(t, r.Stderr, "needs WIKI_KEY, which Claude Desktop", "mcpobo secret set", "needs MCPOBO_PASSPHRASE", "needs HTTPS_PROXY")
	rig.Contains(t, newEditor(t, s.User, "cursor", hosts.User).text(), "${env:WIKI_KEY}", "${env:MCPOBO_PASSPHRASE}", "${env:HTTPS_PROXY}")
	codex := newEditor(t, s.User, "codex", hosts.User).entry("wiki")
	rig.Contains(t, strings.Join(codex.Forward, " "), "WIKI_KEY", "MCPOBO_PASSPHRASE", "HTTPS_PROXY")
	if got := codex.Env["SSL_CERT_FILE"]; !filepath.IsAbs(got) {
		t.Errorf("got SSL_CERT_FILE=%s, want an absolute path", got)
	}
}

func TestInstallUpdatesAnEntryAndKeepsTheUsersVariables(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	cursor := newEditor(t, s.User, "cursor", hosts.User)
	cursor.write(`{"mcpServers": {"My Wiki": {"command": "/old/mcpobo", "args": ["bridge", "wiki"],
		"env": {"HTTPS_PROXY": "http://127.0.0.1:1", "MCPOBO_STORE": "keychain"}}}}`)
	s.Env = append(s.Env, "MCPOBO_STORE=")
	s.Must("install", "wiki", "--host", "cursor")
	rig.Contains(t, cursor.text(), "HTTPS_PROXY", "MCPOBO_HOME")
	wantUnsaid(t, cursor.text(), "/old/", "MCPOBO_STORE", `"wiki":`)
	s.Must("uninstall", "wiki", "--host", "cursor")
	wantUnsaid(t, cursor.text(), "My Wiki")
}

func TestInstallLeavesWhatIsNotItsOwn(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	cursor := newEditor(t, s.User, "cursor", hosts.User)
	for text, want := range map[string]string{
		`{"mcpServers": {"wiki": {"command": "npx", "args": ["mcp-remote", "https://example.com"]}}}`: "mcpobo import --host cursor",
		`{"mcpServers": {"wiki": {"command": "other"}}}`:                                              "--force",
		`{"mcpServers": {`: cursor.Path + ":1",
	} {
		cursor.write(text)
		rig.Contains(t, s.Expect(1, "install", "wiki", "--host", "cursor,zed").Stderr, want)
		rig.Contains(t, s.Expect(1, "uninstall", "wiki", "--host", "cursor").Stderr, want)
		cursor.wantText(text)
	}
	newEditor(t, s.User, "zed", hosts.User).wantServer("wiki", "wiki")

	cursor.write(`{"mcpServers": {"wiki": {"command": "other", "env": {"API_KEY": "hunter2"}}}}`)
	s.Must("install", "wiki", "--host", "cursor", "--name", "ours")
	cursor.wantServer("ours", "wiki")
	s.Must("uninstall", "ours", "--host", "cursor")
	rig.Contains(t, s.Must("install", "wiki", "--host", "cursor", "--force").Stderr, "original.bak still holds", "previous.bak still holds")
	cursor.wantServer("wiki", "wiki")
}

func TestInstallExplainsBadUsage(t *testing.T) {
	t.Parallel()
	s := newCompany(t)
	rig.Contains(t, s.Expect(2, "install", "wiki").Stderr, "found no host", "claude-desktop")
	s.WriteFile(".codex/config.toml", "")
	s.WriteFile(".cursor/mcp.json", "")
	for line, want := range map[string]string{
		"wiki":                "found here: cursor, codex",
		"wiki --host curser":  "did you mean cursor?",
		"wikki --host cursor": "wiki",
		"corp --host cursor":  "is an identity",
		"wiki --host claude-desktop --scope project": "no project scope",
		"wiki billing --host cursor --name x":        "one server",
		"wiki --host cursor --name a.b":              "not every host",
	} {
		rig.Contains(t, s.Expect(2, append([]string{"install"}, strings.Fields(line)...)...).Stderr, want)
	}
	newEditor(t, s.User, "cursor", hosts.User).wantText("")
}

func TestAnEntryIsFoundWhereverItsFlagsStand(t *testing.T) {
	t.Parallel()
	for args, want := range map[string]string{
		`"--debug", "bridge", "wiki"`:            "Removed docs",
		`"bridge", "--account", "work", "wiki"`:  "Removed docs",
		`"bridge", "wiki", "--unknown"`:          "Removed docs",
		`"bridge", "--account", "wiki", "other"`: "wiki is not installed",
	} {
		u := rig.NewUser(t)
		u.WriteFile(".cursor/mcp.json", `{"mcpServers": {"docs": {"command": "mcpobo", "args": [`+args+`]}}}`)
		rig.Contains(t, u.Must("uninstall", "wiki", "--host", "cursor").Stdout, want)
	}
}
