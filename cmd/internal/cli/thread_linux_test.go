package cli_test

import (
	"bufio"
	"fmt"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// socketPair returns a host's end, and a blocking end for its child, as Node makes them.
func socketPair(t *testing.T) (host, child *os.File) {
	t.Helper()
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err == nil {
		err = unix.SetNonblock(fds[0], true)
	}
	if err != nil {
		t.Fatal(err)
	}
	host, child = os.NewFile(uintptr(fds[0]), "host"), os.NewFile(uintptr(fds[1]), "child")
	t.Cleanup(func() { _, _ = host.Close(), child.Close() })
	if err := host.SetDeadline(time.Now().Add(rig.Patience)); err != nil {
		t.Fatal(err)
	}
	return host, child
}

func TestBridgePollsOnlyAnInputOfItsOwnAndRestoresIt(t *testing.T) {
	t.Parallel()
	for name, shared := range map[string]bool{"two sockets": false, "one socket for both": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			requests, stdin := socketPair(t)
			replies, stdout := requests, stdin
			if !shared {
				replies, stdout = socketPair(t)
			}
			wantNonblocking := func(when string, want bool) {
				t.Helper()
				flags, err := unix.FcntlInt(stdin.Fd(), unix.F_GETFL, 0)
				if got := flags&unix.O_NONBLOCK != 0; err != nil || got != want {
					t.Errorf("%s: got non-blocking %t and %v, want %t", when, got, err, want)
				}
			}
			cmd := newScene(t, authtest.Options{}).Command("bridge", "wiki")
			cmd.Stdin, cmd.Stdout = stdin, stdout
			if err := cmd.Start(); err != nil {
				t.Fatal(err)
			}
			fmt.Fprintln(requests, `{"jsonrpc":"2.0","id":1,"method":"ping"}`)
			reply, _ := bufio.NewReader(replies).ReadString('\n') // its content tells
			rig.Contains(t, reply, `"result":{}`)
			wantNonblocking("while it runs", !shared)

			requests.Close()
			if err := cmd.Wait(); err != nil {
				t.Fatal(err)
			}
			wantNonblocking("after it exits", false)
		})
	}
}
