package faults

import (
	"math/bits"
	"net/http"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// F2: the provider is out of order.
func TestOutageCostsNoSignIn(t *testing.T) {
	t.Parallel()
	for name, outage := range map[string]authtest.Middleware{
		"503":               authtest.Reply(http.StatusServiceUnavailable, "try later"),
		"500 with a code":   authtest.Reply(http.StatusInternalServerError, `{"error":"invalid_grant"}`),
		"429":               authtest.Reply(http.StatusTooManyRequests, `{"error":"slow_down"}`),
		"firewall page":     authtest.Reply(http.StatusForbidden, "<html><title>Blocked</title></html>"),
		"captive portal":    authtest.Reply(http.StatusOK, "<html><title>Hotel Wi-Fi</title></html>"),
		"broken connection": instead(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := signedIn(t)
			hosts := w.bridges(size(4, 32))
			requests, start := w.tokenRequests(), time.Now()
			w.provider.Intercept(outage)

			w.age(due)
			rig.Eventually(t, "a renewal has failed twice", func() bool {
				w.each(hosts, served)
				return w.tokenRequests() >= requests+2
			})
			// The pauses double from 0.75 s at least, whatever the number of processes.
			tries := w.tokenRequests() - requests
			if most := 2 + bits.Len(uint(time.Since(start)/time.Second)); tries > most {
				t.Errorf("got %d token requests from %d bridges, want at most %d", tries, len(hosts), most)
			}
			t.Logf("%d bridges: %d token requests in %s", len(hosts), tries, time.Since(start).Round(time.Second/10))

			w.provider.Intercept()
			rig.Eventually(t, "the token is renewed", func() bool {
				w.each(hosts, served)
				return w.tally().Refreshes > 0
			})
			w.wantSignInKept()
		})
	}
}

func TestOutageBeyondExpiryIsAnErrorAndNoMore(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.bridges(3)
	// A pause longer than a call's patience brings the error at once.
	w.provider.Intercept(
		before(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Retry-After", "300") }),
		authtest.Reply(http.StatusServiceUnavailable, "down for maintenance"))
	requests := w.tokenRequests()

	w.age(expired)
	for range 3 {
		w.each(hosts, refused("-31002", "down for maintenance"))
	}
	rig.Contains(t, w.Expect(1, "token", "print", "wiki").Stderr, "down for maintenance")
	if got := w.tokenRequests() - requests; got != 1 {
		t.Errorf("got %d token requests, want 1", got)
	}

	w.provider.Intercept()
	w.wantSignInKept()
	w.each(hosts, served)
}

func TestCallSitsOutAShortOutage(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.bridges(3)
	w.provider.Intercept(authtest.On(authtest.Token, authtest.Times(1, authtest.Reply(http.StatusBadGateway, ""))))
	w.age(expired)
	w.each(hosts, served)
	w.want(tally{Tabs: 1, Refreshes: 1})
}

func TestUnreachableProviderCostsNoCredential(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.start(3, "wiki", "--debug")
	w.each(hosts, served)
	w.age(due)
	revision := w.grants()[0].Revision

	w.provider.Intercept(rig.HangUp)
	w.each(hosts, served)
	for _, h := range hosts {
		w.logs(h, "background renewal failed")
	}
	w.each(hosts, served)
	w.Must("token", "print", "wiki")
	rig.Contains(t, w.Expect(1, "token", "refresh", "wiki").Stderr, "cannot reach")
	if got := w.grants()[0].Revision; got != revision {
		t.Errorf("got revision %s, want the record untouched at %s", got, revision)
	}
	w.want(tally{Tabs: 1})
}
