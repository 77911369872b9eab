package auth_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/keychain"
)

func (b *bubble) putRecord(name string, secret, label []byte) {
	b.t.Helper()
	lock, err := b.store.Lock(b.t.Context(), name)
	succeeds(b.t, err)
	defer lock.Unlock()
	succeeds(b.t, lock.Put(b.t.Context(), secret, label))
}

// editRecord changes the stored record of s, but not its label.
func (b *bubble) editRecord(s *auth.Source, edit func(rec map[string]any)) {
	b.t.Helper()
	name := s.Status().Record
	data, info, err := b.store.Get(b.t.Context(), name)
	succeeds(b.t, err)
	var rec map[string]any
	succeeds(b.t, json.Unmarshal(data, &rec))
	edit(rec)
	data, err = json.Marshal(rec)
	succeeds(b.t, err)
	b.putRecord(name, data, info.Label)
}

// K2: each read of the keychain may be slow, or may prompt.
func TestAWarmStartReadsTheKeychainOnceAndCallsNeverDo(t *testing.T) {
	for name, config := range map[string]func(*bubble) auth.Config{
		"oauth":          (*bubble).config,
		"token_exchange": (*bubble).onBehalf,
	} {
		t.Run(name, func(t *testing.T) {
			inPlainBubble(t, func(t *testing.T, b *bubble) {
				k := b.useKeychain()
				b.serves(b.approved(config(b)), "alice")
				asked := func() int {
					return b.tokenRequests() + len(b.provider.Requests(authtest.Metadata)) + len(b.server.Requests(authtest.Metadata))
				}
				before, served := asked(), len(b.server.Requests(authtest.Protected))

				// A call that wanted a record's lock would fail.
				stored, err := auth.Stored(b.store)
				succeeds(t, err)
				for _, st := range stored {
					lock, err := b.store.Lock(t.Context(), st.Record)
					succeeds(t, err)
					defer lock.Unlock()
				}
				calls := k.used()
				s := b.source(config(b))
				for range 5 {
					succeeds(t, b.callAll(s, s, s, s))
				}
				same(t, "keychain calls", k.used()-calls, 1)
				same(t, "requests for metadata or tokens", asked()-before, 0)
				same(t, "requests to the server", len(b.server.Requests(authtest.Protected))-served, 20)
			})
		})
	}
}

// K2, K3: a keychain that fails says nothing about who is signed in.
func TestALockedOrHungKeychainIsAnErrorAndLosesNothing(t *testing.T) {
	for name, fault := range map[string]func(bool) error{
		"locked": func(bool) error { return errors.New("the collection is locked") },
		"hung":   func(bool) error { time.Sleep(10 * time.Minute); return errors.New("the prompt was dismissed") },
	} {
		t.Run(name, func(t *testing.T) {
			inPlainBubble(t, func(t *testing.T, b *bubble) {
				k := b.useKeychain()
				running := b.approved(b.config())
				k.fail(fault)
				b.serves(running, "alice")

				pass(2 * time.Hour)
				before := b.tokenRequests()
				for _, s := range []*auth.Source{b.source(b.config()), running} {
					start := time.Now()
					_ = wantType[*keychain.UnavailableError](t, b.callAll(s))
					if took := time.Since(start); took > 30*time.Second {
						t.Errorf("the error took %s", took)
					}
				}
				same(t, "refreshes that could not have been saved", b.tokenRequests()-before, 0)
				same(t, "state", running.Status().State, auth.StateReady)

				k.fail(nil)
				pass(time.Hour)
				b.serves(running, "alice")
			})
		})
	}
}

func wantOneDeadline(t *testing.T, start time.Time) {
	t.Helper()
	if took := time.Since(start); took > 25*time.Second {
		t.Errorf("the outcome took %s", took)
	}
}

// K2: a host gives up after a minute, and would never show the cause.
func TestAHungKeychainCostsACallOneDeadline(t *testing.T) {
	hang := func(bool) error { time.Sleep(10 * time.Minute); return errors.New("the prompt was dismissed") }
	t.Run("behind another's renewal", func(t *testing.T) {
		inPlainBubble(t, func(t *testing.T, b *bubble) {
			k := b.useKeychain()
			b.approved(b.config())
			sources := b.fleet(3, b.config())
			succeeds(t, b.callAll(sources...))
			k.fail(hang)
			pass(2 * time.Hour)
			for range 2 {
				start := time.Now()
				wantError(t, b.callAll(sources...), "keychain")
				wantOneDeadline(t, start)
			}
			k.fail(nil)
			pass(time.Hour)
			succeeds(t, b.callAll(sources...))
		})
	})
	t.Run("with an identity to renew and an exchange to save", func(t *testing.T) {
		inPlainBubble(t, func(t *testing.T, b *bubble) {
			k := b.useKeychain()
			s := b.approved(b.onBehalf())
			b.serves(s, "alice")
			pass(50 * time.Minute)
			k.fail(hang)
			start := time.Now()
			_, err := s.Refresh(t.Context())
			succeeds(t, err)
			wantOneDeadline(t, start)
			pass(time.Hour)
		})
	})
}

