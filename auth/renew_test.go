package auth_test

import (
	"context"
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// F1: processes that share a rotating refresh token never spend it twice.
func TestBusyProcessesRenewAboutOnceALifetime(t *testing.T) {
	const lifetime, lifetimes = 2 * time.Second, 12
	for _, mode := range []auth.Mode{auth.ModeOAuth, auth.ModeTokenExchange} {
		t.Run(string(mode), func(t *testing.T) {
			inBubble(t, authtest.Options{Lifetime: lifetime}, authtest.ResourceOptions{}, func(t *testing.T, b *bubble) {
				cfg := b.config()
				if mode == auth.ModeTokenExchange {
					cfg = b.onBehalf()
				}
				b.approved(cfg)
				b.atToken(stall(50 * time.Millisecond))
				fleet := b.fleet(6, cfg)
				for end := time.Now().Add(lifetimes * lifetime); time.Now().Before(end); time.Sleep(lifetime / 7) {
					succeeds(t, b.callAll(fleet...))
				}
				n := b.provider.Counts()
				same(t, "reused refresh tokens", n.ReusedRefreshTokens, 0)
				if limit := lifetimes * 3 / 2; n.Refreshes > limit || n.Exchanges > limit {
					t.Errorf("%d refreshes and %d exchanges in %d lifetimes", n.Refreshes, n.Exchanges, lifetimes)
				}
			})
		})
	}
}

// F5: a token can be refused before its stated expiry.
func TestAWithdrawnTokenCostsOneRefreshAmongAllProcesses(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.approved(b.config())
		fleet := b.fleet(8, b.config())
		succeeds(t, b.callAll(fleet...))
		for round := 1; round <= 3; round++ {
			b.provider.WithdrawAccessTokens()
			b.atToken(stall(time.Second))
			succeeds(t, b.callAll(append(fleet, fleet...)...))
			same(t, "refreshes", b.provider.Counts().Refreshes, round)
		}
		same(t, "reused refresh tokens", b.provider.Counts().ReusedRefreshTokens, 0)
		same(t, "audited renewals", len(b.audited("renewal")), 3)
	})
}

func TestNoCallWaitsForASlowProvider(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		start := time.Now()
		renewed := make(chan time.Duration, 1)
		b.atToken(around(func() { renewed <- time.Since(start) }, func() { time.Sleep(30 * time.Second) }))
		for range 65 * 3 {
			pass(20 * time.Second)
			before := time.Now()
			b.serves(s, "alice")
			same(t, "a call's wait", time.Since(before), 0)
		}
		same(t, "refreshes", b.provider.Counts().Refreshes, 1)
		if at := <-renewed; at < 42*time.Minute || at > 48*time.Minute {
			t.Errorf("renewed after %s; want three quarters of an hour", at)
		}
	})
}

// F3: the clock can pass a token's expiry with no timer having run.
func TestAnIdleSourceRenewsOnlyAtItsNextCall(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		b.serves(s, "alice")
		pass(72 * time.Hour)
		same(t, "refreshes while idle", b.provider.Counts().Refreshes, 0)

		before := len(b.server.Requests(authtest.Protected))
		b.serves(s, "alice")
		same(t, "requests for the call", len(b.server.Requests(authtest.Protected))-before, 1)
	})
}

func TestAProvidersWrongClockDoesNotShiftExpiry(t *testing.T) {
	for _, skew := range []time.Duration{3 * time.Hour, -3 * time.Hour} {
		theirs := func() time.Time { return time.Now().Add(skew) }
		inBubble(t, authtest.Options{Now: theirs}, authtest.ResourceOptions{}, func(t *testing.T, b *bubble) {
			b.atToken(withHeader("Date", theirs().UTC().Format(http.TimeFormat), authtest.EditJSON(func(reply map[string]any) { delete(reply, "expires_in") })))
			s := b.approved(b.config())
			if left := time.Until(s.Status().Expiry); (left - time.Hour).Abs() > 5*time.Second {
				t.Errorf("with a skew of %s the token has %s left; want an hour", skew, left)
			}
			b.serves(s, "alice")
		})
	}
}

func TestATokenFromTheFutureIsRenewed(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		b.editRecord(s, func(rec map[string]any) { // as if the clock had been set back by a day
			rec["obtained"], rec["expiry"] = time.Now().Add(24*time.Hour), time.Now().Add(25*time.Hour)
		})
		b.serves(s, "alice")
		b.serves(s, "alice")
		same(t, "refreshes", b.provider.Counts().Refreshes, 1)
	})
}

// F4: Entra refuses a refresh that names no scope, and others one that does.
func TestRefreshSendsTheResourceAndTheOriginalScopes(t *testing.T) {
	inBubble(t, authtest.Options{}, authtest.ResourceOptions{Scopes: []string{"read"}}, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		_, err := s.Refresh(t.Context())
		succeeds(t, err)
		form := lastForm(b.provider, authtest.Token)
		same(t, "scope", form.Get("scope"), "read offline_access")
		same(t, "resource", form.Get("resource"), b.server.URL)

		b.atToken(authtest.When(func(r *http.Request) bool { return r.Form.Has("scope") }, oauthRefusal("invalid_request", "scope parameter not supported")))
		_, err = s.Refresh(t.Context())
		succeeds(t, err)
	})
}

// T4: most providers send no new refresh token unless they rotate it.
func TestARefreshThatBringsNoRefreshTokenKeepsTheOld(t *testing.T) {
	inBubble(t, authtest.Options{Refresh: authtest.RefreshKeep}, authtest.ResourceOptions{}, func(t *testing.T, b *bubble) {
		b.approved(b.config())
		for range 3 {
			pass(2 * time.Hour)
			b.serves(b.source(b.config()), "alice")
		}
		same(t, "refreshes", b.provider.Counts().Refreshes, 3)
	})
}

