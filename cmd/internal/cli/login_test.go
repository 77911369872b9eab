package cli_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// A scene is a user with one protected server, configured as "wiki".
type scene struct {
	*rig.User
	provider *authtest.Provider
	server   *authtest.Resource
}

// newScene sets the scene. Settings are further lines of the server's entry.
func newScene(t *testing.T, opts authtest.Options, settings ...string) scene {
	t.Helper()
	s := scene{User: rig.NewUser(t), provider: rig.Provider(t, opts)}
	s.server = rig.Server(t, s.provider, authtest.ResourceOptions{Scopes: []string{"read"}, DPoP: opts.DPoP})
	s.Configure("servers:\n  wiki:\n    url: %s\n    %s\n", s.server.URL, strings.Join(settings, "\n    "))
	return s
}

// newCompany returns a user with the identity "corp" and the servers "billing"
// and "wiki", which act on its behalf.
func newCompany(t *testing.T) scene {
	t.Helper()
	s := scene{User: rig.NewUser(t), provider: rig.Provider(t, authtest.Options{Clients: []authtest.Client{
		{ID: "mcpobo"}, {ID: "exchanger", Secret: "exchanger-secret"},
	}})}
	s.server = rig.Server(t, s.provider, authtest.ResourceOptions{Audience: "api://billing"})
	wiki := rig.Server(t, s.provider, authtest.ResourceOptions{})
	s.Configure(`
identities:
  corp: {issuer: %s, client_id: mcpobo, scopes: [openid]}
servers:
  billing:
    url: %s
    mode: token_exchange
    identity: corp
    audience: api://billing
    scopes: [read, write]
    client_id: exchanger
    client_secret: exchanger-secret
  wiki: {url: %s, mode: token_exchange, identity: corp}
`, s.provider.Issuer, s.server.URL, wiki.URL)
	return s
}

func (s scene) wantTabs(t *testing.T, want int) {
	t.Helper()
	if got := len(s.Browser.Tabs()); got != want {
		t.Errorf("got %d browser tabs, want %d", got, want)
	}
}

func decodeJSON[T any](t *testing.T, text string) T {
	t.Helper()
	var v T
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		t.Fatalf("got %q, want JSON: %v", text, err)
	}
	return v
}

func TestLoginByURLNeedsNoConfig(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.Configure("")
	r := s.Must("login", s.server.URL)
	rig.Contains(t, r.Stdout, "Signed in to "+s.server.URL+" as alice")
	rig.Contains(t, r.Stderr, s.provider.URL(authtest.Authorize)+"?")
	rig.Contains(t, s.Must("call", s.server.URL, "whoami").Stdout, "alice")
	rig.Contains(t, s.Must("status").Stdout, s.server.URL, "valid")
	rig.Contains(t, s.Must("token", "inspect").Stdout, "alice")
}

func TestLoginAgainChangesTheAccount(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.Must("login", "wiki")
	s.provider.SetUser("bob")
	s.Must("login", "wiki", "--account", "second")
	rig.Contains(t, s.Must("call", "wiki", "whoami").Stdout, "alice")
	rig.Contains(t, s.Must("call", "wiki", "whoami", "--account", "second").Stdout, "bob")
	s.Must("login", "wiki")
	rig.Contains(t, s.Must("call", "wiki", "whoami").Stdout, "bob")
}

func TestLoginFailsUnlessTheServerAcceptsTheToken(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{}, "resource: https://elsewhere.example/mcp")
	r := s.Expect(1, "login", "wiki")
	rig.Contains(t, r.Stderr, "refuses even a new token", "https://elsewhere.example/mcp", "mcpobo doctor wiki")
	if r.Stdout != "" {
		t.Errorf("got %q on stdout, want nothing", r.Stdout)
	}
	s.wantTabs(t, 1)
}

func TestDeniedConsentStoresNothing(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.provider.SetUser("")
	rig.Contains(t, s.Expect(1, "login", "wiki").Stderr, "access_denied")
	rig.Contains(t, s.Expect(4, "token", "print", "wiki").Stderr, "mcpobo login wiki")
	rig.Contains(t, s.Must("audit", "--outcome", "denied").Stdout, "denial", "wiki")
}

func TestLoginWarnsOfAMissingRefreshToken(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{Refresh: authtest.RefreshNever})
	rig.Contains(t, s.Must("login", "wiki").Stderr, "no refresh token")
}

