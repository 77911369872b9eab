// Package keyringtest runs a real gnome-keyring on a scratch bus, for tests and
// the benchmark. It needs dbus-daemon and gnome-keyring-daemon on the PATH.
package keyringtest

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"
)

const (
	service     = "org.freedesktop.secrets"
	servicePath = "/org/freedesktop/secrets"

	// patience only keeps a broken daemon from hanging its caller.
	patience = 2 * time.Minute
)

// busConfig names no service folders, so the bus can start nothing by itself.
const busConfig = `<busconfig>
  <type>session</type>
  <listen>unix:path=%s</listen>
  <policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy>
</busconfig>`

// A Keyring is a gnome-keyring and its bus. It is for one goroutine at a time.
type Keyring struct {
	// Env makes the keyring the store of an mcpobo process.
	Env []string

	home, sockets string
	bus, daemon   *exec.Cmd
	conn          *dbus.Conn
}

// Start starts an unlocked keyring with its files in home. The caller must close it.
func Start(home string) (*Keyring, error) {
	sockets, err := os.MkdirTemp("", "bus") // home may be too long for a socket's path
	if err != nil {
		return nil, err
	}
	k := &Keyring{home: home, sockets: sockets}
	if err = k.startBus(); err == nil {
		err = k.Unlock()
	}
	if err != nil {
		k.Close()
		return nil, err
	}
	return k, nil
}

func (k *Keyring) startBus() error {
	config := filepath.Join(k.sockets, "bus.conf")
	if err := os.WriteFile(config, fmt.Appendf(nil, busConfig, filepath.Join(k.sockets, "bus")), 0o600); err != nil {
		return err
	}
	k.bus = k.command("dbus-daemon", "--config-file", config, "--print-address")
	out, err := k.bus.StdoutPipe()
	if err == nil {
		err = k.bus.Start()
	}
	if err != nil {
		return err
	}
	defer time.AfterFunc(patience, func() { _ = out.Close() }).Stop()
	address, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		return fmt.Errorf("reading the address of dbus-daemon: %w", err)
	}
	address = strings.TrimSpace(address)
	k.Env = []string{"DBUS_SESSION_BUS_ADDRESS=" + address, "XDG_RUNTIME_DIR=" + k.sockets, "MCPOBO_STORE=keychain"}
	k.conn, err = dbus.Connect(address)
	return err
}

func (k *Keyring) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.Env = append([]string{"HOME=" + k.home, "DBUS_SYSTEM_BUS_ADDRESS=disabled:"}, k.Env...)
	return cmd
}

// Unlock starts gnome-keyring with its password, in place of any that runs.
func (k *Keyring) Unlock() error {
	kill(k.daemon)
	if err := k.awaitOnBus(false); err != nil {
		return fmt.Errorf("waiting for gnome-keyring to stop: %w", err)
	}
	k.daemon = k.command("gnome-keyring-daemon", "--foreground", "--unlock", "--components=secrets")
	k.daemon.Stdin = strings.NewReader("scratch password")
	if err := k.daemon.Start(); err != nil {
		return err
	}
	if err := k.awaitOnBus(true); err != nil {
		return fmt.Errorf("waiting for gnome-keyring to start: %w", err)
	}
	return nil
}

func (k *Keyring) awaitOnBus(want bool) error {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		var owned bool
		if err := k.conn.BusObject().Call("org.freedesktop.DBus.NameHasOwner", 0, service).Store(&owned); err != nil || owned == want {
			return err
		}
	}
	return errors.New("timed out")
}

// Lock locks the keyring, as a desktop does.
func (k *Keyring) Lock() error {
	login := []dbus.ObjectPath{servicePath + "/collection/login"}
	return k.conn.Object(service, servicePath).Call("org.freedesktop.Secret.Service.Lock", 0, login).Err
}

// Signal sends a signal to gnome-keyring.
func (k *Keyring) Signal(sig os.Signal) error { return k.daemon.Process.Signal(sig) }

// Items counts mcpobo's items.
func (k *Keyring) Items() (int, error) {
	var unlocked, locked []dbus.ObjectPath
	err := k.conn.Object(service, servicePath).
		Call("org.freedesktop.Secret.Service.SearchItems", 0, map[string]string{"service": "mcpobo"}).
		Store(&unlocked, &locked)
	return len(unlocked) + len(locked), err
}

// Close stops the keyring and its bus.
func (k *Keyring) Close() {
	if k.conn != nil {
		_ = k.conn.Close()
	}
	kill(k.daemon)
	kill(k.bus)
	_ = os.RemoveAll(k.sockets)
}

func kill(cmd *exec.Cmd) {
	if cmd != nil && cmd.Process != nil {
		_, _ = cmd.Process.Kill(), cmd.Wait() // it may have exited
	}
}