func TestARefreshOutlivesItsCallerAndItsProcess(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		b.atToken(stall(10 * time.Second))
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := s.Refresh(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("Refresh = %v; want the caller's deadline", err)
		}
		succeeds(t, s.Close())

		_, err := b.source(b.config()).Refresh(t.Context())
		succeeds(t, err)
		same(t, "reused refresh tokens", b.provider.Counts().ReusedRefreshTokens, 0)
	})
}

func TestARefreshDoesNotOverwriteANewSignIn(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		b.atToken(authtest.When(func(r *http.Request) bool { return r.Form.Has("refresh_token") }, stall(20*time.Second)))
		refreshed := meanwhile(func() error { _, err := s.Refresh(t.Context()); return err })
		pass(time.Second)
		b.provider.SetUser("bob")
		b.approved(b.config())
		succeeds(t, refreshed())
		b.serves(s, "bob")
	})
}

// F7: both tokens die in mid-session.
func TestADeadRefreshTokenIsTriedOnceAndASignInResumesAll(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.approved(b.config())
		fleet := b.fleet(4, b.config())
		succeeds(t, b.callAll(fleet...))
		b.provider.RevokeGrants()
		before := b.tokenRequests()
		for range 3 {
			for _, s := range fleet {
				_ = wantType[*auth.SignInRequiredError](t, b.callAll(s))
			}
			pass(30 * time.Minute)
		}
		same(t, "refresh attempts", b.tokenRequests()-before, 1)
		wantError(t, b.callAll(fleet[0]), "docs needs a new sign-in", "the grant has been revoked")

		b.approved(b.config())
		succeeds(t, b.callAll(fleet...))
	})
}

func TestAnUnclearRefusalKeepsTheRefreshToken(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		pass(2 * time.Hour)
		b.atToken(oauthRefusal("policy_violation", "not from this network"))
		wantError(t, b.callAll(s), "not from this network")
		b.provider.Intercept()
		pass(time.Minute)
		b.serves(s, "alice")
	})
}

func TestTokenRenewsWhatIsDueAndSurvivesAFailure(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		left := func() time.Duration {
			token, err := s.Token(t.Context())
			succeeds(t, err)
			return time.Until(token.Expiry)
		}
		pass(50 * time.Minute)
		b.atToken(authtest.Times(1, authtest.Reply(http.StatusBadGateway, "")))
		same(t, "time left during an outage", left(), 10*time.Minute)
		pass(time.Minute)
		same(t, "time left", left(), time.Hour)
	})
}

func TestMaxTokenTTLBoundsHowLongATokenIsUsed(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		server := b.newServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			if age := time.Since(authtest.ClaimsOf(r).IssuedAt); age > 5*time.Minute {
				t.Errorf("a token was used at the age of %s", age)
			}
		}), authtest.ResourceOptions{})
		s := b.approved(auth.Config{URL: server.URL, MaxTokenTTL: 5 * time.Minute})
		for _, gap := range []time.Duration{1, 3, 2, 6, 4, 4} {
			pass(gap * time.Minute) //nolint:durationcheck // gap is a count
			mustCall(t, s, server.URL)
		}
		b.atToken(authtest.Reply(http.StatusBadGateway, ""))
		pass(6 * time.Minute)
		_, err := call(t.Context(), s, server.URL)
		wantError(t, err, "502")
	})
}

func TestAReadOnlySourceObtainsNothing(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.approved(b.config())
		opts := b.options()
		opts.ReadOnly = true
		s, before := b.sourceWith(b.config(), opts), b.tokenRequests()
		pass(50 * time.Minute)
		b.serves(s, "alice")
		pass(time.Hour)
		same(t, "read-only", errors.Is(b.callAll(s), auth.ErrReadOnly), true)
		_, err := s.Delegate(t.Context(), auth.Delegation{Scopes: []string{"read"}})
		same(t, "delegation is read-only", errors.Is(err, auth.ErrReadOnly), true)
		same(t, "token requests", b.tokenRequests(), before)
	})
}

func TestARefreshThatFailsForTheClient(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		// A configured client's wrong secret is no reason for a sign-in.
		cfg := b.config()
		cfg.Client = auth.Client{ID: serviceClient, Secret: literal(serviceSecret)}
		right := b.approved(cfg)
		cfg.Client.Secret = literal("a-wrong-secret")
		_, err := b.source(cfg).Refresh(t.Context())
		wantError(t, err, "renewing the token of docs", "client_id (service)")
		_, err = right.Refresh(t.Context())
		succeeds(t, err)

		// A registration that the provider has forgotten is, and is made anew.
		s := b.approved(b.config())
		b.provider.ForgetClients()
		_, err = s.Refresh(t.Context())
		_ = wantType[*auth.SignInRequiredError](t, err)
		b.approve(s)
		b.serves(s, "alice")
	})
}

func TestARotatedRefreshTokenIsKeptFromAReplyThatIsOtherwiseOfNoUse(t *testing.T) {
	for name, access := range map[string]any{"none": nil, "a number": 7, "a line break": "a\nb"} {
		t.Run(name, func(t *testing.T) {
			inPlainBubble(t, func(t *testing.T, b *bubble) {
				s := b.approved(b.config())
				b.provider.Intercept(jsonFields{"access_token": access}.at(authtest.Token))
				_, err := s.Refresh(t.Context())
				wantError(t, err, "renewing the token of docs")
				b.serves(s, "alice")

				b.provider.Intercept()
				_, err = b.source(b.config()).Refresh(t.Context())
				succeeds(t, err)
			})
		})
	}
}
