//go:build interop && linux

package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/godbus/dbus/v5"

	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

const secretService = "org.freedesktop.secrets"

// busConfig names no service folders, so the bus can start nothing by itself.
const busConfig = `<busconfig>
  <type>session</type>
  <listen>unix:path=%s</listen>
  <policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy>
</busconfig>`

// A keyring is an unlocked gnome-keyring on a scratch bus.
type keyring struct{ bus *dbus.Conn }

// startKeyring makes a new keyring the user's store. Its files are in u.Dir.
func startKeyring(t *testing.T, u *rig.User) keyring {
	sockets, err := os.MkdirTemp("", "bus") //nolint:usetesting // a socket needs a shorter path than t.TempDir gives
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(sockets) })
	config := u.WriteFile("bus.conf", fmt.Sprintf(busConfig, filepath.Join(sockets, "bus")))
	address := start(t, command(t, "dbus-daemon", "--config-file", config, "--print-address")).await(t, `(unix:.*)\n`)
	u.Env = append(u.Env, "DBUS_SESSION_BUS_ADDRESS="+address, "XDG_RUNTIME_DIR="+sockets, "MCPOBO_STORE=keychain")

	daemon := command(t, "gnome-keyring-daemon", "--foreground", "--unlock", "--components=secrets")
	daemon.Env, daemon.Stdin = u.Env, strings.NewReader("scratch password")
	start(t, daemon)

	bus, err := dbus.Connect(address)
	must(t, err)
	t.Cleanup(func() { _ = bus.Close() })
	rig.Eventually(t, "gnome-keyring is on the bus", func() (owned bool) {
		must(t, bus.BusObject().Call("org.freedesktop.DBus.NameHasOwner", 0, secretService).Store(&owned))
		return owned
	})
	return keyring{bus}
}

// items counts mcpobo's items.
func (k keyring) items(t *testing.T) int {
	var unlocked, locked []dbus.ObjectPath
	must(t, k.bus.Object(secretService, "/org/freedesktop/secrets").
		Call("org.freedesktop.Secret.Service.SearchItems", 0, map[string]string{"service": "mcpobo"}).
		Store(&unlocked, &locked))
	return len(unlocked) + len(locked)
}
