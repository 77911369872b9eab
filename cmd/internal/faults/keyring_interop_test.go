//go:build interop && linux

package faults

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/godbus/dbus/v5"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

const secretService = "org.freedesktop.secrets"

// A desktop is a world whose secrets go to a real gnome-keyring on a scratch bus.
type desktop struct {
	*world
	bus     *dbus.Conn
	keyring *exec.Cmd
}

func newDesktop(t *testing.T) *desktop {
	d := &desktop{world: newWorld(t, authtest.Options{})}
	runtime, err := os.MkdirTemp("", "bus") //nolint:usetesting // a socket needs a shorter path than t.TempDir gives
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(runtime) })
	address := "unix:path=" + filepath.Join(runtime, "bus")
	d.Env = append(d.Env, "MCPOBO_STORE=keychain", "DBUS_SESSION_BUS_ADDRESS="+address, "XDG_RUNTIME_DIR="+runtime)

	// It names no service folders, so the bus starts nothing by itself.
	config := d.WriteFile("bus.conf", fmt.Sprintf(`<busconfig><type>session</type><listen>%s</listen>
<policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>`, address))
	daemon := exec.Command("dbus-daemon", "--config-file", config, "--print-address")
	out, err := daemon.StdoutPipe()
	must(t, err)
	d.run(daemon)
	_, err = bufio.NewReader(out).ReadString('\n')
	must(t, err)
	d.bus, err = dbus.Connect(address)
	must(t, err)
	t.Cleanup(func() { _ = d.bus.Close() })
	d.unlock()
	return d
}

func (d *desktop) run(cmd *exec.Cmd) {
	cmd.Env = d.Env
	must(d.t, cmd.Start())
	d.t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
}

// unlock starts gnome-keyring with its password, in place of any that runs.
func (d *desktop) unlock() {
	running := func() (owned bool) {
		must(d.t, d.bus.BusObject().Call("org.freedesktop.DBus.NameHasOwner", 0, secretService).Store(&owned))
		return owned
	}
	if d.keyring != nil {
		must(d.t, d.keyring.Process.Kill())
		rig.Eventually(d.t, "gnome-keyring stops", func() bool { return !running() })
	}
	d.keyring = exec.Command("gnome-keyring-daemon", "--foreground", "--unlock", "--components=secrets")
	d.keyring.Stdin = strings.NewReader("scratch password")
	d.run(d.keyring)
	rig.Eventually(d.t, "gnome-keyring starts", running)
}

func (d *desktop) lock() {
	login := []dbus.ObjectPath{"/org/freedesktop/secrets/collection/login"}
	must(d.t, d.bus.Object(secretService, "/org/freedesktop/secrets").Call("org.freedesktop.Secret.Service.Lock", 0, login).Err)
}

func (d *desktop) hang()   { must(d.t, d.keyring.Process.Signal(syscall.SIGSTOP)) }
func (d *desktop) resume() { must(d.t, d.keyring.Process.Signal(syscall.SIGCONT)) }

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
