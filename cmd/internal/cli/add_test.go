package cli_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

func serveHandler(t *testing.T, h http.Handler) string {
	s := httptest.NewServer(h)
	t.Cleanup(s.Close)
	return s.URL + "/mcp"
}

// keyedServer refuses every key, and knows nothing of OAuth.
func keyedServer(t *testing.T) string {
	mux := http.NewServeMux()
	mux.HandleFunc("/mcp", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) })
	return serveHandler(t, mux)
}

func configText(t *testing.T, u *rig.User) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(u.Home, "config.yaml"))
	if err != nil && !os.IsNotExist(err) {
		t.Fatal(err)
	}
	return string(data)
}

func mustPipe(t *testing.T, u *rig.User, code int, input string, args ...string) rig.Result {
	t.Helper()
	r := u.Pipe(strings.NewReader(input), args...)
	if r.Code != code {
		t.Fatalf("mcpobo %s: got %v\nwant exit code %d", strings.Join(args, " "), r, code)
	}
	return r
}

// wantSecrets checks which secrets are stored.
func wantSecrets(t *testing.T, u *rig.User, want ...string) {
	t.Helper()
	var rows []struct {
		Name   string
		Stored bool
	}
	if err := json.Unmarshal([]byte(u.Must("secret", "list", "--json").Stdout), &rows); err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, row := range rows {
		if row.Stored {
			got = append(got, row.Name)
		}
	}
	if strings.Join(got, " ") != strings.Join(want, " ") {
		t.Errorf("got the secrets %q, want %q", got, want)
	}
}

func TestAddSaysWhatAServerNeeds(t *testing.T) {
	p := rig.Provider(t, authtest.Options{})
	guarded := rig.Server(t, p, authtest.ResourceOptions{Scopes: []string{"read"}})
	closed := rig.Provider(t, authtest.Options{})
	closed.Intercept(authtest.On(authtest.Metadata, authtest.EditJSON(func(doc map[string]any) { delete(doc, "registration_endpoint") })))
	for name, test := range map[string]struct{ args, want []string }{
		"sign-in":     {[]string{guarded.URL}, []string{"needs a sign-in at " + p.Issuer + " (scopes: read)", "mcpobo login wiki", "mcpobo install wiki"}},
		"nothing":     {[]string{serveHandler(t, rig.Tools())}, []string{"needs no sign-in"}},
		"own client":  {[]string{guarded.URL, "--mode", "client_credentials", "--client-id", "bot"}, []string{"gets its token from " + p.Issuer}},
		"no client":   {[]string{rig.Server(t, closed, authtest.ResourceOptions{}).URL}, []string{"cannot be used yet", "redirect URI", "client_id"}},
		"unreachable": {[]string{rig.Nowhere(t)}, []string{"cannot be used yet: cannot reach", "mcpobo doctor wiki"}},
		"API key":     {[]string{keyedServer(t)}, []string{"cannot be used yet", "if it takes an API key, put that in headers"}},
		"not MCP":     {[]string{serveHandler(t, http.NotFoundHandler())}, []string{"cannot be used yet", "404"}},
	} {
		t.Run(name, func(t *testing.T) {
			u := rig.NewUser(t)
			u.Configure("# mine\n")
			rig.Contains(t, u.Must(append([]string{"add", "wiki"}, test.args...)...).String(), test.want...)
			rig.Contains(t, configText(t, u), "# mine\n", test.args[0])
		})
	}
	if got := p.Counts(); got != (authtest.Counts{}) {
		t.Errorf("got %+v at the provider, want nothing done", got)
	}
}

func TestAddOfflineSuggestsALoginOnlyWhereThereIsOne(t *testing.T) {
	u := rig.NewUser(t)
	rig.Contains(t, u.Must("add", "wiki", rig.Nowhere(t), "--offline").Stderr, "mcpobo login wiki")
	wantUnsaid(t, u.Must("add", "open", rig.Nowhere(t), "--offline", "--mode", "none").Stderr, "login")
}

