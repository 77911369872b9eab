//go:build interop && linux

package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

func TestImportTakesOverASignInOfTheRealMCPRemote(t *testing.T) {
	u, provider := rig.NewUser(t), rig.Provider(t, authtest.Options{})
	server := rig.Server(t, provider, authtest.ResourceOptions{Scopes: []string{"read"}})
	const header = "X-Key: ${KEY}"

	cmd := npmProgram(t, "mcp-remote", server.URL, "--header", header)
	cmd.Env = append(cmd.Env, "HOME="+u.Dir, "BROWSER=true", "KEY=a-secret-key")
	stdin, err := cmd.StdinPipe()
	must(t, err)
	remote := start(t, cmd)
	rig.Approve(t.Context(), remote.await(t, `authorize this client by visiting:\s+(\S+)\n`))
	remote.await(t, `(Proxy established)`)
	must(t, stdin.Close())
	rig.Eventually(t, "mcp-remote exits", remote.hasExited)

	u.WriteFile(".cursor/mcp.json", fmt.Sprintf(
		`{"mcpServers": {"wiki": {"command": "npx", "args": ["-y", "mcp-remote", %q, "--header", %q], "env": {"KEY": "a-secret-key"}}}}`,
		server.URL, header))
	rig.Contains(t, u.Must("import", "--host", "cursor", "--yes").Stdout, "with its sign-in")
	must(t, os.Remove(filepath.Join(u.Dir, ".cursor", "mcp.json.mcpobo-original.bak")))
	wantInNoFile(t, u.Dir, append(provider.Secrets(), "a-secret-key")...)

	want := provider.Counts()
	rig.Contains(t, u.Must("call", "wiki", "whoami").Stdout, "alice")
	provider.WithdrawAccessTokens()
	rig.Contains(t, u.Must("call", "wiki", "whoami").Stdout, "alice")
	want.Refreshes++
	if got, tabs := provider.Counts(), u.Browser.Tabs(); got != want || got.Authorizations != 1 || len(tabs) > 0 {
		t.Errorf("got %+v and the tabs %q, want %+v with one sign-in, and no tab", got, tabs, want)
	}
}
