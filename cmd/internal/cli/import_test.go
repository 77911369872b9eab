package cli_test

import (
	"crypto/md5"
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/hosts"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// newMover returns a user of mcp-remote, who has nothing in mcpobo's config.
func newMover(t *testing.T) scene {
	t.Helper()
	s := newScene(t, authtest.Options{Clients: []authtest.Client{{ID: "remote", Secret: "remote-secret"}}})
	s.Configure("")
	return s
}

// leaveSignIn signs user in, and stores that under root as mcp-remote does. The
// files are named for the server's URL and what else is given.
func (s scene) leaveSignIn(t *testing.T, root, user string, also ...string) {
	t.Helper()
	s.provider.SetUser(user)
	client := oauth2.Config{
		ClientID: "remote", ClientSecret: "remote-secret", Scopes: []string{"read"}, RedirectURL: "http://127.0.0.1:1/callback",
		Endpoint: oauth2.Endpoint{AuthURL: s.provider.URL(authtest.Authorize), TokenURL: s.provider.URL(authtest.Token)},
	}
	verifier, resource := oauth2.GenerateVerifier(), oauth2.SetAuthURLParam("resource", s.server.URL)
	req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, client.AuthCodeURL("state", oauth2.S256ChallengeOption(verifier), resource), nil)
	resp, err := http.DefaultTransport.RoundTrip(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	redirect, err := resp.Location()
	if err != nil {
		t.Fatal(err)
	}
	token, err := client.Exchange(t.Context(), redirect.Query().Get("code"), oauth2.VerifierOption(verifier), resource)
	if err != nil {
		t.Fatal(err)
	}
	prefix := s.remotePrefix(root, also...)
	s.WriteFile(prefix+"_client_info.json", `{"client_id": "remote", "client_secret": "remote-secret"}`)
	s.WriteFile(prefix+"_tokens.json", fmt.Sprintf(`{"access_token": %q, "refresh_token": %q, "scope": "read", "issuer": %q, "expires_at": %d}`,
		token.AccessToken, token.RefreshToken, s.provider.Issuer, time.Now().Add(time.Hour).UnixMilli()))
}

func (s scene) remotePrefix(root string, also ...string) string {
	hash := md5.Sum([]byte(strings.Join(append([]string{s.server.URL}, also...), "|")))
	return filepath.Join(root, "mcp-remote-v1", fmt.Sprintf("%x", hash))
}

func (s scene) wantPlainCopies(t *testing.T, want int) {
	t.Helper()
	if got := filesHolding(t, s.Dir, s.provider.Secrets()...); len(got) != want {
		t.Errorf("got tokens in the files %q, want them in %d", got, want)
	}
}

// remoteEntry returns a member of a host's table of servers. env is a JSON object.
func remoteEntry(name, env string, args ...string) string {
	list, _ := json.Marshal(append([]string{"-y", "mcp-remote"}, args...)) // strings always encode
	return fmt.Sprintf("%q: {\"command\": \"npx\", \"args\": %s, \"env\": %s}", name, list, env)
}

func serverTable(entries ...string) string {
	return "{\"mcpServers\": {\n" + strings.Join(entries, ",\n") + "\n}}\n"
}

func (s scene) wantServers(t *testing.T, want ...string) {
	t.Helper()
	var got []string
	for _, row := range decodeJSON[[]struct{ Name string }](t, s.Must("status", "--json").Stdout) {
		got = append(got, row.Name)
	}
	if !slices.Equal(got, want) {
		t.Errorf("got the servers %q, want %q", got, want)
	}
}

func TestImportMovesTheEntryAndItsSignIn(t *testing.T) {
	t.Parallel()
	s := newMover(t)
	s.leaveSignIn(t, ".mcp-auth", "alice")
	cursor := newEditor(t, s.User, "cursor", hosts.User)
	original := serverTable(remoteEntry("My Wiki!", "{}", s.server.URL), `"other": {"command": "other"}`)
	cursor.write(original)

	preview := s.Must("import", "--host", "cursor", "--dry-run").Stdout
	rig.Contains(t, preview, "My-Wiki (new)", "moves to the keychain", "+++ "+cursor.Path)
	rig.Contains(t, s.Expect(2, "import", "--host", "cursor").Stderr, "add --yes")
	rig.Contains(t, s.Expect(2, "import").Stderr, "found here: cursor")
	cursor.wantText(original)
	s.wantServers(t)

	r := s.Must("import", "--host", "cursor", "--yes")
	rig.Contains(t, r.Stdout, preview, "with its sign-in", "Deleted")
	wantUnsaid(t, r.String(), s.provider.Secrets()...)
	rig.Contains(t, cursor.text(), `"other": {"command": "other"}`)
	s.wantPlainCopies(t, 0)
	cursor.wantCaller("My Wiki!", "alice")
	s.provider.WithdrawAccessTokens()
	cursor.wantCaller("My Wiki!", "alice")
	s.wantTabs(t, 0)
	rig.Contains(t, s.Must("import", "--host", "cursor", "--yes").Stdout, "Nothing to import")
}

func TestImportMovesSecretsToTheKeychainAndKeepsValuesLiteral(t *testing.T) {
	t.Parallel()
	s := newMover(t)
	s.leaveSignIn(t, ".mcp-auth", "alice", `{"X-Key":"Key ${KEY}","X-Note":"cmd:echo no","X-Token":"file:hunter2"}`)
	desktop := newEditor(t, s.User, "claude-desktop", hosts.User)
	entry := remoteEntry("wiki", `{"KEY": "hunter1${HOME}", "SECRET": "remote-secret", "TZ": "UTC"}`, s.server.URL,
		"--header", "X-Key: Key ${KEY}", "--header", "X-Token:file:hunter2", "--header", "X-Note: cmd:echo no",
		"--static-oauth-client-info", `{"client_id": "remote", "client_secret": "${SECRET}"}`)
	desktop.write(serverTable(entry))

	r := s.Must("import", "--host", "claude-desktop", "--yes")
	wantUnsaid(t, r.String(), "hunter", "remote-secret")
	rig.Contains(t, r.Stderr, "original.bak still holds")
	rig.Contains(t, desktop.text(), `"TZ"`)
	if got := filesHolding(t, s.Dir, "hunter", "remote-secret"); len(got) != 1 || !strings.HasSuffix(got[0], ".bak") {
		t.Errorf("got secrets in %q, want them only in the backup", got)
	}
	s.provider.WithdrawAccessTokens()
	desktop.wantCaller("wiki", "alice")
	requests := s.server.Requests(authtest.Protected)
	for name, want := range map[string]string{"X-Key": "Key hunter1${HOME}", "X-Token": "file:hunter2", "X-Note": "cmd:echo no"} {
		if got := requests[len(requests)-1].Header.Get(name); got != want {
			t.Errorf("got %s: %q, want %q", name, got, want)
		}
	}

	// The same entry in another host is the same server, though its secrets have moved.
	zed := newEditor(t, s.User, "zed", hosts.User)
	zed.write(`{"context_servers": {` + entry + `}}`)
	s.Must("import", "--host", "zed", "--yes")
	s.wantServers(t, "wiki")
	zed.wantCaller("wiki", "alice")
	s.wantTabs(t, 0)
}

func TestImportKeepsApartWhatMCPRemoteKeptApart(t *testing.T) {
	t.Parallel()
	s := newMover(t)
	s.Configure("servers:\n  a: {url: https://example.com/mcp}\n")
	s.leaveSignIn(t, ".mcp-auth", "alice")
	s.leaveSignIn(t, ".mcp-auth", "bob", `{"X-Tenant":"b"}`)
	s.leaveSignIn(t, "work", "carol")
	s.leaveSignIn(t, ".mcp-auth", "dave", `{"X-Tenant":"d"}`)
	inFolder := remoteEntry("c", fmt.Sprintf(`{"MCP_REMOTE_CONFIG_DIR": %q}`, filepath.Join(s.Dir, "work")), s.server.URL)
	cursor, gemini := newEditor(t, s.User, "cursor", hosts.User), newEditor(t, s.User, "gemini", hosts.User)
	cursor.write(serverTable(
		remoteEntry("a", "{}", s.server.URL), remoteEntry("b", "{}", s.server.URL, "--header", "X-Tenant:b"), inFolder,
		remoteEntry("fewer", "{}", s.server.URL, "--ignore-tool", "echo"), remoteEntry("same", "{}", s.server.URL, "--debug")))
	gemini.write(serverTable(
		remoteEntry("b", "{}", s.server.URL, "--header", "X-Tenant:b", "--ignore-tool", "echo"), inFolder,
		remoteEntry("d", "{}", s.server.URL, "--header", "X-Tenant:d")))

	rig.Contains(t, s.Must("import", "--host", "cursor", "--yes").Stdout, "mcpobo import --host gemini")
	s.Must("import", "--host", "gemini", "--yes")
	s.wantServers(t, "a", "a-2", "b", "c", "fewer", "b-2", "d")
	for entry, want := range map[string]string{"a": "alice", "b": "bob", "c": "carol", "fewer": "alice", "same": "alice"} {
		cursor.wantCaller(entry, want)
	}
	for entry, want := range map[string]string{"b": "bob", "c": "carol", "d": "dave"} {
		gemini.wantCaller(entry, want)
	}
	s.wantTabs(t, 0)
}

func TestImportGoesOnPastABadEntryAndCanBeRepeated(t *testing.T) {
	t.Parallel()
	s := newMover(t)
	s.leaveSignIn(t, ".mcp-auth", "alice")
	s.WriteFile(s.remotePrefix(".mcp-auth", `{"X-Tenant":"b"}`)+"_tokens.json", `{"access_token": hunter2`)
	cursor := newEditor(t, s.User, "cursor", hosts.User)
	bad := remoteEntry("bad", "{}", s.server.URL, "--client-secret", "cmd:echo")
	damaged, wiki := remoteEntry("damaged", "{}", s.server.URL, "--header", "X-Tenant:b"), remoteEntry("wiki", "{}", s.server.URL)
	cursor.write(serverTable(bad, damaged, remoteEntry("open", "{}", s.server.URL+"/open"), wiki))

	s.provider.Intercept(authtest.Reply(http.StatusNotFound, ""))
	r := s.Expect(2, "import", "--host", "cursor", "--yes")
	rig.Contains(t, r.Stderr, "bad in Cursor stays", "no flag --client-secret", "not the JSON", "wiki in Cursor stays", "--no-sign-ins")
	rig.Contains(t, r.Stdout, "mcpobo login open")
	wantUnsaid(t, r.String(), "hunter2")
	rig.Contains(t, cursor.text(), bad, damaged, wiki)
	cursor.wantServer("open", "open")
	s.wantPlainCopies(t, 1)

	s.provider.Intercept()
	s.Expect(2, "import", "--host", "cursor", "--yes")
	s.wantPlainCopies(t, 0)
	cursor.wantCaller("wiki", "alice")
	s.Expect(2, "import", "--host", "cursor", "--yes", "--no-sign-ins")
	cursor.wantServer("damaged", "damaged")
	s.wantServers(t, "damaged", "open", "wiki")
	s.wantTabs(t, 0)
}

func TestImportDeletesOnlyASignInThatItHolds(t *testing.T) {
	t.Parallel()
	s := newMover(t)
	cursor := newEditor(t, s.User, "cursor", hosts.User)
	importAgain := func(flags ...string) string {
		cursor.write(serverTable(remoteEntry("wiki", "{}", s.server.URL)))
		return s.Must(append([]string{"import", "--host", "cursor", "--yes"}, flags...)...).Stderr
	}
	s.leaveSignIn(t, ".mcp-auth", "alice")
	rig.Contains(t, importAgain("--keep-files"), "Kept:", "_tokens.json")
	s.wantPlainCopies(t, 1)
	importAgain()
	s.wantPlainCopies(t, 0)

	s.leaveSignIn(t, ".mcp-auth", "bob")
	rig.Contains(t, importAgain(), "keeps the sign-in that it has")
	s.wantPlainCopies(t, 1)
	cursor.wantCaller("wiki", "alice")
}

func TestImportCoversEveryScopeOfClaudeCode(t *testing.T) {
	t.Parallel()
	s := newMover(t)
	dir, err := filepath.EvalSymlinks(s.Dir)
	if err != nil {
		t.Fatal(err)
	}
	s.WriteFile(".claude.json", fmt.Sprintf(`{"mcpServers": {%s}, "projects": {%q: %s}}`,
		remoteEntry("x", "{}", s.server.URL+"/user"), filepath.ToSlash(dir), serverTable(remoteEntry("x", "{}", s.server.URL+"/local"))))
	s.WriteFile(".mcp.json", serverTable(remoteEntry("x", "{}", s.server.URL+"/project")))
	s.Must("import", "--host", "claude-code", "--yes")
	for scope, want := range map[hosts.Scope]string{hosts.User: "x", hosts.Project: "x-2", hosts.Local: "x-3"} {
		newEditor(t, s.User, "claude-code", scope).wantServer("x", want)
	}
}

func TestImportNamesAnEntryThatItCannotFollow(t *testing.T) {
	t.Parallel()
	u := rig.NewUser(t)
	u.WriteFile(".cursor/mcp.json", serverTable(
		`"wiki": {"command": "wsl", "args": ["npx", "mcp-remote@latest", "https://wiki.example/mcp"]}`,
		`"files": {"command": "npx", "args": ["files"]}`))
	r := u.Must("import", "--host", "cursor", "--yes")
	rig.Contains(t, r.Stderr, "wiki in Cursor seems to start mcp-remote", "mcpobo add")
	wantUnsaid(t, r.Stderr, "files")
}
