package faults

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// shortLife is the shortest lifetime that tokens are promised to work with.
const shortLife = 2 * time.Second

// load has every host make one call after another for some lifetimes of a short
// token, and returns how many were made. None may fail.
func (w *world) load(hosts []*rig.Host, lifetimes int) int64 {
	w.t.Helper()
	var calls atomic.Int64
	end := time.Now().Add(time.Duration(lifetimes) * shortLife)
	w.each(hosts, func(h *rig.Host) error {
		for pace := time.Tick(20 * time.Millisecond); time.Now().Before(end); <-pace {
			if err := served(h); err != nil {
				return err
			}
			calls.Add(1)
		}
		return served(h)
	})
	return calls.Load() + int64(len(hosts))
}

// wantRenewals checks the renewals of some short tokens. None is due before 70%
// of its life, and a slow machine only makes them fewer.
func wantRenewals(t *testing.T, what string, got, tokens int, since time.Time) {
	t.Helper()
	if most := tokens * (1 + int(time.Since(since)/(shortLife*2/3))); got < tokens || got > most {
		t.Errorf("got %d %s, want %d to %d", got, what, tokens, most)
	}
}

// F1: processes share a rotating refresh token.
func TestCrowdUnderLoadRefreshesAboutOnceALifetime(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts, lifetimes := w.bridges(size(4, 32)), size(3, 50)
	w.provider.SetLifetime(shortLife)
	start := time.Now()
	w.Must("token", "refresh", "wiki")

	calls := w.load(hosts, lifetimes)
	got := w.tally()
	wantRenewals(t, "refreshes", got.Refreshes-1, 1, start)
	t.Logf("%d bridges, %d lifetimes, %d calls, none failed: %d refreshes, %d reused", len(hosts), lifetimes, calls, got.Refreshes-1, got.Reused)
	w.wantSignInKept()
}

// exchanging returns a world in which wiki and a second server, "billing", get
// their tokens by exchange from the identity "corp", which is signed in.
func exchanging(t *testing.T) *world {
	w := newWorld(t, authtest.Options{Clients: []authtest.Client{{ID: "desk"}}})
	w.Configure(`
identities:
  corp: {issuer: %q, client_id: desk}
servers:
  wiki: {url: %q, mode: token_exchange, identity: corp}
  billing: {url: %q, mode: token_exchange, identity: corp}
`, w.provider.Issuer, w.server.URL, rig.Server(t, w.provider, authtest.ResourceOptions{}).URL)
	w.Must("login", "corp")
	return w
}

func TestCrowdUnderLoadSharesAnIdentity(t *testing.T) {
	t.Parallel()
	w := exchanging(t)
	hosts, lifetimes := append(w.bridges(size(2, 16)), w.start(size(2, 16), "billing")...), size(3, 50)
	w.each(hosts, served)
	w.provider.SetLifetime(shortLife)
	start := time.Now()
	for _, name := range []string{"corp", "wiki", "billing"} {
		w.Must("token", "refresh", name)
	}
	first := w.provider.Counts()

	calls := w.load(hosts, lifetimes)
	c := w.provider.Counts()
	refreshes, exchanges := c.Refreshes-first.Refreshes, c.Exchanges-first.Exchanges
	wantRenewals(t, "refreshes", refreshes, 1, start)
	wantRenewals(t, "exchanges", exchanges, 2, start)
	t.Logf("%d bridges, %d lifetimes, %d calls, none failed: %d refreshes, %d exchanges, %d reused", len(hosts), lifetimes, calls, refreshes, exchanges, c.ReusedRefreshTokens)
	w.wantSignInKept()
}

// F5: a token is refused before its stated expiry.
func TestWithdrawnTokenCostsOneRefresh(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts, rounds := w.bridges(8), size(5, 50)
	for round := range rounds {
		w.provider.WithdrawAccessTokens()
		w.each(hosts, served)
		w.want(tally{Tabs: 1, Refreshes: round + 1})
	}
	t.Logf("%d bridges, %d withdrawals: %+v", len(hosts), rounds, w.tally())
}

func TestWithdrawnSubjectTokenCostsOneRefresh(t *testing.T) {
	t.Parallel()
	w := exchanging(t)
	hosts := append(w.bridges(4), w.start(4, "billing")...)
	w.each(hosts, served)
	for round := range size(3, 50) {
		w.provider.WithdrawAccessTokens()
		w.each(hosts, served)
		w.want(tally{Tabs: 1, Refreshes: round + 1})
	}
}

