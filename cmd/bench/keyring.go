package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"
)

// busConfig names no service folders, so the bus can start nothing by itself.
const busConfig = `<busconfig>
  <type>session</type>
  <listen>unix:path=%s</listen>
  <policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy>
</busconfig>`

// startKeyring starts an unlocked gnome-keyring on a scratch bus, with its files in
// dir, and returns the environment that leads to it. Stop must be called in any case.
func startKeyring(ctx context.Context, dir string) (env []string, stop func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	config := filepath.Join(dir, "bus.conf")
	bus := exec.CommandContext(ctx, "dbus-daemon", "--config-file", config, "--print-address")
	daemon := exec.CommandContext(ctx, "gnome-keyring-daemon", "--foreground", "--unlock", "--components=secrets")
	stop = func() {
		cancel()
		_, _ = daemon.Wait(), bus.Wait() // they were killed, or never started
	}

	if err := os.WriteFile(config, fmt.Appendf(nil, busConfig, filepath.Join(dir, "bus")), 0o600); err != nil {
		return nil, stop, err
	}
	out, err := bus.StdoutPipe()
	if err == nil {
		err = bus.Start()
	}
	if err != nil {
		return nil, stop, err
	}
	address, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		return nil, stop, fmt.Errorf("reading the address of dbus-daemon: %w", err)
	}
	address = strings.TrimSpace(address)
	env = []string{"DBUS_SESSION_BUS_ADDRESS=" + address, "XDG_RUNTIME_DIR=" + dir, "MCPOBO_STORE=keychain"}
	daemon.Env, daemon.Stdin = append([]string{"HOME=" + dir}, env...), strings.NewReader("scratch password")
	if err := daemon.Start(); err != nil {
		return nil, stop, err
	}
	return env, stop, awaitSecretService(ctx, address)
}

func awaitSecretService(ctx context.Context, address string) error {
	conn, err := dbus.Connect(address, dbus.WithContext(ctx))
	if err != nil {
		return err
	}
	defer conn.Close()
	for owned := false; !owned; time.Sleep(10 * time.Millisecond) {
		if err := conn.BusObject().Call("org.freedesktop.DBus.NameHasOwner", 0, "org.freedesktop.secrets").Store(&owned); err != nil {
			return fmt.Errorf("waiting for gnome-keyring: %w", err)
		}
	}
	return nil
}
