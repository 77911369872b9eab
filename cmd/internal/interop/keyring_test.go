//go:build interop && linux

package interop

import (
	"testing"

	"github.com/mcpobo/mcpobo/cmd/internal/keyringtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

type keyring struct{ *keyringtest.Keyring }

// startKeyring makes a new gnome-keyring the user's store. Its files are in u.Dir.
func startKeyring(t *testing.T, u *rig.User) keyring {
	k, err := keyringtest.Start(u.Dir)
	must(t, err)
	t.Cleanup(k.Close)
	u.Env = append(u.Env, k.Env...)
	return keyring{k}
}

func (k keyring) items(t *testing.T) int {
	n, err := k.Items()
	must(t, err)
	return n
}
