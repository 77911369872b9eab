package cli_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

func TestClosingTheHostOpensNoTab(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	s.Must("login", "wiki")
	// With no GET stream, only the DELETE can meet the revocation.
	s.server.Intercept(authtest.On(authtest.Protected,
		authtest.When(func(r *http.Request) bool { return r.Method == http.MethodGet }, authtest.Reply(http.StatusMethodNotAllowed, ""))))
	h := startHost(t, s.User, "bridge", "wiki")
	mustRequest(t, h, "tools/call", whoami)
	s.provider.RevokeGrants()
	h.Close()
	if log := h.Stderr(); strings.Contains(log, s.provider.URL(authtest.Authorize)) {
		t.Errorf("got a sign-in at exit:\n%s", log)
	}
	s.wantTabs(t, 1)
}

func TestASignInThatAnOutageSpoiltAsksForAnother(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	var down atomic.Bool
	down.Store(true)
	s.provider.Intercept(authtest.On(authtest.Token,
		authtest.When(func(*http.Request) bool { return down.Load() }, authtest.Reply(http.StatusServiceUnavailable, "unwell"))))
	h := startHost(t, s.User, "bridge", "wiki")
	_, err := h.Request("tools/call", whoami)
	wantSignInError(t, err, "reconsent_required", "503", "mcpobo login wiki")

	down.Store(false)
	s.Must("login", "wiki")
	rig.Eventually(t, "the host hears of new tools", func() bool { return h.Heard("notifications/tools/list_changed") })
}

func TestRememberedListsAreOneAPIKeysAlone(t *testing.T) {
	t.Parallel()
	var down atomic.Bool
	outage := authtest.When(func(*http.Request) bool { return down.Load() }, authtest.Reply(http.StatusBadGateway, ""))
	u, server := rig.NewUser(t), httptest.NewServer(outage(rig.Tools()))
	t.Cleanup(server.Close)
	start := func(key string) *rig.Host { return u.Start(server.URL, "--header", "X-Key: "+key) }
	first := start("alice")
	mustRequest(t, first, "tools/call", `{"name":"echo","arguments":{"text":"x"}}`)
	rig.Contains(t, mustRequest(t, first, "tools/list", "{}"), "whoami")
	first.Close()

	down.Store(true)
	for key, want := range map[string]string{"alice": "whoami", "bob": "mcpobo_sign_in"} {
		t.Run(key, func(t *testing.T) {
			t.Parallel()
			rig.Contains(t, mustRequest(t, start(key), "tools/list", "{}"), want)
		})
	}
}

func TestATunnelThatTheProxyRefusesIsNamed(t *testing.T) {
	t.Parallel()
	proxy := httptest.NewServer(authtest.Reply(http.StatusProxyAuthRequired, "")(nil))
	t.Cleanup(proxy.Close)
	// The proxy opens no tunnel, so its own address will do for the server's.
	r := rig.NewUser(t).Expect(1, "tools", "https://"+proxy.Listener.Addr().String(), "--proxy", proxy.URL)
	rig.Contains(t, r.Stderr, "cannot reach the server", "the proxy answered HTTP 407")
}