// unsaved returns a source whose keychain broke as the provider rotated its token.
func (b *bubble) unsaved() (*auth.Source, *memoryKeychain) {
	b.t.Helper()
	k := b.useKeychain()
	s := b.approved(b.config())
	pass(2 * time.Hour)
	b.atToken(authtest.Times(1, around(nil, func() { k.fail(refuseWrites) })))
	b.serves(s, "alice")
	return s, k
}

func TestAFailedSaveKeepsTheTokenAndTheLockUntilItSucceeds(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s, k := b.unsaved()
		other := b.source(b.config())
		start := time.Now()
		wantError(t, b.callAll(other), "has not been saved", "keychain")
		wantOneDeadline(t, start)
		b.serves(s, "alice")
		same(t, "warned", strings.Contains(b.logged(), "cannot save the renewed token of docs"), true)

		waiting := meanwhile(func() error { return b.callAll(other) })
		pass(10 * time.Second)
		k.fail(nil)
		succeeds(t, waiting())
		succeeds(t, s.Close())
		_, err := other.Refresh(t.Context())
		succeeds(t, err)
		same(t, "refreshes", b.provider.Counts().Refreshes, 2)
		same(t, "reused refresh tokens", b.provider.Counts().ReusedRefreshTokens, 0)
	})
}

func TestASaveThatHangsHoldsTheLockUntilItLands(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		k := b.useKeychain()
		s := b.approved(b.config())
		pass(2 * time.Hour)
		b.atToken(authtest.Times(1, around(nil, func() {
			k.fail(func(write bool) error {
				if write {
					k.fail(nil)
					time.Sleep(35 * time.Second)
				}
				return nil
			})
		})))
		b.serves(s, "alice")
		_, err := b.source(b.config()).Refresh(t.Context())
		succeeds(t, err)
		same(t, "reused refresh tokens", b.provider.Counts().ReusedRefreshTokens, 0)
		b.serves(s, "alice")
	})
}

func TestARenewalIsSavedBeforeItIsAudited(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		name := b.approved(b.config()).Status().Record
		watcher := b.store.Watch(name)
		old, atAudit, opts := watcher.Revision(), "no event", b.options()
		opts.Audit = func(auth.Event) { atAudit = watcher.Revision() }
		_, err := b.sourceWith(b.config(), opts).Refresh(t.Context())
		succeeds(t, err)
		same(t, "saved", watcher.Revision() != old, true)
		same(t, "revision at the event", atAudit, watcher.Revision())
	})
}

func TestCloseReportsASaveThatNeverSucceeded(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s, _ := b.unsaved()
		wantError(t, s.Close(), "could not be saved", "read-only")
	})
}

func TestAnExchangedTokenServesThoughItCannotBeSaved(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		k := b.useKeychain()
		s := b.approved(b.onBehalf())
		k.fail(refuseWrites)
		b.serves(s, "alice")
		b.serves(s, "alice")
		same(t, "exchanges", b.provider.Counts().Exchanges, 1)
	})
}

func TestAnUnreadableRecordIsNamedAndKept(t *testing.T) {
	for name, content := range map[string]string{"damaged": `{"version":1,"access_tok`, "newer": `{"version":2}`} {
		t.Run(name, func(t *testing.T) {
			inPlainBubble(t, func(t *testing.T, b *bubble) {
				sound := b.approved(b.config())
				s := b.source(b.unattended(auth.ModeClientCredentials, nil))
				record := s.Status().Record
				b.putRecord(record, []byte(content), []byte(`{"version":2}`))

				wantError(t, b.callAll(s), "docs", record)
				_, err := s.Refresh(t.Context())
				wantError(t, err, record)
				same(t, "state", s.Status().State, auth.StateError)
				data, _, err := b.store.Get(t.Context(), record)
				succeeds(t, err)
				same(t, "kept", bytes.Equal(data, []byte(content)), true)
				b.serves(sound, "alice")

				_, err = s.Logout(t.Context())
				succeeds(t, err)
				b.serves(s, serviceClient)
			})
		})
	}
}

// K4: one URL can serve several workspaces.
func TestAccountsOnOneServerAreApart(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		work, home := b.config(), b.config()
		work.Account, home.Account = "work", "home"
		b.approved(work)
		b.provider.SetUser("bob")
		b.approved(home)
		b.serves(b.source(work), "alice")
		b.serves(b.source(home), "bob")
		_ = wantType[*auth.SignInRequiredError](t, b.callAll(b.source(b.config())))

		_, err := b.source(work).Logout(t.Context())
		succeeds(t, err)
		b.serves(b.source(home), "bob")
	})
}

func TestALogoutFromBeforeTheClockWasSetBackDoesNotEndAnUnsavedRenewal(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s, k := b.unsaved()
		note := "logout/" + strings.TrimPrefix(s.Status().Record, "grant/")
		succeeds(t, b.store.WriteNote(note, []byte(`{"version":1,"value":"2100-01-01T00:00:00Z"}`)))
		pass(time.Minute)
		k.fail(nil)
		pass(time.Minute)
		b.serves(b.source(b.config()), "alice")
		same(t, "revocations", b.provider.Counts().Revocations, 0)
	})
}