func TestLoginToAnUnprotectedServer(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(http.StripPrefix("/mcp", rig.Tools()))
	t.Cleanup(server.Close)
	u := rig.NewUser(t)
	rig.Contains(t, u.Must("login", server.URL+"/mcp").Stdout, "needs no sign-in")
	rig.Contains(t, u.Must("call", server.URL+"/mcp", "echo", `{"text":"hi"}`).Stdout, "hi")
}

func TestOneSignInServesEveryServerOfAnIdentity(t *testing.T) {
	t.Parallel()
	s := newCompany(t)
	rig.Contains(t, s.Expect(4, "tools", "billing").Stderr, "mcpobo login corp")
	rig.Contains(t, s.Must("login", "billing", "wiki").Stdout, "Signed in to billing as alice", "wiki is ready as alice")
	rig.Contains(t, s.Must("login", "--all").Stdout, "corp is ready", "billing is ready")
	s.wantTabs(t, 1)

	tokens := make(map[string]bool)
	for _, name := range []string{"corp", "billing", "wiki"} {
		tokens[strings.TrimSpace(s.Must("token", "print", name).Stdout)] = true
	}
	if len(tokens) != 3 {
		t.Errorf("got %d different tokens, want 3", len(tokens))
	}
	s.Must("logout", "corp")
	for token := range tokens {
		if claims, active := s.provider.Inspect(token); active {
			t.Errorf("the token for %v is still active, want it revoked", claims.Audience)
		}
	}
	s.Expect(4, "token", "print", "billing")
}

func TestLoginSignsInWhereAFallbackWouldDo(t *testing.T) {
	t.Parallel()
	s := newCompany(t)
	rig.Contains(t, s.Must("call", "billing", "whoami", "--fallback", "client_credentials").Stdout, "exchanger")
	rig.Contains(t, s.Must("login", "billing", "--fallback", "client_credentials").Stdout, "Signed in to billing as alice")
}

// converse runs mcpobo, and answers the first address that it prints.
func converse(t *testing.T, u *rig.User, answer func(address string) string, args ...string) string {
	t.Helper()
	cmd := u.Command(args...)
	stdin, _ := cmd.StdinPipe() // they fail only for a command that has started
	stderr, _ := cmd.StderrPipe()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	var transcript strings.Builder
	for lines := bufio.NewScanner(io.TeeReader(stderr, &transcript)); lines.Scan(); {
		if address := strings.TrimSpace(lines.Text()); strings.HasPrefix(address, "http://") {
			fmt.Fprint(stdin, answer(address))
		}
	}
	if err := cmd.Wait(); err != nil {
		t.Fatalf("mcpobo %v: %v\n%s", args, err, &transcript)
	}
	return transcript.String()
}

func TestLoginTakesAPastedRedirect(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	transcript := converse(t, s.User, func(address string) string {
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, address, nil)
		resp, err := http.DefaultTransport.RoundTrip(req)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		return "something else\n" + resp.Header.Get("Location") + "\n"
	}, "login", "wiki", "--no-browser")
	rig.Contains(t, transcript, "paste", "that is not the address")
	s.wantTabs(t, 0)
	s.Must("token", "print", "wiki")
}

func TestLoginOverSSHUsesADeviceCode(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.Env = append(s.Env, "BROWSER=", "SSH_CONNECTION=203.0.113.1 1 203.0.113.2 22")
	transcript := converse(t, s.User, func(address string) string {
		rig.Approve(t.Context(), address)
		return ""
	}, "login", "wiki")
	rig.Contains(t, transcript, "enter the code")
	rig.Contains(t, s.Must("token", "inspect", "wiki").Stdout, "device_code")
}

func TestAProviderOnAnotherSiteIsConfirmedOnce(t *testing.T) {
	t.Parallel()
	s := scene{User: rig.NewUser(t), provider: rig.Provider(t, authtest.Options{})}
	s.server = rig.Server(t, s.provider, authtest.ResourceOptions{})
	// To mcpobo, localhost and 127.0.0.1 are two sites.
	address := strings.Replace(s.server.URL, "127.0.0.1", "localhost", 1)
	s.Configure("servers:\n  wiki: {url: %s, resource: %s}\n", address, s.server.URL)

	rig.Contains(t, s.Expect(1, "login", "wiki", "--no-browser").Stderr, s.provider.Issuer, "--yes")
	if got := s.provider.Counts().Registrations; got != 0 {
		t.Errorf("got %d registrations before the answer, want 0", got)
	}
	s.Must("login", "wiki", "--yes")
	s.Must("login", "wiki")
	for _, tab := range s.Browser.Tabs() {
		rig.Contains(t, tab, s.provider.URL(authtest.Authorize))
	}
}