func TestAddPutsASecretInTheKeychain(t *testing.T) {
	const secret = "s3cret-${NOT_A_VARIABLE}"
	p := rig.Provider(t, authtest.Options{Clients: []authtest.Client{{ID: "bot", Secret: secret}, {ID: "plain", Secret: "s3cret"}}})
	server := rig.Server(t, p, authtest.ResourceOptions{})
	for name, flags := range map[string][]string{
		"argument": {"--client-id", "plain", "--client-secret", "s3cret"},
		"stdin":    {"--client-id", "bot", "--client-secret", "-"},
	} {
		t.Run(name, func(t *testing.T) {
			u := rig.NewUser(t)
			r := mustPipe(t, u, 0, secret+"\n", append([]string{"add", "wiki", server.URL, "--mode", "client_credentials"}, flags...)...)
			if all := r.String() + configText(t, u); strings.Contains(all, "s3cret") {
				t.Errorf("the secret is in:\n%s", all)
			}
			wantSecrets(t, u, "wiki.client_secret")
			u.Must("tools", "wiki")
		})
	}
}

func TestAddTreatsATypedHeaderAsSecret(t *testing.T) {
	tools := rig.Tools()
	address := serveHandler(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Door") != "sesame" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		tools.ServeHTTP(w, r)
	}))
	u := rig.NewUser(t)
	r := mustPipe(t, u, 0, "sesame", "add", "wiki", address, "--mode", "none", "--header", "X-Door: -", "--header", "X-Tenant: acme")
	rig.Contains(t, r.Stdout, "It answers")
	rig.Contains(t, configText(t, u), "keychain:wiki.headers.x-door", "acme")
}

func TestAddLeavesNothingHalfDone(t *testing.T) {
	add := []string{"add", "wiki", rig.Nowhere(t), "--offline", "--client-id", "bot", "--client-secret", "new"}
	t.Run("the config cannot be written", func(t *testing.T) {
		u := rig.NewUser(t)
		u.WriteFile(filepath.Join(u.Home, "config.lock", "in the way"), "")
		rig.Contains(t, u.Expect(1, add...).Stderr, "config")
		wantSecrets(t, u)
	})
	t.Run("the store cannot be written", func(t *testing.T) {
		u := rig.NewUser(t)
		u.Env = append(u.Env, "MCPOBO_PASSPHRASE=right")
		mustPipe(t, u, 0, "value", "secret", "set", "other")
		u.Env = append(u.Env, "MCPOBO_PASSPHRASE=wrong")
		rig.Contains(t, u.Expect(1, add...).Stderr, "nothing was added", "passphrase")
		if got := configText(t, u); got != "" {
			t.Errorf("got the config %q, want none", got)
		}
	})
	t.Run("the secret's name is taken", func(t *testing.T) {
		u := rig.NewUser(t)
		mustPipe(t, u, 0, "old", "secret", "set", "wiki.client_secret")
		rig.Contains(t, u.Expect(2, add...).Stderr, "mcpobo secret remove wiki.client_secret")
		u.Must(append(add[:len(add)-1:len(add)-1], "old")...) // so it is still the old one
	})
}

func TestAddRefusesMistakes(t *testing.T) {
	u, address := rig.NewUser(t), rig.Nowhere(t)
	u.Must("add", "wiki", address, "--offline")
	before := configText(t, u)
	for want, args := range map[string][]string{
		"already exists":         {"add", "wiki", address},
		"the name comes first":   {"add", address, "other"},
		"not a valid name":       {"add", "a b", address},
		"needs --identity":       {"add", "other", address, "--mode", "token_exchange"},
		"it has no provider":     {"identity", "add", "corp"},
		"can give one secret":    {"add", "other", address, "--client-id", "c", "--client-secret", "-", "--private-key", "-"},
		"give it with --headers": {"add", "other", address, "--header", "X-Key: keychain:key"},
		"did you mean":           {"remove", "wikki"},
		"run mcpobo remove":      {"identity", "remove", "wiki"},
		"give only the name":     {"secret", "set", "key", "s3cret"},
		"has no secret nothing":  {"secret", "remove", "nothing"},
	} {
		rig.Contains(t, mustPipe(t, u, 2, "s3cret", args...).Stderr, want)
	}
	rig.Contains(t, u.Expect(2, "secret", "set", "key").Stderr, "no value was given")
	if got := configText(t, u); got != before {
		t.Errorf("got the config %q, want %q", got, before)
	}
	wantSecrets(t, u)
}

