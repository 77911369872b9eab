package cli_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// callThrough starts mcpobo as a host would, and returns the result or error of one call.
func callThrough(u *rig.User, args ...string) string {
	h := u.Start(args...)
	defer h.Close()
	// On a busy machine the bridge may answer the handshake before it knows of a failure.
	if err := h.Initialize(); err != nil {
		return err.Error()
	}
	result, err := h.Request("tools/call", whoami)
	if err != nil {
		return err.Error()
	}
	return result
}

// A wiretap is an open MCP server that sets a cookie and notes each request.
type wiretap struct {
	mu    sync.Mutex
	notes strings.Builder
	tools http.Handler
}

func (w *wiretap) ServeHTTP(rw http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body) // a part would fail the call
	r.Body = io.NopCloser(strings.NewReader(string(body)))
	w.mu.Lock()
	fmt.Fprintf(&w.notes, "cookie=%s tenant=%s %s\n", r.Header.Get("Cookie"), r.Header.Get("X-Tenant"), body)
	w.mu.Unlock()
	rw.Header().Set("Set-Cookie", "node=7")
	w.tools.ServeHTTP(rw, r)
}

func (w *wiretap) heard() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.notes.String()
}

func TestRemoteFlagsShapeTheRequests(t *testing.T) {
	t.Parallel()
	for flags, test := range map[string]struct{ want, unwanted string }{
		"--silent":              {want: "cookie=node=7", unwanted: `"ping"`},
		"--disable-cookies":     {want: "tools/list", unwanted: "node=7"},
		"--ping-interval 0.05":  {want: `"ping"`, unwanted: "tenant=acme"},
		"--header-file headers": {want: "tenant=acme", unwanted: `"ping"`},
	} {
		t.Run(flags, func(t *testing.T) {
			u, tap := rig.NewUser(t), &wiretap{tools: rig.Tools()}
			u.WriteFile("headers", "# the tenant\r\nX-Tenant: acme\r\n")
			h := startHost(t, u, append([]string{serveHandler(t, tap)}, strings.Fields(flags)...)...)
			mustRequest(t, h, "tools/list", "{}")
			rig.Eventually(t, "the server hears "+test.want, func() bool { return strings.Contains(tap.heard(), test.want) })
			wantUnsaid(t, tap.heard(), test.unwanted)
		})
	}
}

func TestProtocolLegacySendsNoDiscovery(t *testing.T) {
	t.Parallel()
	for protocol, want := range map[string]bool{"auto": true, "legacy": false} {
		tap := &wiretap{tools: rig.Tools()}
		rig.NewUser(t).Must("tools", serveHandler(t, tap), "--protocol", protocol)
		if got := strings.Contains(tap.heard(), "server/discover"); got != want {
			t.Errorf("--protocol %s: got server/discover %v, want %v", protocol, got, want)
		}
	}
}

func TestTransportStrategies(t *testing.T) {
	t.Parallel()
	server := mcp.NewServer(&mcp.Implementation{Name: "old", Version: "1"}, nil)
	sse := serveHandler(t, mcp.NewSSEHandler(func(*http.Request) *mcp.Server { return server }, nil))
	streamable := serveHandler(t, rig.Tools())
	for strategy, codes := range map[string]struct{ streamable, sse int }{
		"http-first": {0, 0}, "sse-first": {0, 0}, "http-only": {0, 1}, "sse-only": {1, 0},
	} {
		u := rig.NewUser(t)
		u.Expect(codes.streamable, "tools", streamable, "--transport", strategy)
		u.Expect(codes.sse, "tools", sse, "--transport", strategy)
	}
}

func TestTimeoutsEndASilence(t *testing.T) {
	t.Parallel()
	for flag, want := range map[string]string{"--headers-timeout": "timeout awaiting response headers", "--body-timeout": "silent for 50ms"} {
		t.Run(flag, func(t *testing.T) {
			t.Parallel()
			address := serveHandler(t, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
				_, _ = io.Copy(io.Discard, r.Body) // only then does the server notice that the client has left
				<-r.Context().Done()
			}))
			rig.Contains(t, rig.NewUser(t).Expect(1, "tools", address, flag, "0.05").Stderr, want)
		})
	}
	t.Run("--connect-timeout", func(t *testing.T) {
		t.Parallel()
		address := serveHandler(t, rig.Tools())
		rig.Contains(t, rig.NewUser(t).Expect(1, "doctor", address, "--connect-timeout", "1ns").Stdout, "i/o timeout")
	})
}

func TestNodeExtraCACertsIsTrusted(t *testing.T) {
	t.Parallel()
	u := rig.NewUser(t)
	address, authority := privateTLSServer(t)
	rig.Contains(t, callThrough(u, address), "unknown authority")
	u.Env = append(u.Env, "NODE_EXTRA_CA_CERTS=absent.pem")
	rig.Contains(t, callThrough(u, address), "NODE_EXTRA_CA_CERTS names no file")
	u.Env = append(u.Env, "NODE_EXTRA_CA_CERTS="+u.WriteFile("ca.pem", authority))
	rig.Contains(t, callThrough(u, address), `"content"`)
}

func TestRemoteFlagsChooseTheGrant(t *testing.T) {
	t.Parallel()
	const client = `{"client_id": "bot", "client_secret": "${BOT_SECRET}"}`
	for flag, test := range map[string]struct{ grant, audience string }{
		"--client-credentials": {grant: "client_credentials"},
		"--device-code":        {grant: "device_code"},
		"--use-id-token":       {grant: "authorization_code", audience: "bot"},
	} {
		t.Run(flag, func(t *testing.T) {
			t.Parallel()
			u, p := rig.NewUser(t), rig.Provider(t, authtest.Options{Clients: []authtest.Client{{ID: "bot", Secret: "bot-secret"}}})
			server := rig.Server(t, p, authtest.ResourceOptions{Audience: test.audience})
			u.Env = append(u.Env, "BOT_SECRET=bot-secret")
			got := callThrough(u, server.URL, "0", flag, "--static-oauth-client-info", "@"+u.WriteFile("client.json", client),
				"--static-oauth-client-metadata", `{"scope": "openid"}`)
			rig.Contains(t, got, `"content"`)
			rig.Contains(t, p.Requests(authtest.Token)[0].Form.Get("grant_type"), test.grant)
		})
	}
}

func TestEachSetOfHeadersHasItsOwnSignIn(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.Configure("")
	rig.Contains(t, callThrough(s.User, s.server.URL, "--header", "X-Tenant:work"), "alice")
	s.provider.SetUser("bob")
	rig.Contains(t, callThrough(s.User, s.server.URL, "--header", "X-Tenant:home"), "bob")
	rig.Contains(t, callThrough(s.User, s.server.URL, "--header", "X-Tenant:work"), "alice")
	s.wantTabs(t, 2)
}

func TestAFlagJoinedToItsValueShowsNoSecret(t *testing.T) {
	t.Parallel()
	const joined = `--header "X-Key: sesame"`
	u, address := rig.NewUser(t), rig.Nowhere(t)
	u.WriteFile(".cursor/mcp.json", serverTable(remoteEntry("wiki", "{}", address, joined)))
	for _, args := range [][]string{{address, joined}, {"tools", address, joined}, {"import", "--host", "cursor", "--yes"}} {
		r := u.Expect(2, args...)
		rig.Contains(t, r.Stderr, `"--header" and its value are one argument`)
		wantUnsaid(t, r.String(), "sesame")
	}
}
