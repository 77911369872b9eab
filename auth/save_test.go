package auth_test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// signInAsStoreFails begins a sign-in whose keychain gets a fault just as the
// provider issues the token, and returns once the first save has failed.
func (b *bubble) signInAsStoreFails(ctx context.Context, s *auth.Source, k *memoryKeychain, fault func(bool) error) (wait func() error) {
	b.atToken(authtest.Times(1, around(nil, func() { k.fail(fault) })))
	wait = meanwhile(func() error { return s.SignIn(ctx, b.deviceApproval()) })
	pass(25 * time.Second)
	return wait
}

func TestNoSignInIsBegunThatCouldNotBeSaved(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.useKeychain().fail(refuseWrites)
		wantError(t, b.wantNoTab(b.source(b.config()), auth.SignInOptions{Device: true}), "could not be saved", "read-only")
		b.wantTraffic(authtest.Device, 0)
	})
}

func TestASignInIsSavedOnceTheStoreRecovers(t *testing.T) {
	for name, fault := range map[string]func(*memoryKeychain) func(bool) error{
		"from refusing writes": func(*memoryKeychain) func(bool) error { return refuseWrites },
		"from a write that lands late": func(k *memoryKeychain) func(bool) error {
			return func(write bool) error {
				if write {
					k.fail(nil)
					time.Sleep(35 * time.Second)
				}
				return nil
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			inPlainBubble(t, func(t *testing.T, b *bubble) {
				k := b.useKeychain()
				signedIn := b.signInAsStoreFails(t.Context(), b.source(b.config()), k, fault(k))
				other := b.source(b.config())
				waited := meanwhile(func() error {
					return other.SignIn(t.Context(), auth.SignInOptions{Trigger: auth.TriggerNeed, Show: func(p auth.Prompt) {
						t.Errorf("shown %+v, though the person has answered", p)
					}})
				})
				pass(time.Minute)
				k.fail(nil)
				succeeds(t, signedIn())
				succeeds(t, waited())

				b.serves(other, "alice")
				same(t, "sign-ins at the provider", b.provider.Counts().Authorizations, 1)
				same(t, "audited sign-ins", len(b.audited("sign_in")), 1)
				same(t, "warned", strings.Contains(b.logged(), "cannot save the sign-in to docs"), true)
			})
		})
	}
}

func TestASignInThatIsNeverSavedNamesTheCause(t *testing.T) {
	for name, limit := range map[string]time.Duration{"when it is cancelled": time.Minute, "when its time is up": time.Hour} {
		t.Run(name, func(t *testing.T) {
			inPlainBubble(t, func(t *testing.T, b *bubble) {
				k, cfg, start := b.useKeychain(), b.config(), time.Now()
				cfg.SignInTimeout = 2 * time.Minute
				ctx, cancel := context.WithTimeout(t.Context(), limit)
				defer cancel()
				wantError(t, b.signInAsStoreFails(ctx, b.source(cfg), k, refuseWrites)(), "could not be saved", "read-only")
				same(t, "time", time.Since(start).Round(time.Second), min(limit, cfg.SignInTimeout)+10*time.Second)
			})
		})
	}
}

func TestALogoutEndsASignInThatCouldNotBeSaved(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		k := b.useKeychain()
		signedIn := b.signInAsStoreFails(t.Context(), b.source(b.config()), k, refuseWrites)
		b.logOut(b.config())
		k.fail(nil)
		wantError(t, signedIn(), "a logout came before")
		b.wantEmptyStore()
	})
}

func TestTheBrowserIsToldOfASaveThatIsBeingRetried(t *testing.T) {
	w := signInWorld(t)
	k := w.useKeychain()
	w.provider.Intercept(authtest.On(authtest.Token, around(nil, func() { k.fail(refuseWrites) })))
	s := w.source(w.config())
	in := beginSignIn(t, s, auth.SignInOptions{})
	page := wantPage(t, in.tab(), "not saved yet", "read-only", "keeps trying")
	same(t, "status", page.Status, http.StatusAccepted)
	k.fail(nil)
	in.wantSuccess()
	mustCall(t, s, w.server.URL)
}