// Some providers end an access token as they replace it, and another process may
// do that just as a refused call is being sent again.
func TestCallOutlastsASecondRotation(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	h := w.bridges(1)[0]
	posts := func(r *http.Request) bool { return r.Method == http.MethodPost }
	w.server.Intercept(authtest.When(posts, authtest.Times(2, before(func(http.ResponseWriter, *http.Request) {
		w.provider.WithdrawAccessTokens()
		w.Run("token", "refresh", "wiki")
	}))))
	must(t, served(h))
	w.want(tally{Tabs: 1, Refreshes: 2})
}

func TestNoCallWaitsForASlowProvider(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.bridges(size(4, 32))
	rotated, release := w.holdReplies()

	w.age(due)
	w.each(hosts, served)
	rotated()
	old := w.grants()[0].Revision
	for range 5 {
		w.each(hosts, served)
	}
	release()
	rig.Eventually(t, "the new token is saved", func() bool { return w.grants()[0].Revision != old })
	w.each(hosts, served)
	w.want(tally{Tabs: 1, Refreshes: 1})
	w.wantSignInKept()
}

func TestRenewalInterruptsNoCall(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	h := w.bridges(1)[0]
	arrived, renewed := make(chan struct{}), make(chan struct{})
	posts := func(r *http.Request) bool { return r.Method == http.MethodPost }
	w.server.Intercept(authtest.When(posts, authtest.Times(1, before(func(_ http.ResponseWriter, r *http.Request) {
		close(arrived)
		select {
		case <-renewed:
		case <-r.Context().Done():
		}
	}))))
	slow := make(chan error, 1)
	go func() { slow <- served(h) }()
	<-arrived

	w.age(due)
	old := w.grants()[0].Revision
	must(t, served(h))
	rig.Eventually(t, "the new token is saved", func() bool { return w.grants()[0].Revision != old })
	must(t, served(h))
	close(renewed)
	must(t, <-slow)
	w.want(tally{Tabs: 1, Refreshes: 1})
}

func TestIdleBridgesLeaveTheProviderAlone(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts, lifetimes := w.bridges(size(2, 32)), size(3, 10)
	w.provider.SetLifetime(shortLife)
	w.Must("token", "refresh", "wiki")
	w.each(hosts, served)
	requests := w.tokenRequests()

	time.Sleep(time.Duration(lifetimes) * shortLife) // the idleness under test
	// Those last calls may have planned one renewal.
	if got := w.tokenRequests() - requests; got > 1 {
		t.Errorf("got %d token requests in %d idle lifetimes, want at most 1", got, lifetimes)
	}
	w.each(hosts, served)
	w.wantSignInKept()
}

// F4: Entra refuses a refresh that names no scope.
func TestRefreshResendsTheScopes(t *testing.T) {
	t.Parallel()
	w := newWorld(t, authtest.Options{})
	w.configure("scopes: [pages.read]")
	w.Must("login", "wiki")
	w.Must("token", "refresh", "wiki")
	rig.Contains(t, w.provider.Requests(authtest.Token)[1].Form.Get("scope"), "pages.read")
}

// F6: refreshing works, but the server takes no token.
func TestServerThatRefusesEveryTokenCostsFewRenewals(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.bridges(size(4, 32))
	w.server.Intercept(authtest.On(authtest.Protected, instead(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token", error_description="wrong tenant"`)
		w.WriteHeader(http.StatusUnauthorized)
	})))

	const rounds = 10
	start := time.Now()
	for range rounds {
		w.each(hosts, refused("wrong tenant", fmt.Sprintf("audience %q", w.server.URL)))
	}
	got := w.tally()
	// A process may begin a renewal just before another rations them.
	if most := 4 + int(time.Since(start)/(30*time.Second)); got.Refreshes > most || got.Tabs != 1 || got.Reused != 0 {
		t.Errorf("got %+v, want at most %d refreshes, 1 tab and none reused", got, most)
	}
	t.Logf("%d bridges, %d refused calls: %+v", len(hosts), rounds*len(hosts), got)

	w.server.Intercept()
	w.each(hosts, served)
}
