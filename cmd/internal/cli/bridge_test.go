package cli_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

func startHost(t *testing.T, u *rig.User, args ...string) *rig.Host {
	t.Helper()
	h := u.Start(args...)
	if err := h.Initialize(); err != nil {
		t.Fatal(err)
	}
	return h
}

func mustRequest(t *testing.T, h *rig.Host, method, params string) string {
	t.Helper()
	result, err := h.Request(method, params)
	if err != nil {
		t.Fatalf("%s: %v", method, err)
	}
	return result
}

const whoami = `{"name":"whoami","arguments":{}}`

// wantSignInError checks that err asks an older host for a sign-in.
func wantSignInError(t *testing.T, err error, parts ...string) {
	t.Helper()
	rpc, ok := errors.AsType[*rig.RPCError](err)
	if !ok || rpc.Code != -32042 {
		t.Fatalf("got %v, want error -32042", err)
	}
	rig.Contains(t, rpc.Error(), parts...)
}

func TestBridgeSignsInByItself(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	h := startHost(t, s.User, "bridge", "wiki")
	rig.Contains(t, mustRequest(t, h, "tools/call", whoami), "alice")
	if code := h.Close(); code != 0 {
		t.Errorf("got exit code %d, want 0", code)
	}
	rig.Contains(t, h.Stderr(), s.provider.URL(authtest.Authorize))
	requests := s.server.Requests(authtest.Protected)
	if got := requests[len(requests)-1].Method; got != http.MethodDelete {
		t.Errorf("got %s as the last request, want DELETE", got)
	}
	s.wantTabs(t, 1)
}

func TestAWarmStartAsksOnlyTheServer(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	first := startHost(t, s.User, "bridge", "wiki")
	mustRequest(t, first, "tools/call", whoami)
	first.Close()

	s.provider.Intercept(rig.HangUp)
	before := len(s.server.Requests(authtest.Protected)) + len(s.server.Requests(authtest.Metadata))
	h := startHost(t, s.User, "bridge", "wiki")
	mustRequest(t, h, "tools/call", whoami)
	// initialize, initialized, the call, and perhaps by now the GET stream
	if got := len(s.server.Requests(authtest.Protected)) + len(s.server.Requests(authtest.Metadata)) - before; got > 4 {
		t.Errorf("got %d requests, want at most 4", got)
	}
}

func TestALoginInATerminalReachesAWaitingBridge(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.Browser.OnOpen(nil)
	h := startHost(t, s.User, "bridge", "wiki")
	rig.Contains(t, mustRequest(t, h, "tools/list", "{}"), "mcpobo_sign_in")
	rig.Eventually(t, "the tab opens", func() bool { return len(s.Browser.Tabs()) == 1 })
	rig.Contains(t, mustRequest(t, h, "tools/call", `{"name":"mcpobo_sign_in"}`), s.provider.URL(authtest.Authorize), "mcpobo login wiki")

	s.Browser.OnOpen(rig.Approve)
	s.Must("login", "wiki")
	rig.Eventually(t, "the host hears of new tools", func() bool { return h.Heard("notifications/tools/list_changed") })
	rig.Contains(t, mustRequest(t, h, "tools/list", "{}"), "whoami")
	rig.Contains(t, mustRequest(t, h, "tools/call", whoami), "alice")
	s.wantTabs(t, 2)
}

func TestAfterADenialOnlyTheUserOpensAnotherTab(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.provider.SetUser("")
	h := startHost(t, s.User, "bridge", "wiki")
	_, err := h.Request("tools/call", whoami)
	wantSignInError(t, err, "reconsent_required", "access_denied", "mcpobo login wiki")
	s.wantTabs(t, 1)

	s.provider.SetUser("alice")
	mustRequest(t, h, "tools/call", `{"name":"mcpobo_sign_in"}`)
	rig.Contains(t, mustRequest(t, h, "tools/call", whoami), "alice")
	s.wantTabs(t, 2)
}

