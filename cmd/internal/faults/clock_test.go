package faults

import (
	"net/http"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth/authtest"
)

// failOnCurrentToken makes the server answer the token in use with 500, as some do
// once it has expired, so that only a client that goes by the clock gets through.
func (w *world) failOnCurrentToken() {
	requests := w.server.Requests(authtest.Protected)
	old := requests[len(requests)-1].Header.Get("Authorization")
	stale := func(r *http.Request) bool { return r.Header.Get("Authorization") == old }
	w.server.Intercept(authtest.When(stale, authtest.Reply(http.StatusInternalServerError, "expired token")))
}

// F3, F5: the wall clock moves, and no timer runs.
func TestNextCallWorksAfterTheClockJumps(t *testing.T) {
	t.Parallel()
	for name, jump := range map[string]time.Duration{"forward": 30 * 24 * time.Hour, "back": -30 * 24 * time.Hour} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := signedIn(t)
			hosts := w.bridges(3)
			w.failOnCurrentToken()
			w.age(jump)
			w.each(hosts, served)
			w.want(tally{Tabs: 1, Refreshes: 1})
		})
	}
}

// With no expires_in, all there is to go by is exp, by the provider's clock.
func TestSkewedClockCostsNothing(t *testing.T) {
	t.Parallel()
	for name, skew := range map[string]time.Duration{"provider ahead": 5 * time.Hour, "provider behind": -5 * time.Hour} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			now := func() time.Time { return time.Now().Add(skew) }
			dated := before(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Date", now().UTC().Format(http.TimeFormat))
			})
			w := newWorld(t, authtest.Options{Now: now})
			w.provider.Intercept(dated, authtest.On(authtest.Token, authtest.EditJSON(func(reply map[string]any) { delete(reply, "expires_in") })))
			w.server.Intercept(dated)
			w.Must("login", "wiki")
			hosts := w.bridges(2)
			w.want(tally{Tabs: 1})

			w.failOnCurrentToken()
			w.age(expired)
			w.each(hosts, served)
			w.want(tally{Tabs: 1, Refreshes: 1})
		})
	}
}
