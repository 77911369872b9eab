package cli_test

import (
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"io/fs"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/doctor"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// everyFile returns the time and content of each file and folder under dir.
func everyFile(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := make(map[string]string)
	err := filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		var data []byte
		if !info.IsDir() {
			data, err = os.ReadFile(path)
		}
		files[path] = fmt.Sprintf("%v %q", info.ModTime(), data)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

// consult runs doctor --json, checks that it changed nothing, and returns a line
// for each step: "TARGET NAME OUTCOME: DETAIL -> REMEDY".
func consult(t *testing.T, u *rig.User, code int, args ...string) string {
	t.Helper()
	files, tabs := everyFile(t, u.Dir), len(u.Browser.Tabs())
	r := u.Expect(code, append([]string{"doctor", "--json"}, args...)...)
	if diff := cmp.Diff(files, everyFile(t, u.Dir)); diff != "" || len(u.Browser.Tabs()) != tabs {
		t.Errorf("doctor opened a tab or changed the home (-before +after):\n%s", diff)
	}
	var report doctor.Report
	if err := json.Unmarshal([]byte(r.Stdout), &report); err != nil {
		t.Fatalf("%v in %v", err, r)
	}
	var lines strings.Builder
	for _, checkup := range report.Checkups {
		for _, s := range checkup.Steps {
			fmt.Fprintf(&lines, "%s %s %s: %s -> %s\n", checkup.Target, s.Name, s.Outcome, s.Detail, s.Remedy)
		}
	}
	return lines.String()
}

func TestDoctorFollowsASignIn(t *testing.T) {
	p := rig.Provider(t, authtest.Options{})
	server := rig.Server(t, p, authtest.ResourceOptions{})
	u := rig.NewUser(t)
	rig.Contains(t, consult(t, u, 0), "config warning", "mcpobo add")
	rig.Contains(t, consult(t, u, 4, server.URL), "token sign_in_required", "run mcpobo login "+server.URL, "handshake skipped")
	if got := p.Counts(); got != (authtest.Counts{}) {
		t.Errorf("got %+v at the provider, want nothing done", got)
	}

	u.Must("add", "wiki", server.URL, "--offline")
	u.Must("login", "wiki")
	done := p.Counts()
	rig.Contains(t, consult(t, u, 0), "store ok", "challenge ok", "metadata ok", "client ok", "clock ok", "token ok", "audience ok", "handshake ok", "wiki tools ok: 2 tools")
	rig.Contains(t, u.Must("doctor", "wiki").Stdout, "✓ token", "as alice", "No problem found")

	p.WithdrawAccessTokens()
	rig.Contains(t, consult(t, u, 1), "handshake failed: the server refuses the stored token", "mcpobo tools wiki")
	if got := p.Counts(); got != done {
		t.Errorf("got %+v at the provider, want %+v", got, done)
	}
}

func TestDoctorRenewsNoToken(t *testing.T) {
	p := rig.Provider(t, authtest.Options{})
	server := rig.Server(t, p, authtest.ResourceOptions{})
	p.Intercept(authtest.On(authtest.Token, authtest.EditJSON(func(reply map[string]any) { reply["expires_in"] = 1 })))
	u := rig.NewUser(t)
	u.Configure("servers:\n  wiki: {url: '%s', headers: {X-Tenant: wiki}}\n", server.URL)
	u.Must("login", "wiki")
	rig.Eventually(t, "the token expires", func() bool { return strings.Contains(u.Must("status", "--json").Stdout, `"ready"`) })
	before := p.Counts()
	rig.Contains(t, consult(t, u, 0), "token warning: the token expired", "handshake skipped")
	// A harmless header is hidden from others, but must not garble the user's remedy.
	rig.Contains(t, u.Must("doctor").Stdout, "run mcpobo tools wiki")
	if got := p.Counts(); got != before {
		t.Errorf("got %+v at the provider, want %+v", got, before)
	}
}

func TestDoctorMakesNoExchange(t *testing.T) {
	p := rig.Provider(t, authtest.Options{Clients: []authtest.Client{{ID: "app", Secret: "s3cret"}}})
	u := rig.NewUser(t)
	u.Configure("identities:\n  corp: {issuer: '%s', client_id: app, client_secret: s3cret}\nservers:\n  wiki: {url: '%s', mode: token_exchange, identity: corp}\n",
		p.Issuer, rig.Server(t, p, authtest.ResourceOptions{}).URL)
	rig.Contains(t, consult(t, u, 4, "wiki"), "run mcpobo login corp")
	u.Must("login", "corp")
	rig.Contains(t, consult(t, u, 0), "corp token ok", "corp handshake skipped", "wiki token warning", "mcpobo tools wiki")
	if got := p.Counts().Exchanges; got != 0 {
		t.Errorf("got %d exchanges, want none", got)
	}
	u.Must("tools", "wiki")
	rig.Contains(t, consult(t, u, 0, "wiki"), "wiki tools ok")
}

func privateTLSServer(t *testing.T) (address, authority string) {
	s := httptest.NewUnstartedServer(rig.Tools())
	s.Config.ErrorLog = log.New(io.Discard, "", 0)
	s.StartTLS()
	t.Cleanup(s.Close)
	return s.URL + "/mcp", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.Certificate().Raw}))
}