func TestRememberedListsAreOneAccountsAlone(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	listed := func(args ...string) string {
		h := startHost(t, s.User, append([]string{"bridge", "wiki"}, args...)...)
		defer h.Close()
		return mustRequest(t, h, "tools/list", "{}")
	}
	s.Must("login", "wiki")
	rig.Contains(t, listed(), "whoami")

	// From here each sign-in is denied, so that the bridge has to answer at once.
	s.provider.SetUser("")
	s.provider.RevokeGrants()
	rig.Contains(t, listed(), "whoami")
	rig.Contains(t, listed("--account", "other"), "mcpobo_sign_in")
	running := startHost(t, s.User, "bridge", "wiki")
	s.Must("logout", "wiki")
	rig.Contains(t, listed(), "mcpobo_sign_in")
	rig.Contains(t, mustRequest(t, running, "tools/list", "{}"), "mcpobo_sign_in")
}

func TestAMissingClientIsForAnAdministrator(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.provider.Intercept(authtest.On(authtest.Metadata, authtest.EditJSON(func(doc map[string]any) { delete(doc, "registration_endpoint") })))
	_, err := startHost(t, s.User, "bridge", "wiki").Request("tools/call", whoami)
	wantSignInError(t, err, "admin_connect_required", "client_id", "/oauth/callback")
	s.wantTabs(t, 0)
}

func TestWhatWaitingCannotMendFailsTheHandshake(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.provider.Intercept(authtest.On(authtest.Metadata, authtest.EditJSON(func(doc map[string]any) { doc["issuer"] = "https://other.example" })))
	for _, test := range []struct {
		args []string
		want string
		code int
	}{
		{[]string{"bridge", "wiki"}, "issuer mismatch", 0},
		{[]string{"bridge", "wikk"}, "wiki", 2},
		{[]string{"bridge", "http://plain.example/mcp"}, "https://", 2},
		{[]string{s.server.URL, "--header", "X-Key: ${UNSET}"}, "UNSET", 0},
		{[]string{s.server.URL, "--frob"}, `unknown flag "--frob"`, 2},
		{[]string{s.server.URL, "--header", "Authorization:", "Bearer", "sesame"}, "splits arguments at spaces", 2},
		{[]string{"mcp-remote", s.server.URL}, "the URL comes first", 2},
		{[]string{"-y", "mcp-remote@latest", s.server.URL}, "the URL comes first", 2},
	} {
		h := s.Start(test.args...)
		// On a busy machine the bridge may answer the handshake before it knows.
		err := h.Initialize()
		if err == nil {
			_, err = h.Request("tools/call", whoami)
		}
		if err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%v: got %v, want an error with %q", test.args, err, test.want)
		}
		if code := h.Close(); code != test.code {
			t.Errorf("%v: got exit code %d, want %d", test.args, code, test.code)
		}
		if test.code != 0 && strings.Count(h.Stderr(), "✗") != 1 {
			t.Errorf("%v: got the log %q, want one error", test.args, h.Stderr())
		}
	}
}

func TestStepUpThroughTheBridgeAsksOnceForTheUnion(t *testing.T) {
	t.Parallel()
	s := scene{User: rig.NewUser(t), provider: rig.Provider(t, authtest.Options{})}
	tools, strict := rig.Tools(), make(chan struct{})
	s.server = s.provider.NewResource(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-strict:
			if !authtest.RequireScopes(w, r, "write") {
				return
			}
		default:
		}
		tools.ServeHTTP(w, r)
	}), authtest.ResourceOptions{Scopes: []string{"read"}})
	t.Cleanup(s.server.Close)

	h := startHost(t, s.User, "bridge", s.server.URL)
	mustRequest(t, h, "tools/call", whoami)
	close(strict)
	mustRequest(t, h, "tools/call", whoami)
	s.wantTabs(t, 2)
	rig.Contains(t, s.provider.Requests(authtest.Authorize)[1].Form.Get("scope"), "read", "write")
}

