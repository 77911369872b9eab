package auth_test

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// lastToken returns the token that a server was last shown.
func lastToken(server *authtest.Resource) string {
	requests := server.Requests(authtest.Protected)
	_, token, _ := strings.Cut(requests[len(requests)-1].Header.Get("Authorization"), " ")
	return token
}

func TestOneSignInGivesEachServerItsOwnToken(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.approved(*b.corp())
		for range 3 {
			b.server = b.newServer(http.HandlerFunc(whoami), authtest.ResourceOptions{})
			succeeds(t, b.callAll(b.fleet(3, b.onBehalf())...))
			claims, _ := b.provider.Inspect(lastToken(b.server))
			if claims.Subject != "alice" || !slices.Equal(claims.Audience, []string{b.server.URL}) {
				t.Errorf("the server got %+v; want alice's token for it alone", claims)
			}
			same(t, "requests for the server's metadata", len(b.server.Requests(authtest.Metadata)), 0)
		}
		same(t, "counts", b.provider.Counts(), authtest.Counts{Authorizations: 1, Exchanges: 3})
		same(t, "audited exchanges", len(b.audited("exchange")), 3)
	})
}

func TestAnExchangeBorrowsNoOtherIdentity(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.approved(b.config())
		b.serves(b.approved(b.onBehalf()), "alice")
		cfg := b.onBehalf()
		cfg.Identity.Name = "lab"
		same(t, "who must sign in", wantType[*auth.SignInRequiredError](t, b.callAll(b.source(cfg))).Name, "lab")
	})
}

func TestANewSignInOfTheIdentityEndsTheOldSubjectsToken(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.onBehalf())
		b.serves(s, "alice")
		b.provider.SetUser("bob")
		b.approved(*b.corp())
		b.serves(s, "bob")

		// Even while a token for the old one is on its way.
		pass(2 * time.Hour)
		b.atToken(authtest.When(func(r *http.Request) bool { return r.Form.Has("subject_token") }, stall(20*time.Second)))
		called := meanwhile(func() error { return b.callAll(s) })
		pass(time.Second)
		b.provider.SetUser("carol")
		b.approved(*b.corp())
		succeeds(t, called())
		claims, _ := b.provider.Inspect(lastToken(b.server))
		same(t, "subject", claims.Subject, "carol")
	})
}

func TestAnIdentityWhoseLabelAndRecordDisagreeIsAnErrorNotALoop(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.editRecord(b.approved(*b.corp()), func(rec map[string]any) { rec["session"] = "another" })
		wantError(t, b.callAll(b.source(b.onBehalf())), "the identity changed")
	})
}

func TestAWithdrawnSubjectTokenIsRenewedOnce(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.approved(*b.corp())
		fleet := b.fleet(4, b.onBehalf())
		for round := 1; round <= 2; round++ {
			b.provider.WithdrawAccessTokens()
			succeeds(t, b.callAll(fleet...))
			same(t, "counts", b.provider.Counts(), authtest.Counts{Authorizations: 1, Refreshes: round, Exchanges: round})
		}
	})
}

func TestAnExchangeThatIsAlwaysRefusedDoesNotKeepRenewingTheIdentity(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.onBehalf())
		b.atToken(authtest.When(func(r *http.Request) bool { return r.Form.Has("subject_token") }, oauthRefusal("invalid_request", "not enabled")))
		for range 10 {
			pass(time.Minute)
			wantError(t, b.callAll(s), "not enabled")
		}
		same(t, "refreshes", b.provider.Counts().Refreshes, 1)
	})
}

func TestASubjectOrActorTokenThatIsHandedBackReachesNoServer(t *testing.T) {
	for _, param := range []string{"subject_token", "actor_token"} {
		inPlainBubble(t, func(t *testing.T, b *bubble) {
			cfg := b.onBehalf()
			cfg.ActorToken = literal(b.tokenOf("agent"))
			s := b.approved(cfg)
			b.atToken(authtest.EditJSON(func(reply map[string]any) { reply["access_token"] = lastForm(b.provider, authtest.Token).Get(param) }))
			wantError(t, b.callAll(s), "handed back")
			same(t, "requests to the server", len(b.server.Requests(authtest.Protected)), 0)
		})
	}
}

func TestAnExchangedTokensLifetimeFallsBackOnItsClaimThenOnFiveMinutes(t *testing.T) {
	for _, expiresIn := range []any{nil, "soon", -1, 0} {
		for opaque, want := range map[bool]time.Duration{false: time.Hour, true: 5 * time.Minute} {
			inBubble(t, authtest.Options{Opaque: opaque}, authtest.ResourceOptions{}, func(t *testing.T, b *bubble) {
				s := b.approved(b.onBehalf())
				b.atToken(authtest.EditJSON(func(reply map[string]any) { reply["expires_in"] = expiresIn }))
				token, err := s.Token(t.Context())
				succeeds(t, err)
				if got := time.Until(token.Expiry); got != want {
					t.Errorf("with expires_in %v the token lasts %s; want %s", expiresIn, got, want)
				}
			})
		}
	}
}

func TestTwoGivenSubjectsNeverShareAToken(t *testing.T) {
	for _, opaque := range []bool{false, true} {
		inBubble(t, authtest.Options{Opaque: opaque}, authtest.ResourceOptions{}, func(t *testing.T, b *bubble) {
			tokens := map[string]string{"alice": b.tokenOf("alice"), "bob": b.tokenOf("bob")}
			for range 2 {
				for name, token := range tokens {
					b.serves(b.source(b.unattended(auth.ModeTokenExchange, b.handedIdentity(literal(token+"\n")))), name)
				}
			}
			same(t, "exchanges", b.provider.Counts().Exchanges, 2)
		})
	}
}

