package auth_test

import (
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// F2: an outage costs no credential and asks for no sign-in.
func TestAnOutageIsRiddenOut(t *testing.T) {
	handler := func(h http.HandlerFunc) authtest.Middleware { return func(http.Handler) http.Handler { return h } }
	for name, outage := range map[string]authtest.Middleware{
		"503":          authtest.Reply(http.StatusServiceUnavailable, `{"error":"invalid_grant"}`),
		"429":          authtest.Reply(http.StatusTooManyRequests, ""),
		"firewall":     authtest.Reply(http.StatusForbidden, "<html>Blocked</html>"),
		"captive page": authtest.Reply(http.StatusOK, "<html>Welcome</html>"),
		"dropped":      handler(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }),
		"silent":       handler(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }),
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, authtest.Options{Lifetime: 10 * time.Minute}, authtest.ResourceOptions{}, func(t *testing.T, b *bubble) {
				expiry := b.approved(b.config()).Status().Expiry
				fleet, before := b.fleet(4, b.config()), b.tokenRequests()
				b.atToken(outage)
				for pass(7 * time.Minute); time.Until(expiry) > 5*time.Second; pass(5 * time.Second) {
					succeeds(t, b.callAll(fleet...))
				}
				if tries := b.tokenRequests() - before; tries < 2 || tries > 14 {
					t.Errorf("4 processes tried %d times in 3 minutes; want one shared backoff", tries)
				}

				pass(time.Minute)
				err := b.callAll(fleet[0])
				if _, signIn := errors.AsType[*auth.SignInRequiredError](err); signIn || !wantType[*auth.Error](t, err).Temporary {
					t.Errorf("error = %v; want a temporary one", err)
				}
				b.provider.Intercept()
				pass(3 * time.Minute)
				succeeds(t, b.callAll(fleet...))
				same(t, "refreshes", b.provider.Counts().Refreshes, 1)
			})
		})
	}
}

func TestRetryAfterBindsEveryProcessButNotAForcedRefresh(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s, other := b.approved(b.config()), b.source(b.config())
		pass(2 * time.Hour)
		b.atToken(authtest.Times(1, withHeader("Retry-After", "120", authtest.Reply(http.StatusTooManyRequests, ""))))
		same(t, "RetryAfter", wantType[*auth.Error](t, b.callAll(s)).RetryAfter, 2*time.Minute)
		pass(time.Minute)
		same(t, "RetryAfter elsewhere", wantType[*auth.Error](t, b.callAll(other)).RetryAfter, time.Minute)

		_, err := other.Refresh(t.Context())
		succeeds(t, err)
		b.serves(s, "alice")
	})
}

func TestAProcessThatClosesInMidExchangePausesNoOther(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.onBehalf())
		b.atToken(authtest.Times(1, stall(3*time.Second)))
		called := meanwhile(func() error { return b.callAll(s) })
		pass(time.Second)
		succeeds(t, s.Close())
		wantError(t, called())
		b.serves(b.source(b.onBehalf()), "alice")
	})
}