func TestTheCommandLineOfMCPRemote(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.Configure("")
	s.Env = append(s.Env, "TENANT=acme-secret")
	done := make(chan string, 1)
	s.Browser.OnOpen(func(ctx context.Context, address string) {
		page, err := authtest.Browse(ctx, address)
		if err != nil {
			t.Error(err)
			page = &authtest.Page{}
		}
		done <- page.Body
	})
	welcome := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("welcome")) }))
	t.Cleanup(welcome.Close)

	h := startHost(t, s.User, "--debug", s.server.URL, "--header", "X-Tenant:${TENANT}", "--ignore-tool", "ECH*", "--transport", "http-only",
		"--authorize-param", "login_hint=alice", "--callback-path", "/cb", "--auth-success-url", welcome.URL, "--keep-alive", "--ipv4", "--enable-proxy")
	rig.Contains(t, mustRequest(t, h, "tools/call", whoami), "alice")
	rig.Contains(t, <-done, "welcome")
	if list := mustRequest(t, h, "tools/list", "{}"); strings.Contains(list, "echo") {
		t.Errorf("got %s, want echo hidden", list)
	}
	if _, err := h.Call("echo", `{"text":"x"}`); err == nil {
		t.Error("the call of an ignored tool succeeded")
	}
	h.Close()

	form := s.provider.Requests(authtest.Authorize)[0].Form
	rig.Contains(t, form.Encode(), "login_hint=alice", "%2Fcb")
	for _, r := range s.server.Requests(authtest.Protected) {
		rig.Contains(t, r.Header.Get("X-Tenant"), "acme-secret")
	}
	if got := s.provider.Requests(authtest.Token)[0].Header.Get("X-Tenant"); got != "" {
		t.Errorf("the provider got the header %q, want none", got)
	}
	log, err := os.ReadFile(filepath.Join(s.Home, "debug.log"))
	if rig.Contains(t, string(log), "X-Tenant"); err != nil || strings.Contains(string(log)+h.Stderr(), "acme-secret") {
		t.Errorf("got error %v, or a header's value in the log:\n%s", err, log)
	}
	rig.Contains(t, s.Must("audit", "--event", "denial").Stdout, "echo")
}

func TestAuditCallsRecordsNoArguments(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{}, "audit_calls: true")
	s.Must("login", "wiki")
	rig.Contains(t, s.Must("call", "wiki", "echo", `{"text":"MARK"}`).Stdout, "MARK")
	log := s.Must("audit", "--event", "tool_call", "--json").Stdout
	if rig.Contains(t, log, `"tool": "echo"`, `"subject": "alice"`, `"outcome": "ok"`); strings.Contains(log, "MARK") {
		t.Errorf("got %s, want no arguments", log)
	}
}

func TestToolsAndCallReportTheTruth(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.Must("login", "wiki")
	rig.Contains(t, s.Must("tools", "wiki").Stdout, "echo    Repeat the text")
	rig.Contains(t, s.Pipe(strings.NewReader(`{"text":"a\u001b[2Jb"}`), "call", "wiki", "echo", "-").Stdout, "a\ufffd[2Jb")
	rig.Contains(t, s.Expect(1, "call", "wiki", "nope").Stderr, "unknown tool")
	rig.Contains(t, s.Expect(2, "call", "wiki", "echo", "text=hi").Stderr, "JSON object")

	s.server.Intercept(authtest.Reply(http.StatusBadGateway, "the gateway is unwell"))
	rig.Contains(t, s.Expect(1, "tools", "wiki").Stderr, "502", "the gateway is unwell")
	rig.Contains(t, s.Expect(1, "tools", rig.Nowhere(t)).Stderr, "refused")
}

func TestAFailedConnectionPointsToDoctor(t *testing.T) {
	t.Parallel()
	u := rig.NewUser(t)
	u.Configure("servers: {down: {url: '%s'}, up: {url: '%s'}}", rig.Nowhere(t), serveHandler(t, rig.Tools()))
	rig.Contains(t, u.Expect(1, "tools", "down").Stderr, "Run: mcpobo doctor down")
	wantUnsaid(t, u.Expect(1, "call", "up", "absent").Stderr, "doctor")
}
