//go:build !darwin && !windows

package keychain

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/godbus/dbus/v5"
)

const (
	systemName   = "the Secret Service keyring"
	systemRemedy = "unlock your login keyring, or create it, and run mcpobo once from a terminal on that desktop"

	busVariable   = "DBUS_SESSION_BUS_ADDRESS"
	secretService = "org.freedesktop.secrets"
)

var errNoService = errors.New("no session bus with a Secret Service was found")

// A systemKeychain finds the session bus that has the Secret Service.
type systemKeychain struct {
	bus atomic.Pointer[string] // nil until found, and after a failed call
}

// systemExists reports whether there is a Secret Service, without starting it.
func systemExists(timeout time.Duration) (bool, error) {
	_, err := findBus(busCandidates(""), timeout)
	if errors.Is(err, errNoService) {
		return false, nil
	}
	return err == nil, err
}

// connect points go-keyring at the right bus, and returns its address.
func (k *systemKeychain) connect(remembered string, timeout time.Duration) (bus string, err error) {
	if found := k.bus.Load(); found != nil {
		return *found, nil
	}
	if bus, err = findBus(busCandidates(remembered), timeout); err != nil {
		return "", err
	}
	// go-keyring takes the address from the environment alone. Without one it
	// would run dbus-launch, and get an empty bus that outlives us.
	if err := os.Setenv(busVariable, bus); err != nil {
		return "", err
	}
	k.bus.Store(&bus)
	return bus, nil
}

func (k *systemKeychain) forget() { k.bus.Store(nil) }

// busCandidates lists where the session bus may be, best first. Hosts strip
// the environment, so the later ones need no variable.
func busCandidates(remembered string) []string {
	candidates := []string{os.Getenv(busVariable), remembered}
	for _, dir := range []string{os.Getenv("XDG_RUNTIME_DIR"), fmt.Sprintf("/run/user/%d", os.Getuid())} {
		if dir != "" {
			candidates = append(candidates, "unix:path="+dbus.EscapeBusAddressValue(filepath.Join(dir, "bus")))
		}
	}
	return slices.Compact(slices.DeleteFunc(candidates, func(address string) bool { return address == "" }))
}

// findBus returns the first candidate with a Secret Service. A bus that does
// not answer may have one, so it is an error of its own, not errNoService.
func findBus(candidates []string, timeout time.Duration) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	for _, address := range candidates {
		if hasSecretService(ctx, address) {
			return address, nil
		}
		if ctx.Err() != nil {
			return "", fmt.Errorf("the session bus at %s gave no answer within %v", address, timeout)
		}
	}
	return "", errNoService
}

// hasSecretService asks the bus itself whether the service runs or can be started.
func hasSecretService(ctx context.Context, address string) bool {
	conn, err := dbus.Connect(address, dbus.WithContext(ctx))
	if err != nil {
		return false
	}
	defer conn.Close()
	for _, method := range []string{"ListNames", "ListActivatableNames"} {
		var names []string
		err := conn.BusObject().CallWithContext(ctx, "org.freedesktop.DBus."+method, 0).Store(&names)
		if err == nil && slices.Contains(names, secretService) {
			return true
		}
	}
	return false
}
