//go:build interop && linux

package keychain

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"
)

// busConfig names no service folders, so the bus can start nothing by itself.
const busConfig = `<busconfig>
  <type>session</type>
  <listen>unix:path=%s</listen>
  <policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy>
</busconfig>`

// A desktop is a scratch session bus and HOME, for a real gnome-keyring. Only
// child processes use it through this package, as go-keyring keeps one
// connection for the life of a process.
type desktop struct {
	home, address string
	conn          *dbus.Conn
	keyring       *exec.Cmd
}

func newDesktop(t *testing.T) *desktop {
	home, err := os.MkdirTemp("", "desktop") //nolint:usetesting // a socket needs a shorter path than t.TempDir gives
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(home) })
	d := &desktop{home: home}

	config := filepath.Join(home, "bus.conf")
	must(t, os.WriteFile(config, fmt.Appendf(nil, busConfig, filepath.Join(home, "bus")), 0o600))
	bus := exec.Command("dbus-daemon", "--config-file", config, "--print-address")
	out, err := bus.StdoutPipe()
	must(t, err)
	d.run(t, bus)
	address, err := bufio.NewReader(out).ReadString('\n')
	must(t, err)
	d.address = strings.TrimSpace(address)

	d.conn, err = dbus.Connect(d.address)
	must(t, err)
	t.Cleanup(func() { _ = d.conn.Close() })
	return d
}

// stripped is the environment that a host leaves a bridge.
func (d *desktop) stripped() []string { return []string{"HOME=" + d.home, "PATH=" + os.Getenv("PATH")} }

func (d *desktop) full() []string { return append(d.stripped(), busVariable+"="+d.address) }

func (d *desktop) run(t *testing.T, cmd *exec.Cmd) {
	cmd.Env = append(d.full(), "XDG_RUNTIME_DIR="+d.home)
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
}

// startKeyring starts gnome-keyring unlocked, in place of any that runs.
func (d *desktop) startKeyring(t *testing.T) {
	signals := make(chan *dbus.Signal, 16)
	d.conn.Signal(signals)
	defer d.conn.RemoveSignal(signals)
	must(t, d.conn.AddMatchSignal(dbus.WithMatchMember("NameOwnerChanged"), dbus.WithMatchArg(0, secretService)))
	await := func(owned bool) {
		for {
			select {
			case s := <-signals:
				if len(s.Body) == 3 && (s.Body[2] != "") == owned {
					return
				}
			case <-time.After(time.Minute):
				t.Fatal("gnome-keyring did not start or stop")
			}
		}
	}
	if d.keyring != nil {
		must(t, d.keyring.Process.Kill())
		await(false)
	}
	d.keyring = exec.Command("gnome-keyring-daemon", "--foreground", "--unlock", "--components=secrets")
	d.keyring.Stdin = strings.NewReader("scratch password")
	d.run(t, d.keyring)
	await(true)
}

func (d *desktop) secrets(t *testing.T, method string, arg any) []dbus.ObjectPath {
	call := d.conn.Object(secretService, "/org/freedesktop/secrets").Call("org.freedesktop.Secret.Service."+method, 0, arg)
	must(t, call.Err)
	return call.Body[0].([]dbus.ObjectPath)
}

func (d *desktop) wantItems(t *testing.T, want int) {
	t.Helper()
	if got := d.secrets(t, "SearchItems", map[string]string{"service": service}); len(got) != want {
		t.Errorf("got items %q, want %d", got, want)
	}
}

func (d *desktop) lockKeyring(t *testing.T) {
	d.secrets(t, "Lock", []dbus.ObjectPath{"/org/freedesktop/secrets/collection/login"})
}

// wantJob runs j on the system's keychain and checks how its output starts.
func wantJob(t *testing.T, w world, j job, env []string, want string) {
	t.Helper()
	j.System = true
	if got, _ := start(t, w, j, env...).finish(); !strings.HasPrefix(got, want) || want == "" && got != "" {
		t.Fatalf("%s: got %q, want %q", j.Do, got, want)
	}
}

// K1: token sets outgrow an item.
func TestGnomeKeyringKeepsSmallAndOversizedRecords(t *testing.T) {
	d, w := newDesktop(t), newWorld(t, Options{})
	d.startKeyring(t)
	for i, size := range []int{40, 200_000, maxInline} {
		wantJob(t, w, job{Do: "reserve"}, d.full(), "")
		wantJob(t, w, job{Do: "count", Size: size}, d.full(), fmt.Sprint(i+1))
		d.wantItems(t, 1)
		d.startKeyring(t)
	}
	wantJob(t, w, job{Do: "count", Size: 200_000}, d.full(), "4")
	for _, path := range append(files(t, w.opts.Home), files(t, filepath.Join(d.home, ".local"))...) {
		if data, err := os.ReadFile(path); err != nil || strings.Contains(string(data), mark) {
			t.Errorf("%s shows the secret, or gave %v", path, err)
		}
	}
	wantJob(t, w, job{Do: "delete"}, d.full(), "")
	d.wantItems(t, 0)
	wantNothingStored(t, w)
}

// P4: a host leaves a bridge only HOME and PATH.
func TestGnomeKeyringIsFoundFromAStrippedEnvironment(t *testing.T) {
	d, w := newDesktop(t), newWorld(t, Options{})
	d.startKeyring(t)
	count := job{Do: "count", Size: 40}
	wantJob(t, w, count, append(d.stripped(), "XDG_RUNTIME_DIR="+d.home), "1")
	wantJob(t, w, count, d.stripped(), "2")
	wantJob(t, w, count, append(d.stripped(), busVariable+"=unix:path="+filepath.Join(d.home, "stale")), "3")
	d.wantItems(t, 1)
}

// K2, K3: locked or hung, the keyring gives an error and loses nothing.
func TestGnomeKeyringLockedOrHung(t *testing.T) {
	d, w := newDesktop(t), newWorld(t, Options{})
	d.startKeyring(t)
	count := job{Do: "count", Size: 9000}
	wantJob(t, w, count, d.full(), "1")

	d.lockKeyring(t)
	wantJob(t, w, count, d.full(), "the keychain is unavailable")
	wantJob(t, newWorld(t, Options{}), job{Do: "reserve"}, d.full(), "checking that a record can be saved: the keychain is unavailable")

	d.startKeyring(t)
	must(t, d.keyring.Process.Signal(syscall.SIGSTOP))
	wantJob(t, w, job{Do: "count", Timeout: 300 * time.Millisecond}, d.full(), "the keychain is unavailable")

	d.startKeyring(t)
	wantJob(t, w, count, d.full(), "2")
}

func TestGnomeKeyringServesManyProcesses(t *testing.T) {
	d, w := newDesktop(t), newWorld(t, Options{})
	d.startKeyring(t)
	var children []child
	for range 6 {
		children = append(children, start(t, w, job{Do: "count", Times: 5, Size: 9000, System: true}, d.full()...))
	}
	for _, c := range children {
		if last, err := c.finish(); err != nil {
			t.Fatalf("%v: %s", err, last)
		}
	}
	wantJob(t, w, job{Do: "count", Size: 40}, d.full(), "31")
	d.wantItems(t, 1)
}

func TestBusWithNoSecretServiceIsNoKeychain(t *testing.T) {
	bare, d := newDesktop(t), newDesktop(t)
	d.startKeyring(t)
	_, err := findBus([]string{bare.address}, time.Minute)
	wantIs(t, err, errNoService)
	if got, err := findBus([]string{bare.address, d.address}, time.Minute); got != d.address {
		t.Errorf("got %q, %v, want the bus with the keyring", got, err)
	}
}