func TestIdentityServesServersUntilRemoved(t *testing.T) {
	p := rig.Provider(t, authtest.Options{Clients: []authtest.Client{{ID: "app", Secret: "s3cret"}}})
	server := rig.Server(t, p, authtest.ResourceOptions{})
	u := rig.NewUser(t)
	rig.Contains(t, u.Must("identity", "add", "corp", "--issuer", p.Issuer, "--client-id", "app", "--client-secret", "s3cret").Stderr, "mcpobo login corp")
	u.Must("login", "corp")
	rig.Contains(t, u.Must("add", "wiki", server.URL, "--mode", "token_exchange", "--identity", "corp").Stdout, "on behalf of corp, with no browser")

	rig.Contains(t, u.Expect(2, "identity", "remove", "corp").Stderr, "remove this server first")
	rig.Contains(t, u.Must("call", "wiki", "whoami").Stdout, "alice")

	u.Must("remove", "wiki")
	rig.Contains(t, u.Must("identity", "remove", "corp").Stdout, "Logged out of corp", "Deleted the secret corp.client_secret")
	if got := p.Counts().Revocations; got < 2 {
		t.Errorf("got %d revocations, want the server's token and the identity's", got)
	}
	rig.Contains(t, u.Must("status", "--json").Stdout, "[]")
}

func TestRemoveKeepsWhatOthersUse(t *testing.T) {
	p := rig.Provider(t, authtest.Options{Clients: []authtest.Client{{ID: "app", Secret: "s3cret"}}})
	server := rig.Server(t, p, authtest.ResourceOptions{})
	u := rig.NewUser(t)
	mustPipe(t, u, 0, "s3cret", "secret", "set", "shared")
	for _, name := range []string{"one", "two"} {
		u.Must("add", name, server.URL, "--offline", "--client-id", "app", "--client-secret", "keychain:shared")
	}
	u.Must("login", "--all")
	rig.Contains(t, u.Expect(2, "secret", "remove", "shared").Stderr, "used by one, two")

	rig.Contains(t, u.Must("remove", "one").Stderr, "Kept the secret shared")
	u.Must("tools", "two")
	rig.Contains(t, u.Must("remove", "two").Stdout, "Logged out of two")
	wantSecrets(t, u)
}

func TestRemoveNamesTheHostsThatStillRunAServer(t *testing.T) {
	u := rig.NewUser(t)
	u.Must("install", rig.Nowhere(t), "--name", "wiki", "--host", "cursor")
	rig.Contains(t, u.Must("remove", "wiki").Stderr, "mcpobo uninstall wiki --host cursor\n")
}

func TestRemoveTakesABrokenEntry(t *testing.T) {
	u := rig.NewUser(t)
	mustPipe(t, u, 0, "s3cret", "secret", "set", "key")
	u.Configure("servers:\n  a: {client_secret: 'keychain:key'}\n  # kept\n  b: {clint_secret: 'keychain:key'}\n")
	rig.Contains(t, u.Must("remove", "a").Stderr, "b cannot be read and may use it")
	rig.Contains(t, configText(t, u), "# kept")
	wantSecrets(t, u, "key")
}

func TestSecretCommands(t *testing.T) {
	u := rig.NewUser(t)
	u.Must("identity", "add", "ci", "--offline", "--token", "keychain:job")
	rig.Contains(t, u.Must("secret", "list").Stdout, "job   missing  ci")
	rig.Contains(t, mustPipe(t, u, 0, "first", "secret", "set", "job").Stdout, "Stored")
	rig.Contains(t, mustPipe(t, u, 0, "\ufeff second\r\n", "secret", "set", "keychain:job").Stdout, "Replaced")
	if got := u.Must("token", "print", "ci").Stdout; got != "second\n" {
		t.Errorf("got %q, want the second value", got)
	}
	rig.Contains(t, u.Must("__complete", "secret", "remove", "j").Stdout, "job\n")
	rig.Contains(t, u.Must("__complete", "add", "--identity", "").Stdout, "ci\n")
	u.Must("secret", "remove", "job", "--force")
	wantSecrets(t, u)
}

func TestSettingsListsEveryKeyAndTheSchema(t *testing.T) {
	u := rig.NewUser(t)
	published, err := os.ReadFile("../../../docs/config.schema.json")
	if err != nil {
		t.Fatal(err)
	}
	if got := u.Must("settings", "--schema").Stdout; got != string(published) {
		t.Error("settings --schema differs from docs/config.schema.json")
	}
	listing := u.Must("settings").Stdout
	for field := range reflect.TypeFor[config.Settings]().Fields() {
		rig.Contains(t, listing, "--"+strings.ReplaceAll(strings.Fields(field.Tag.Get("key"))[0], "_", "-")+" ")
	}
}