func TestDoctorNamesTheStepThatFails(t *testing.T) {
	answering := func(status int) string {
		return serveHandler(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }))
	}
	behind := func(m authtest.Middleware) string {
		p := rig.Provider(t, authtest.Options{})
		p.Intercept(authtest.On(authtest.Metadata, m))
		return rig.Server(t, p, authtest.ResourceOptions{}).URL
	}
	fastClock := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Date", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat))
			next.ServeHTTP(w, r)
		})
	}
	open := serveHandler(t, rig.Tools())
	private, _ := privateTLSServer(t)
	origin := func(address string) string { return strings.TrimSuffix(address, "/mcp") }
	for _, test := range []struct{ step, url, settings, want string }{
		{"config", open, "x: [", "config.yaml"},
		{"config", open, "scops: a", "did you mean"},
		{"config", open, "client_id: c, client_secret: '${UNSET}'", "UNSET"},
		{"config", open, "ca_file: absent.pem", "check ca_file"},
		{"store", open, "client_id: c, client_secret: 'keychain:k'", "mcpobo secret set k"},
		{"proxy", private, "proxy: " + origin(rig.Nowhere(t)), "cannot connect through"},
		{"proxy", private, "proxy: " + origin(answering(407)), "wants a user name"},
		{"proxy", open, "proxy: " + origin(answering(407)), "wants a user name"},
		{"proxy", private, "proxy: " + origin(answering(403)), "NO_PROXY"},
		{"connect", rig.Nowhere(t), "", "that the server runs"},
		{"tls", private, "", "set ca_file"},
		{"tls", strings.Replace(open, "http:", "https:", 1), "", "does not speak TLS"},
		{"challenge", answering(503), "", "HTTP 503"},
		{"challenge", answering(401), "mode: none", "correct the headers"},
		{"metadata", behind(authtest.Reply(404, "")), "", "finding the provider"},
		{"client", behind(authtest.EditJSON(func(doc map[string]any) { delete(doc, "registration_endpoint") })), "", "set client_id"},
		{"clock", behind(fastClock), "", "behind the provider"},
		{"handshake", answering(404), "", "MCP endpoint"},
		{"handshake", answering(403), "", "for access"},
		{"handshake", answering(500), "mode: none", "the fault is the server's"},
	} {
		t.Run(test.step, func(t *testing.T) {
			u := rig.NewUser(t)
			u.Configure("servers:\n  wiki: {url: '%s', %s}\n", test.url, test.settings)
			got := consult(t, u, 1)
			if rig.Contains(t, got, " "+test.step+" failed: ", test.want); strings.Count(got, " failed: ") != 1 {
				t.Errorf("got:\n%swant one failure", got)
			}
		})
	}
}

// mute is middleware that counts requests and answers none.
func mute(requests *atomic.Int64) authtest.Middleware {
	return func(http.Handler) http.Handler {
		return http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			if r.Method != http.MethodOptions { // which doctor abandons at once, sent or not
				requests.Add(1)
			}
			_, _ = io.Copy(io.Discard, r.Body) // only then is a hang-up noticed
			<-r.Context().Done()
		})
	}
}

