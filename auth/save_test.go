package auth_test

import (
	"context"
	"log/slog"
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

func TestARetriedSaveLeavesAloneWhatAnotherProcessHasSinceRenewed(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		k, other := b.useKeychain(), b.source(b.config())
		landed, opts := make(chan struct{}), b.options()
		// The warning comes between the first try and the second, when no lock is held.
		opts.Logger = slog.New(slog.NewTextHandler(writerFunc(func(line []byte) {
			if strings.Contains(string(line), "cannot save the sign-in") {
				close(landed)
				time.Sleep(time.Second)
				if _, err := other.Refresh(t.Context()); err != nil {
					t.Error(err)
				}
			}
		}), nil))
		succeeds(t, b.signInAsStoreFails(t.Context(), b.sourceWith(b.config(), opts), k, func(write bool) error {
			if write {
				k.fail(nil)
				<-landed
			}
			return nil
		})())

		_, err := b.source(b.config()).Refresh(t.Context())
		succeeds(t, err)
		same(t, "provider's counts", b.provider.Counts(), authtest.Counts{Registrations: 1, Authorizations: 1, Refreshes: 2})
	})
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) {
	f(p)
	return len(p), nil
}

func TestASignInDoesNotOverwriteWhatANewerVersionStoredMeanwhile(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		const newer = `{"version":2}`
		s := b.source(b.config())
		name, opts := s.Status().Record, b.deviceApproval()
		approve := opts.Show
		opts.Show = func(p auth.Prompt) {
			lock, err := b.store.Lock(t.Context(), name)
			succeeds(t, err)
			defer lock.Unlock()
			succeeds(t, lock.Put(t.Context(), []byte(newer), []byte(newer)))
			approve(p)
		}
		start := time.Now()
		wantError(t, s.SignIn(t.Context(), opts), "upgrade mcpobo")
		same(t, "gave up at once", time.Since(start) < 10*time.Second, true)
		got, _, err := b.store.Get(t.Context(), name)
		succeeds(t, err)
		same(t, "record", string(got), newer)
	})
}