func TestTwoActorsNeverShareAToken(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.approved(*b.corp())
		for _, agent := range []string{"planner", "mailer", "planner"} {
			cfg := b.onBehalf()
			cfg.ActorToken = literal(b.tokenOf(agent))
			s := b.source(cfg)
			b.serves(s, "alice")
			claims, _ := b.provider.Inspect(lastToken(b.server))
			same(t, "actor", claims.Actor.Subject, agent)
			same(t, "state", b.source(cfg).Status().State, auth.StateValid)
		}
		same(t, "exchanges", b.provider.Counts().Exchanges, 2)

		cfg := b.onBehalf()
		cfg.ActorToken = literal(" ")
		wantError(t, b.callAll(b.source(cfg)), "actor token", "empty")
	})
}

func TestAGivenTokenIsReadAgainAsItExpiresAndNeverStored(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		var given []string
		s := b.source(b.unattended(auth.ModeTokenExchange, b.handedIdentity(func(context.Context) (string, error) {
			given = append(given, b.provider.Mint(authtest.Claims{Subject: "job"}))
			return given[len(given)-1], nil
		})))
		for range 3 {
			b.serves(s, "job")
			b.serves(s, "job")
			pass(2 * time.Hour)
		}
		same(t, "reads", len(given), 3)

		infos, err := b.store.List("")
		succeeds(t, err)
		same(t, "records", len(infos), 1)
		data, _, err := b.store.Get(t.Context(), infos[0].Name)
		succeeds(t, err)
		same(t, "stored", strings.Contains(string(data), given[2]), false)
	})
}

func TestAGivenTokenThatCannotBeReadIsNotAskedForAtEveryCall(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		var reads atomic.Int32
		s := b.source(b.unattended(auth.ModeTokenExchange, b.handedIdentity(func(context.Context) (string, error) {
			if reads.Add(1) > 1 {
				return "", errors.New("the command failed")
			}
			return b.tokenOf("job"), nil
		})))
		b.serves(s, "job")
		pass(50 * time.Minute)
		for range 50 {
			b.serves(s, "job")
			pass(10 * time.Millisecond)
		}
		same(t, "reads", reads.Load(), 2)
	})
}

func TestAMissingOrExpiredGivenTokenIsForAnAdministrator(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		for reason, token := range map[string]auth.Secret{
			"empty":   literal(""),
			"expired": literal(b.provider.Mint(authtest.Claims{Expiry: time.Now().Add(-time.Hour)})),
			"not set": func(context.Context) (string, error) { return "", errors.New("JOB_TOKEN is not set") },
		} {
			err := b.callAll(b.source(b.unattended(auth.ModeTokenExchange, b.handedIdentity(token))))
			wantError(t, wantType[*auth.AdminError](t, err), "job", reason)
		}
		same(t, "token requests", b.tokenRequests(), 0)
	})
}

func TestFallbackStandsInOnlyWhileThereIsNoSubject(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		cfg := b.onBehalf()
		cfg.Fallback = true
		s := b.source(cfg)
		fallsBack := func(want bool) {
			t.Helper()
			report, err := b.source(cfg).Inspect(t.Context(), true)
			succeeds(t, err)
			same(t, "fallback in the report", report.Fallback, want)
			same(t, "fallback in the status", b.source(cfg).Status().Fallback, want)
		}
		b.serves(s, serviceClient)
		fallsBack(true)
		succeeds(t, b.callAll(s))
		b.serves(b.source(cfg), serviceClient)
		same(t, "warnings, one by each process", strings.Count(b.logged(), "falls back on client credentials"), 2)
		_ = wantType[*auth.SignInRequiredError](t, b.callAll(b.source(b.onBehalf())))

		b.approved(*b.corp())
		same(t, "fallback in the status after a sign-in", s.Status().Fallback, false)
		b.serves(s, "alice")
		fallsBack(false)

		// Neither an outage nor a refusal is a missing subject.
		for _, fault := range []authtest.Middleware{authtest.Reply(http.StatusBadGateway, ""), oauthRefusal("access_denied", "")} {
			pass(2 * time.Hour)
			b.atToken(authtest.When(func(r *http.Request) bool { return r.Form.Has("subject_token") }, fault))
			wantError(t, b.callAll(s))
		}
		same(t, "client credentials grants", b.provider.Counts().ClientCredentials, 1)

		b.provider.Intercept()
		b.provider.RevokeGrants()
		pass(2 * time.Hour)
		b.serves(s, serviceClient)
		fallsBack(true)
	})
}

func TestExpiredTokensOfPastSubjectsDoNotPileUp(t *testing.T) {
	inBubble(t, authtest.Options{Opaque: true}, authtest.ResourceOptions{}, func(t *testing.T, b *bubble) {
		s := b.source(b.unattended(auth.ModeTokenExchange, b.handedIdentity(func(context.Context) (string, error) { return b.tokenOf("job"), nil })))
		for range 4 {
			pass(2 * time.Hour)
			b.serves(s, "job")
		}
		stored, err := auth.Stored(b.store)
		succeeds(t, err)
		same(t, "records", len(stored), 1)
	})
}

func TestAnIDTokenAsTheSubject(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		cfg := b.onBehalf()
		cfg.SubjectTokenType = tokenTypes + "id_token"
		b.serves(b.approved(cfg), "alice")

		cfg.Identity.Scopes = []string{"read"}
		b.approved(*cfg.Identity)
		wantError(t, b.callAll(b.source(cfg)), "corp no ID token", "add openid")
	})
}
