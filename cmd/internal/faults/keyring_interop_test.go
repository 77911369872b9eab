//go:build interop && linux

package faults

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/keyringtest"
)

// A desktop is a world whose secrets go to a real gnome-keyring on a scratch bus.
type desktop struct {
	*world
	keyring *keyringtest.Keyring
}

func newDesktop(t *testing.T) *desktop {
	w := newWorld(t, authtest.Options{})
	keyring, err := keyringtest.Start(w.Dir)
	must(t, err)
	t.Cleanup(keyring.Close)
	w.Env = append(w.Env, keyring.Env...)
	return &desktop{w, keyring}
}

func (d *desktop) lock()   { must(d.t, d.keyring.Lock()) }
func (d *desktop) unlock() { must(d.t, d.keyring.Unlock()) }
func (d *desktop) hang()   { must(d.t, d.keyring.Signal(syscall.SIGSTOP)) }
func (d *desktop) resume() { must(d.t, d.keyring.Signal(syscall.SIGCONT)) }

// K2, K3: the keychain fails before a refresh, or between the rotation and the save.
func TestFailingKeyringLosesNothing(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct{ fail, mend func(*desktop) }{
		"locked": {(*desktop).lock, (*desktop).unlock},
		"hung":   {(*desktop).hang, (*desktop).resume},
	} {
		t.Run(name+" before a refresh", func(t *testing.T) {
			t.Parallel()
			d := newDesktop(t)
			d.Must("login", "wiki")
			hosts := d.bridges(3)
			test.fail(d)
			d.each(hosts, served)

			d.provider.WithdrawAccessTokens()
			d.each(hosts, refused("keychain"))
			d.want(tally{Tabs: 1})

			test.mend(d)
			d.recovers(hosts)
			d.want(tally{Tabs: 1, Refreshes: 1})
		})
		t.Run(name+" at the save", func(t *testing.T) {
			t.Parallel()
			d := newDesktop(t)
			d.Must("login", "wiki")
			saver := d.bridges(1)
			rotated, release := d.holdReplies()
			d.provider.WithdrawAccessTokens()
			call := make(chan error, 1)
			go func() { call <- served(saver[0]) }()
			rotated()
			test.fail(d)
			release()
			must(t, <-call)
			if got := d.held(); got != 1 {
				t.Errorf("got %d locks held, want the record's", got)
			}

			test.mend(d)
			d.logs(saver[0], "saved the renewed token")
			d.wantSignInKept()
		})
	}
}

// K1, P4: a token set too large for one item, shared by bridges that have only
// HOME and PATH.
func TestCrowdSharesALargeRecordInTheKeyring(t *testing.T) {
	t.Parallel()
	d := newDesktop(t)
	d.useDefaultHome()
	d.configure(fmt.Sprintf("scopes: [%s]", strings.Repeat("s", 3000)))
	d.Must("login", "wiki")
	d.stripEnvironment()
	hosts := d.bridges(8)
	for round := range 3 {
		d.provider.WithdrawAccessTokens()
		d.each(hosts, served)
		d.want(tally{Tabs: 1, Refreshes: round + 1})
	}
}
