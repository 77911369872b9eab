//go:build interop && linux

package interop

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// exitSignIn is mcpobo's exit code when a sign-in is required.
const exitSignIn = 4

func TestSignInCallRefreshAndLogout(t *testing.T) {
	t.Parallel()
	c, a := startCompany(t), newAlice(t)
	ring := startKeyring(t, a.User)
	a.Configure("servers: {wiki: {url: %q}}", c.Wiki)

	a.login("wiki")
	c.wantEvents(registered, pkce, "authorization_code: Bearer")
	first := printToken(a.User, "wiki")
	if got := ring.items(t); got != 2 {
		t.Errorf("got %d items in the keyring, want 2: the client and its tokens", got)
	}
	rig.Contains(t, callFromInspector(t, a.User, "wiki"), "alice at "+c.Wiki)
	c.wantEvents()

	// The provider rotates refresh tokens, and revokes the grant if one is used twice.
	a.Must("token", "refresh", "wiki")
	a.Must("token", "refresh", "wiki")
	c.wantEvents("refresh_token: Bearer", "refresh_token: Bearer")
	renewed := printToken(a.User, "wiki")
	if renewed == first {
		t.Error("got the same token after a refresh")
	}
	rig.Contains(t, callFromInspector(t, a.User, "wiki"), "alice at "+c.Wiki)
	wantInNoFile(t, a.Dir, first, renewed)

	if isRefused(t, c.Wiki, renewed) {
		t.Error("the server refuses the token before the logout")
	}
	a.Must("logout", "wiki")
	c.wantEvents("revoked")
	if !isRefused(t, c.Wiki, renewed) {
		t.Error("the server takes the token after the logout")
	}
	if got := ring.items(t); got != 1 {
		t.Errorf("got %d items in the keyring, want only the client", got)
	}
	a.Expect(exitSignIn, "token", "print", "wiki")
}

func TestBridgeAsksBeforeSigningInAtAnotherSite(t *testing.T) {
	t.Parallel()
	c, a := startCompany(t, "--other-site"), newAlice(t)
	h := a.Start("bridge", c.Wiki)
	must(t, h.Initialize())
	rig.Contains(t, a.browse(), "Sign in with another site?", c.Wiki, c.Issuer, "You are signed in")
	wantWhoami(t, h, "alice at "+c.Wiki)
	c.wantEvents(registered, pkce, "authorization_code: Bearer")
}

func TestCancelledConsentStoresNoToken(t *testing.T) {
	t.Parallel()
	c, a := startCompany(t), newAlice(t)
	l := a.startLogin(c.Wiki)
	const reason = "End-User aborted interaction"
	rig.Contains(t, a.browse("--cancel"), "The sign-in failed", reason)
	rig.Contains(t, l.finish(t, 1), reason)
	c.wantEvents(registered)
	a.Expect(exitSignIn, "token", "print", c.Wiki)
}

func printToken(u *rig.User, target string) string {
	return strings.TrimSpace(u.Must("token", "print", target).Stdout)
}

// callFromInspector has the MCP Inspector start a bridge and call whoami.
func callFromInspector(t *testing.T, u *rig.User, server string) string {
	env := map[string]string{}
	for _, entry := range u.Env {
		name, value, _ := strings.Cut(entry, "=")
		env[name] = value
	}
	entry := object{"command": rig.Binary(), "args": []string{"bridge", server}, "env": env}
	config, err := json.Marshal(object{"mcpServers": object{server: entry}})
	must(t, err)
	cmd := npmProgram(t, "mcp-inspector", "--cli", "--config", u.WriteFile("inspector.json", string(config)),
		"--server", server, "--method", "tools/call", "--tool-name", "whoami")
	cmd.Env = append(cmd.Env, "MCP_INSPECTOR_SECRET_STORE=memory")
	return output(t, cmd)
}

// isRefused reports whether a server answers a request with the token by 401.
func isRefused(t *testing.T, url, token string) bool {
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url, nil)
	must(t, err)
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := http.DefaultClient.Do(req)
	must(t, err)
	defer resp.Body.Close()
	return resp.StatusCode == http.StatusUnauthorized
}

func wantInNoFile(t *testing.T, dir string, secrets ...string) {
	files := os.DirFS(dir)
	must(t, fs.WalkDir(files, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := fs.ReadFile(files, path)
		for _, secret := range secrets {
			if bytes.Contains(data, []byte(secret)) {
				t.Errorf("%s shows a token", path)
			}
		}
		return err
	}))
}