func TestTheLoginHintRepeatsFlagsButNoSecret(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.Configure("")
	flags := []string{"--scopes", "read,write", "--allowed-scopes", "read,write", "--account", "work"}
	stderr := s.Expect(4, append([]string{"token", "print", s.server.URL}, flags...)...).Stderr
	hint := regexp.MustCompile(`Run: mcpobo (.*)`).FindStringSubmatch(stderr)
	if hint == nil {
		t.Fatalf("got %q, want a command", stderr)
	}
	rig.Contains(t, hint[1], "--allowed-scopes read,write")
	s.Must(strings.Fields(hint[1])...)
	s.Must(append([]string{"token", "print", s.server.URL}, flags...)...)

	stderr = s.Expect(4, "token", "print", s.server.URL+"?api_key=MARK", "--header", "X-Key: MARK", "--client-id", "c", "--client-secret", "MARK").Stderr
	if strings.Contains(stderr, "MARK") {
		t.Errorf("got %q, want no secret", stderr)
	}
}

func TestLogoutFindsTokensThatTheConfigHasLost(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.Must("login", "wiki")
	s.Configure("")
	s.Must("login", s.server.URL, "--account", "other")
	rig.Contains(t, s.Must("logout", "wiki").Stdout, "Logged out of wiki")
	rig.Contains(t, s.Must("logout", "--all").Stdout, "Logged out of "+s.server.URL)
	rig.Contains(t, s.Must("logout", "--all").Stdout, "Nothing was signed in")
	for _, secret := range s.provider.Secrets() {
		if _, active := s.provider.Inspect(secret); active {
			t.Error("a token is still active, want all revoked")
		}
	}
}

func TestLogoutForgetsWhatItCannotRevoke(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.Must("login", "wiki")
	s.provider.Intercept(authtest.Reply(http.StatusServiceUnavailable, ""))
	rig.Contains(t, s.Must("logout", "wiki").Stderr, "not revoked")
	s.Expect(4, "token", "print", "wiki")
}

func TestLoginGivesUpAfterItsTimeout(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.Browser.OnOpen(func(context.Context, string) {})
	rig.Contains(t, s.Expect(4, "login", "wiki", "--auth-timeout", "3").Stderr, "in time", "mcpobo login wiki")
}

// S5: a provider may refuse the very scopes that its server lists.
func TestAnEmptyListOfScopesAsksForNoneOfTheServers(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{}, "scopes: []")
	s.Must("login", "wiki") // by a step-up, since this server does need its scope
	if got := s.provider.Requests(authtest.Authorize)[0].Form.Get("scope"); strings.Contains(got, "read") {
		t.Errorf("got the scopes %q, want none of the server's", got)
	}
}

func TestFlagsThatChooseASignInReachTheIdentityAndItsHint(t *testing.T) {
	t.Parallel()
	s := newCompany(t)
	s.Must("login", "corp")
	s.provider.SetUser("bob")
	for _, flags := range []string{"--account work", "--authorize-param login_hint=bob"} {
		call := strings.Fields("token inspect billing " + flags)
		rig.Contains(t, s.Expect(4, call...).Stderr, "Run: mcpobo login corp "+flags+"\n")
		s.Must(strings.Fields("login corp " + flags)...)
		rig.Contains(t, s.Must(call...).Stdout, "bob")
	}
}

func TestLogoutWithoutSettingsSendsNoTokenInTheClear(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	// The proxy keeps the request on this machine, should it ever be made.
	proxy := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { t.Errorf("got a request for %s", r.URL) }))
	defer proxy.Close()
	s.Env = append(s.Env, "HTTP_PROXY="+proxy.URL)
	s.provider.Intercept(authtest.On(authtest.Metadata, authtest.EditJSON(func(doc map[string]any) {
		doc["revocation_endpoint"] = "http://192.0.2.1/revoke"
	})))
	s.Must("login", "wiki")
	s.Configure("")
	rig.Contains(t, s.Must("logout", "--all").Stderr, "not revoked", "does not use HTTPS")
}