func TestDoctorWaitsOnceForAMuteServer(t *testing.T) {
	t.Parallel()
	var requests atomic.Int64
	u := rig.NewUser(t)
	u.Configure("servers:\n  wiki: {url: '%s', headers_timeout: 5}\n", serveHandler(t, mute(&requests)(nil)))
	u.Must("install", "wiki", "--host", "cursor,codex")
	rig.Contains(t, consult(t, u, 1), "connect ok", "challenge failed", "cursor skipped", "would wait at challenge")
	if got := requests.Load(); got != 1 {
		t.Errorf("got %d requests, want 1", got)
	}
}

func TestDoctorWaitsOnceForAMuteProvider(t *testing.T) {
	t.Parallel()
	var requests atomic.Int64
	s := newScene(t, authtest.Options{})
	s.Must("login", "wiki")
	s.provider.Intercept(mute(&requests))
	rig.Contains(t, consult(t, s.User, 1, "wiki", "--headers-timeout", "3"), "metadata failed", "token ok", "tools ok")
	if got := requests.Load(); got != 1 {
		t.Errorf("got %d requests, want 1", got)
	}
}

func TestDoctorSuspectsAnAPIKey(t *testing.T) {
	got := consult(t, rig.NewUser(t), 4, keyedServer(t), "--header", "Authorization: Bearer expired-key")
	rig.Contains(t, got, "challenge warning", "the one in headers is wrong")
}

func TestDoctorFindsAWrongAudience(t *testing.T) {
	p := rig.Provider(t, authtest.Options{})
	server := rig.Server(t, p, authtest.ResourceOptions{})
	p.Intercept(authtest.On(authtest.Token, authtest.EditJSON(func(reply map[string]any) {
		reply["access_token"] = p.Mint(authtest.Claims{Audience: []string{"api://other"}})
	})))
	u := rig.NewUser(t)
	u.Expect(1, "login", server.URL)
	rig.Contains(t, consult(t, u, 1, server.URL), "audience failed", "api://other")
}

func TestDoctorRunsHostEntries(t *testing.T) {
	address, authority := privateTLSServer(t)
	for name, test := range map[string]struct {
		command, args, without string
		code                   int
		want                   []string
	}{
		"sound":           {want: []string{"wiki cursor ok", "works"}},
		"on the PATH":     {command: "mcpobo", want: []string{"wiki cursor ok"}},
		"as mcp-remote":   {args: fmt.Sprintf(`"--transport", "http-only", %q, "3334"`, address), want: []string{"wiki cursor ok"}},
		"missing binary":  {command: "gone/mcpobo", code: 1, want: []string{"cannot start", "mcpobo install wiki --host cursor"}},
		"other home":      {without: "MCPOBO_HOME", code: 1, want: []string{"stops at config", "lacks MCPOBO_HOME"}},
		"variable":        {without: "WIKI_KEY", code: 1, want: []string{"stops at config", "lacks WIKI_KEY"}},
		"authority":       {without: "SSL_CERT_FILE", code: 1, want: []string{"stops at tls", "lacks SSL_CERT_FILE"}},
		"removed server":  {args: `"bridge", "old"`, code: 1, want: []string{"wiki hosts skipped", "cursor failed", "no server or identity is named"}},
		"an input":        {args: `"bridge", "wiki", "--header", "X-Key:${input:key}"`, want: []string{"wiki cursor skipped", "only the host can fill in ${input:key}"}},
		"an unknown flag": {args: `"bridge", "wiki", "--frob"`, code: 1, want: []string{"gave no report"}},
	} {
		t.Run(name, func(t *testing.T) {
			u := rig.NewUser(t)
			u.Configure("servers:\n  wiki: {url: '%s', headers: {X-Key: '${WIKI_KEY}'}}\n", address)
			env := map[string]string{"MCPOBO_HOME": u.Home, "MCPOBO_STORE": "file", "WIKI_KEY": "sesame", "SSL_CERT_FILE": u.WriteFile("ca.pem", authority)}
			for name, value := range env {
				u.Env = append(u.Env, name+"="+value)
			}
			delete(env, test.without)
			given, _ := json.Marshal(env)
			if test.command == "" {
				test.command = rig.Binary()
			}
			if test.args == "" {
				test.args = `"bridge", "wiki"`
			}
			u.WriteFile(".cursor/mcp.json", fmt.Sprintf(`{"mcpServers": {"docs": {"command": %q, "args": [%s], "env": %s}}}`, test.command, test.args, given))
			rig.Contains(t, consult(t, u, test.code), append(test.want, "wiki tools ok")...)
		})
	}
}

