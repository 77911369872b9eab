package auth_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/keychain"
)

// logOut logs out as another process would, and returns how many tokens it forgot.
func (b *bubble) logOut(cfg auth.Config) int {
	b.t.Helper()
	n, err := b.source(cfg).Logout(b.t.Context())
	succeeds(b.t, err)
	return n
}

func (b *bubble) wantEmptyStore() {
	b.t.Helper()
	if stored, err := auth.Stored(b.store); err != nil || len(stored) > 0 {
		b.t.Errorf("Stored = %+v, %v; want nothing", stored, err)
	}
}

func (b *bubble) wantNoActiveToken() {
	b.t.Helper()
	for _, secret := range b.provider.Secrets() {
		if claims, active := b.provider.Inspect(secret); active {
			b.t.Errorf("a token is still active: %+v", claims)
		}
	}
}

func TestLogoutRevokesAndRunningSourcesStopAtOnce(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		pass(40 * time.Minute)
		b.serves(s, "alice") // which plans a renewal
		same(t, "forgotten", b.logOut(b.config()), 1)
		b.wantNoActiveToken()
		same(t, "audited revocations", len(b.audited("revocation")), 1)

		before := len(b.server.Requests(authtest.Protected))
		_ = wantType[*auth.SignInRequiredError](t, b.callAll(s))
		for _, r := range b.server.Requests(authtest.Protected)[before:] {
			same(t, "Authorization", r.Header.Get("Authorization"), "")
		}
		pass(time.Hour)
		b.wantEmptyStore()
		same(t, "forgotten again", b.logOut(b.config()), 0)
	})
}

func TestAPlannedRenewalDoesNotUndoALogout(t *testing.T) {
	inPlainBubble(t, func(_ *testing.T, b *bubble) {
		cfg := b.unattended(auth.ModeClientCredentials, nil)
		s := b.source(cfg)
		b.serves(s, serviceClient)
		pass(40 * time.Minute)
		b.serves(s, serviceClient)
		b.logOut(cfg)
		pass(time.Hour)
		b.wantEmptyStore()
	})
}

func TestLogoutDuringARefreshRevokesItsOutcome(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		b.atToken(stall(20 * time.Second))
		refreshed := meanwhile(func() error { _, err := s.Refresh(t.Context()); return err })
		pass(time.Second)
		b.logOut(b.config())
		succeeds(t, refreshed())
		b.wantEmptyStore()
		b.wantNoActiveToken()
		_ = wantType[*auth.SignInRequiredError](t, b.callAll(s))
	})
}

func TestLogoutEndsATokenThatCouldNotBeSaved(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s, k := b.unsaved()
		b.provider.Intercept(authtest.On(authtest.Revoke, around(func() { k.fail(nil) }, nil)))
		same(t, "forgotten", b.logOut(b.config()), 1)
		b.wantNoActiveToken()
		pass(time.Minute)
		b.wantEmptyStore()
		_ = wantType[*auth.SignInRequiredError](t, b.callAll(s))
	})
}

func TestACallAfterALogoutDoesNotTakeAnEarlierRead(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		k := b.useKeychain()
		// Small enough to lie whole in the keychain, so that the slow read succeeds.
		b.editRecord(b.approved(b.config()), func(rec map[string]any) { rec["access_token"], rec["provider"] = "short", struct{}{} })
		k.lagNextRead(5 * time.Second)
		s := b.source(b.config())
		early := meanwhile(func() error { _, err := s.Token(t.Context()); return err })
		pass(time.Second)
		b.logOut(b.config())
		_, err := s.Token(t.Context())
		_ = wantType[*auth.SignInRequiredError](t, err)
		succeeds(t, early())
	})
}

func TestAnIdentityTakesItsExchangedTokensWithIt(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		cfg := b.onBehalf()
		cfg.Client = auth.Client{}
		s := b.approved(cfg)
		b.serves(s, "alice")
		same(t, "forgotten", b.logOut(*b.corp()), 2)
		b.wantEmptyStore()
		b.wantNoActiveToken()
		same(t, "who must sign in", wantType[*auth.SignInRequiredError](t, b.callAll(s)).Name, "corp")
	})
}

