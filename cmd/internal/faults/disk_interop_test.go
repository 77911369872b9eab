//go:build interop && linux

package faults

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// inOwnNamespace reports whether the test may mount what it likes. If not, it runs
// the test again in a process that may, and whose mounts nobody else sees.
func inOwnNamespace(t *testing.T) bool {
	const variable = "FAULTS_OWN_NAMESPACE"
	if os.Getenv(variable) != "" {
		return true
	}
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), variable+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:   syscall.CLONE_NEWUSER,
		Unshareflags: syscall.CLONE_NEWNS,
		UidMappings:  []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings:  []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("in a user namespace: %v\n%s", err, out)
	}
	return false
}

func TestReallyFullDiskLosesNothing(t *testing.T) {
	t.Parallel()
	if !inOwnNamespace(t) {
		return
	}
	const diskSize = 1 << 20
	w := newWorld(t, authtest.Options{})
	must(t, syscall.Mount("tmpfs", w.Home, "tmpfs", 0, "size=1m,mode=0700"))
	t.Cleanup(func() { _ = syscall.Unmount(w.Home, syscall.MNT_DETACH) })
	w.configure("")
	ballast := filepath.Join(w.Home, "ballast")
	fill := func() {
		t.Helper()
		if err := os.WriteFile(ballast, make([]byte, diskSize), 0o600); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("got %v, want a full disk", err)
		}
	}

	// No person is troubled for a sign-in that could not be kept.
	fill()
	rig.Contains(t, w.Expect(1, "login", "wiki").Stderr, "no space left")
	w.want(tally{})
	must(t, os.Remove(ballast))
	w.Must("login", "wiki")
	hosts := w.bridges(3)

	// No refresh is begun.
	w.age(expired)
	fill()
	w.each(hosts, refused("no space left", "check that the disk has room"))
	w.want(tally{Tabs: 1})
	must(t, os.Remove(ballast))
	w.recovers(hosts)
	w.want(tally{Tabs: 1, Refreshes: 1})

	// One that is under way is saved in the room that was set aside for it.
	rotated, release := w.holdReplies()
	w.age(due)
	old := w.storedRefreshToken()
	w.each(hosts, served)
	rotated()
	fill()
	release()
	rig.Eventually(t, "the new token is saved", func() bool { return w.storedRefreshToken() != old })
	w.each(hosts, served)
	w.want(tally{Tabs: 1, Refreshes: 2})

	// A logout needs no room.
	fill()
	w.Must("logout", "wiki")
	if got := w.grants(); len(got) > 0 {
		t.Errorf("got the record %s after the logout, want none", got[0].Name)
	}
}