func TestDoctorNamesTheKeychainWhereAHostPassesNoVariable(t *testing.T) {
	u := rig.NewUser(t)
	u.Env = append(u.Env, "WIKI_KEY=sesame")
	u.Configure("servers:\n  wiki: {url: '%s', headers: {X-Key: '${WIKI_KEY}'}}\n", serveHandler(t, rig.Tools()))
	u.Must("install", "wiki", "--host", "claude-desktop")
	rig.Contains(t, consult(t, u, 1, "wiki"), "lacks WIKI_KEY", "-> Claude Desktop cannot pass on WIKI_KEY; run mcpobo secret set")
}

func TestDoctorTicksNoEntryThatFails(t *testing.T) {
	u := rig.NewUser(t)
	u.Must("install", rig.Nowhere(t), "--name", "wiki", "--host", "cursor")
	rig.Contains(t, consult(t, u, 1, "wiki"), "wiki cursor skipped", "stops at connect, as this terminal does")
}

func TestDoctorRunsAProjectsEntryOnlyOnRequest(t *testing.T) {
	u := rig.NewUser(t)
	u.Configure("servers:\n  wiki: {url: '%s'}\n", serveHandler(t, rig.Tools()))
	u.WriteFile(".mcp.json", fmt.Sprintf(`{"mcpServers": {"wiki": {"command": %q, "args": ["bridge", "wiki"]}}}`, rig.Binary()))
	u.WriteFile(".gemini/settings.json", "{broken")
	rig.Contains(t, consult(t, u, 0, "wiki"), "claude-code skipped", "add --project", "gemini warning")
	rig.Contains(t, consult(t, u, 0, "wiki", "--project"), "claude-code ok")
}

func TestDoctorGivesTheCommandThatRemovesAStaleEntry(t *testing.T) {
	u := rig.NewUser(t)
	u.WriteFile(".mcp.json", fmt.Sprintf(`{"mcpServers": {"My Wiki": {"command": %q, "args": ["bridge", "gone"]}}}`, rig.Binary()))
	rig.Contains(t, consult(t, u, 1, "--project"), "run mcpobo uninstall 'My Wiki' --host claude-code --scope project")
	rig.Contains(t, u.Must("uninstall", "My Wiki", "--host", "claude-code", "--scope", "project").Stdout, "Removed")
}

func TestDoctorKeepsANameThatIsAlsoTheAccount(t *testing.T) {
	s := newScene(t, authtest.Options{}, "account: wiki")
	rig.Contains(t, consult(t, s.User, 4), "run mcpobo login wiki")
}

func TestDoctorJSONSuitsABugReport(t *testing.T) {
	p := rig.Provider(t, authtest.Options{Clients: []authtest.Client{{ID: "app", Secret: "client-s3cret"}}})
	p.SetUser("subject-4711")
	server := rig.Server(t, p, authtest.ResourceOptions{})
	u := rig.NewUser(t)
	u.Configure(`servers:
  wiki: {url: '%s', client_id: app, client_secret: client-s3cret, headers: {X-Tenant: header-value}, account: me@example.com}
  proxied: {url: '%[1]s?key=query-s3cret', proxy: '%s'}
  filed: {url: '%[1]s', client_id: app, client_secret: 'file:/home/someone/absent'}
`, server.URL, strings.Replace(strings.TrimSuffix(rig.Nowhere(t), "/mcp"), "//", "//me:proxy-s3cret@", 1))
	u.Must("login", "wiki")
	// A server that tells all it knows.
	server.Intercept(authtest.On(authtest.Protected, func(http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Authorization") == "" {
				w.WriteHeader(http.StatusUnauthorized)
				return
			}
			http.Error(w, "no way for subject-4711 <alice@example.com> of header-value with "+r.Header.Get("Authorization"), http.StatusBadRequest)
		})
	}))
	got := consult(t, u, 1)
	rig.Contains(t, got, "no way for", "proxied proxy failed", "filed config failed")
	for _, private := range append(p.Secrets(), "s3cret", "header-value", "subject-4711", "@example.com", "someone", u.Dir) {
		if strings.Contains(got, private) {
			t.Errorf("%q is in:\n%s", private, got)
		}
	}
}