func TestAnExchangeThatALogoutOvertakesIsNotKept(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.onBehalf())
		b.atToken(stall(20 * time.Second))
		called := meanwhile(func() error { return b.callAll(s) })
		pass(time.Second)
		b.logOut(*b.corp())
		_ = wantType[*auth.SignInRequiredError](t, called())
		b.wantEmptyStore()
	})
}

func TestLogoutForgetsWhatTheProviderWillNotRevoke(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.approved(b.config())
		b.provider.Intercept(authtest.Reply(http.StatusServiceUnavailable, ""))
		b.logOut(b.config())
		b.wantEmptyStore()
		same(t, "warned", strings.Contains(b.logged(), "forgotten but not revoked"), true)
	})
}

func TestLogoutWithALockedKeychainFailsAndKeepsTheSignIn(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		k := b.useKeychain()
		s := b.approved(b.config())
		k.fail(func(bool) error { return errors.New("locked") })
		_, err := s.Logout(t.Context())
		_ = wantType[*keychain.UnavailableError](t, err)
		k.fail(nil)
		b.serves(b.source(b.config()), "alice")
	})
}

func TestLogoutFindsTokensOfEarlierSettingsAndShowsThemNoOtherSecret(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		cfg := b.unattended(auth.ModeClientCredentials, nil)
		cfg.Issuer = b.provider.Issuer
		b.serves(b.source(cfg), serviceClient)
		cfg.Issuer, cfg.Client.Secret = "https://id.example.com", literal("for-the-new-provider")
		same(t, "forgotten", b.logOut(cfg), 1)
		same(t, "Authorization", b.provider.Requests(authtest.Revoke)[0].Header.Get("Authorization"), "")
	})
}

func TestLogoutLooksUpWhereToRevokeWhenTheEndpointWasConfigured(t *testing.T) {
	inPlainBubble(t, func(_ *testing.T, b *bubble) {
		cfg := b.unattended(auth.ModeClientCredentials, nil)
		cfg.Issuer, cfg.TokenEndpoint = b.provider.Issuer, b.provider.URL(authtest.Token)
		b.serves(b.source(cfg), serviceClient)
		b.logOut(cfg)
		b.wantNoActiveToken()
	})
}

// A bridge that was started with flags has other settings than the logout command.
func TestALogoutReachesRunningSourcesWithOtherSettings(t *testing.T) {
	flagged := func(b *bubble) auth.Config { return b.configWith(auth.Config{Scopes: []string{"read"}}) }
	t.Run("they open no tab", func(t *testing.T) {
		inPlainBubble(t, func(t *testing.T, b *bubble) {
			s := b.approved(flagged(b))
			same(t, "forgotten", b.logOut(b.config()), 1)
			b.wantSignInAsked(s)
			wantError(t, b.wantNoTab(s, auth.SignInOptions{Trigger: auth.TriggerNeed, Device: true}), "you logged out")
		})
	})
	t.Run("they give up a token that could not be saved", func(t *testing.T) {
		inPlainBubble(t, func(t *testing.T, b *bubble) {
			k := b.useKeychain()
			s := b.approved(flagged(b))
			pass(2 * time.Hour)
			b.atToken(authtest.Times(1, around(nil, func() { k.fail(refuseWrites) })))
			b.serves(s, "alice")
			b.provider.Intercept(authtest.On(authtest.Revoke, around(func() { k.fail(nil) }, nil)))
			same(t, "forgotten", b.logOut(b.config()), 1)
			b.wantNoActiveToken()
		})
	})
}

func TestASignInRenewedUnderANewNameOutlastsALogoutOfTheOld(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.approved(b.config())
		renamed, successor := b.config(), b.config()
		renamed.Name, successor.URL = "archive", successor.URL+"/v2"
		s := b.source(renamed)
		_, err := s.Refresh(t.Context())
		succeeds(t, err)
		same(t, "forgotten", b.logOut(successor), 0)
		b.serves(s, "alice")
	})
}
