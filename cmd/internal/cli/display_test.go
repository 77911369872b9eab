package cli_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
	"github.com/mcpobo/mcpobo/cmd/internal/sensitive"
)

const pathKey = "NjQ5YmM0ZDYtYWJjZC00ZWYw"

func TestAKeyInAPathIsShownNowhere(t *testing.T) {
	t.Parallel()
	p := rig.Provider(t, authtest.Options{})
	server := rig.Server(t, p, authtest.ResourceOptions{Path: "/s/" + pathKey + "/mcp"})
	u := rig.NewUser(t)
	run := func(code int, command string) string {
		t.Helper()
		r := u.Expect(code, strings.Fields(strings.ReplaceAll(command, "URL", server.URL))...)
		if strings.Contains(r.Stdout+r.Stderr, pathKey) {
			t.Errorf("mcpobo %s shows the key: %v", command, r)
		}
		return r.Stdout + r.Stderr
	}
	rig.Contains(t, run(4, "tools URL --debug"), "mcpobo login "+sensitive.URL(server.URL))
	rig.Contains(t, run(2, "login "+sensitive.URL(server.URL)), "give the whole URL")
	// The provider must be told the resource, so the sign-in page's address is whole.
	rig.Contains(t, u.Must("login", server.URL).Stderr, pathKey)
	for _, command := range []string{
		"status", "status --json", "token inspect", "token inspect URL --json", "doctor URL", "doctor URL --json", "add wiki URL", "status",
	} {
		run(0, command)
	}
	rig.Contains(t, run(0, "audit --server URL --json"), "sign_in")

	h := startHost(t, u, "bridge", "wiki", "--debug")
	mustRequest(t, h, "tools/call", whoami)
	h.Close()
	if log, err := os.ReadFile(filepath.Join(u.Home, "debug.log")); err != nil || strings.Contains(string(log)+h.Stderr(), pathKey) {
		t.Errorf("got %v and these logs, want no key:\n%s%s", err, log, h.Stderr())
	}

	h = startHost(t, u, "bridge", "wiki")
	mustRequest(t, h, "tools/call", whoami)
	server.Intercept(authtest.Reply(http.StatusServiceUnavailable, "cannot POST "+server.URL))
	for _, command := range []string{"login wiki", "tools wiki", "doctor wiki"} {
		rig.Contains(t, run(1, command), "503")
	}
	_, err := h.Request("tools/call", whoami)
	rig.Contains(t, fmt.Sprint(err), "cannot POST "+sensitive.URL(server.URL))
	run(0, "audit --json")
}

func TestSignInsThatDifferOnlyInAKeyStayApart(t *testing.T) {
	t.Parallel()
	server := rig.Server(t, rig.Provider(t, authtest.Options{}), authtest.ResourceOptions{Path: "/"})
	first, second := server.URL+pathKey+"1", server.URL+pathKey+"2"
	u := rig.NewUser(t)
	u.Must("login", first, second)
	rig.Contains(t, u.Must("logout", sensitive.URL(first)).Stdout, "Logged out")
	u.Expect(4, "token", "print", first)
	u.Must("token", "print", second)
}
