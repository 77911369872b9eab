package faults

import (
	"slices"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// P1: a host starts many copies at once.
func TestCrowdWithNoTokenSignsInOnce(t *testing.T) {
	t.Parallel()
	w := newWorld(t, authtest.Options{})
	hosts := w.bridges(size(8, 32))

	w.want(tally{Tabs: 1})
	c := w.provider.Counts()
	if c.Registrations != 1 || c.Authorizations != 1 {
		t.Errorf("got %+v, want 1 registration and 1 authorization", c)
	}
	t.Logf("%d bridges served: %d registrations, %+v", len(hosts), c.Registrations, w.tally())
}

// P1: the host kills the very copy that is signing in.
func TestAnotherBridgeTakesOverASignIn(t *testing.T) {
	t.Parallel()
	w := newWorld(t, authtest.Options{})
	w.Browser.OnOpen(nil)
	hosts := w.start(size(4, 32), "wiki")
	rig.Eventually(t, "a tab opens", func() bool { return w.tally().Tabs > 0 })
	for _, h := range hosts {
		w.logs(h, w.Browser.Tabs()[0])
	}
	w.want(tally{Tabs: 1})

	w.Browser.OnOpen(rig.Approve)
	leader := slices.IndexFunc(hosts, func(h *rig.Host) bool { return strings.Contains(h.Stderr(), "Opening your browser") })
	hosts[leader].Kill()
	hosts = slices.Delete(hosts, leader, leader+1)
	w.each(hosts, served)
	w.want(tally{Tabs: 2})
	t.Logf("%d survivors served: %d registrations, %+v", len(hosts), w.provider.Counts().Registrations, w.tally())
}

// P2: the sign-in takes longer than a host waits for a server to start.
func TestSignInOutlivesTheHostsDeadline(t *testing.T) {
	t.Parallel()
	w := newWorld(t, authtest.Options{})
	w.Browser.OnOpen(nil)
	h := w.start(1, "wiki")[0]
	tools, err := h.Request("tools/list", "{}")
	must(t, err)
	rig.Contains(t, tools, "mcpobo_sign_in")

	rig.Eventually(t, "a tab opens", func() bool { return w.tally().Tabs > 0 })
	rig.Approve(t.Context(), w.Browser.Tabs()[0])
	rig.Eventually(t, "the host hears of the tools", func() bool { return h.Heard("notifications/tools/list_changed") })
	must(t, served(h))
	w.want(tally{Tabs: 1})
}

// F7: both tokens die in mid-session.
func TestDeadRefreshTokenCostsOneTab(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.bridges(size(4, 32))
	requests := w.tokenRequests()

	w.provider.RevokeGrants()
	w.each(hosts, served)
	w.want(tally{Tabs: 2})
	if got := w.tokenRequests() - requests; got != 2 {
		t.Errorf("got %d token requests, want 2: the refused refresh, and the new code", got)
	}
}

// P5: tabs must not pile up while nobody is there.
func TestUnansweredTabIsTheLast(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.start(size(4, 32), "wiki", "--auth-timeout=2s")
	w.each(hosts, served)
	w.Browser.OnOpen(nil)

	w.provider.RevokeGrants()
	for range 3 {
		w.each(hosts, refused("mcpobo login wiki"))
	}
	// Under load the sign-in may time out before it has a page, and is then tried again.
	rig.Eventually(t, "a tab opens", func() bool {
		w.each(hosts, refused("mcpobo login wiki"))
		return w.tally().Tabs > 1
	})
	hosts = append(hosts, w.start(2, "wiki")...)
	w.each(hosts, refused("mcpobo login wiki"))
	w.want(tally{Tabs: 2})

	w.Browser.OnOpen(rig.Approve)
	w.Must("login", "wiki")
	w.each(hosts, served)
	w.want(tally{Tabs: 3})
}

// K4: one URL serves several workspaces.
func TestAccountsAtOneServerStayApart(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	w.provider.SetUser("bob")
	w.Must("login", "wiki", "--account", "work")
	alice, bob := w.bridges(1), w.start(1, "wiki", "--account", "work")[0]

	w.provider.WithdrawAccessTokens()
	w.each(alice, served)
	result, err := bob.Call("whoami", "{}")
	must(t, err)
	rig.Contains(t, result, "bob")
	w.want(tally{Tabs: 2, Refreshes: 2})
}
