package cli_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
	"github.com/mcpobo/mcpobo/cmd/internal/sensitive"
	"github.com/mcpobo/mcpobo/keychain"
)

const pathKey = "NjQ5YmM0ZDYtYWJjZC00ZWYw"

func TestAKeyInAPathIsShownNowhere(t *testing.T) {
	t.Parallel()
	p := rig.Provider(t, authtest.Options{Path: "/s/" + pathKey})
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

func TestSignInsThatDifferOnlyInAShortSecretStayApart(t *testing.T) {
	t.Parallel()
	server := rig.Server(t, rig.Provider(t, authtest.Options{}), authtest.ResourceOptions{})
	first, second := server.URL+"?key=hunter1", server.URL+"?key=hunter2"
	u := rig.NewUser(t)
	u.Must("login", first)
	rig.Contains(t, u.Must("logout", second).Stdout, "was not signed in")
	u.Must("login", second)
	u.Must("logout", first)
	u.Expect(4, "token", "print", first)
	u.Must("token", "print", second)
	if got := u.Must("audit", "--server", second, "--json").Stdout; strings.Contains(got, "revocation") || !strings.Contains(got, "sign_in") {
		t.Errorf("got %s, want the second one's sign-in alone", got)
	}

	name := statusNames(t, u)[0]
	u.Must("login", first)
	u.Must("logout", name)
	u.Must("token", "print", first)
	u.Expect(4, "token", "print", second)
}

func TestANameFollowsFromTheHomesSalt(t *testing.T) {
	t.Parallel()
	fixture, err := os.ReadFile("../../../testdata/formats/url-salt-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	u := rig.NewUser(t)
	store, err := keychain.Open(keychain.Options{Home: u.Home, Kind: keychain.KindFile})
	if err == nil {
		err = store.WriteNote("url-salt", fixture)
	}
	if err != nil {
		t.Fatal(err)
	}
	rig.Contains(t, u.Must("logout", rig.Nowhere(t)+"?key=hunter2").Stdout, "?key=...925e ")
}

func statusNames(t *testing.T, u *rig.User) (names []string) {
	t.Helper()
	var rows []struct{ Name string }
	if err := json.Unmarshal([]byte(u.Must("status", "--json").Stdout), &rows); err != nil {
		t.Fatal(err)
	}
	for _, row := range rows {
		names = append(names, row.Name)
	}
	return names
}

func TestAKnownURLMayBeGivenAsItIsShown(t *testing.T) {
	t.Parallel()
	server := rig.Server(t, rig.Provider(t, authtest.Options{}), authtest.ResourceOptions{Path: "/s/" + pathKey + "/mcp"})
	u := rig.NewUser(t)
	u.Must("login", server.URL+"?tenant=acme")
	shown := statusNames(t, u)[0]
	for _, command := range []string{"token print", "tools", "doctor", "login", "install --host cursor", "uninstall --host cursor"} {
		if r := u.Must(append(strings.Fields(command), shown)...); strings.Contains(r.Stdout, pathKey) || strings.Contains(r.Stdout, "not installed") {
			t.Errorf("%s: got %v", command, r)
		}
	}

	u = rig.NewUser(t)
	u.Configure("servers: {wiki: {url: '%s'}}", server.URL)
	rig.Contains(t, u.Must("login", sensitive.URL(server.URL)).Stdout, "Signed in to wiki")
	u.Must("logout", sensitive.URL(server.URL))
	u.Expect(4, "token", "print", "wiki")
}

func TestATenantInAServersPathIsShownInItsIssuer(t *testing.T) {
	t.Parallel()
	const tenant = "/3f2504e0-4f89-11d3-9a0c-0305e82c3301"
	p := rig.Provider(t, authtest.Options{Path: tenant})
	server := rig.Server(t, p, authtest.ResourceOptions{Path: tenant + "/mcp"})
	u := rig.NewUser(t)
	u.Configure("servers: {wiki: {url: '%s'}}", server.URL)
	rig.Contains(t, u.Expect(4, "token", "print", "wiki", "--issuer", p.Issuer).Stderr, "--issuer "+p.Issuer)
	rig.Contains(t, u.Expect(4, "doctor", "wiki").Stdout, p.Issuer)
}
