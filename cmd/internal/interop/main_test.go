//go:build interop && linux

// Package interop tests mcpobo against software that others wrote: the official
// conformance suite, server-everything, the MCP Inspector, oidc-provider,
// Chromium and gnome-keyring.
//
// It needs Linux, Node 22, chromium, dbus-daemon and gnome-keyring-daemon:
//
//	npm ci --prefix cmd/internal/interop/testdata
//	go test -tags interop ./cmd/internal/interop
//
// Some of those programs listen on every interface, and one fetches any URL that
// it is given, so the tests run in a network namespace that has only loopback.
package interop

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// isolatedVariable is set in the copy of the tests that runs in the namespace.
const isolatedVariable = "INTEROP_ISOLATED"

func TestMain(m *testing.M) {
	var err error
	switch {
	case !strings.HasSuffix(filepath.Base(os.Args[0]), ".test"):
		rig.Main(m) // as mcpobo, or as the browser
	case len(os.Args) == 4 && os.Args[1] == handOverCommand:
		err = handOver(os.Args[2], os.Args[3])
	case os.Getenv(isolatedVariable) == "":
		err = runIsolated()
	default:
		if err = raiseLoopback(); err == nil {
			rig.Main(m)
		}
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "interop:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

// runIsolated runs these tests again, in a new network namespace.
func runIsolated() error {
	runtime.LockOSThread() // Pdeathsig follows the thread
	cmd := exec.Command(os.Args[0], os.Args[1:]...)
	cmd.Env = append(os.Environ(), isolatedVariable+"=1")
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("making a network namespace, which needs root or user namespaces: %w", err)
	}
	return cmd.Wait()
}

// raiseLoopback turns loopback on, once it is sure that no other interface is.
func raiseLoopback() error {
	interfaces, err := net.Interfaces()
	if err != nil {
		return err
	}
	for _, i := range interfaces {
		if i.Flags&(net.FlagUp|net.FlagLoopback) == net.FlagUp {
			return errors.New("not isolated: " + i.Name + " is up")
		}
	}
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_UP)
	return unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
