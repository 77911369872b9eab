package cli_test

import (
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mcpobo/mcpobo/cmd/internal/hosts"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// typing returns a terminal at which the answers have been typed.
func typing(t *testing.T, answers string) *os.File {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	check(err)
	t.Cleanup(func() { keyboard.Close() })
	check(unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0))
	n, err := unix.IoctlGetUint32(int(keyboard.Fd()), unix.TIOCGPTN)
	check(err)
	terminal, err := os.OpenFile(fmt.Sprintf("/dev/pts/%d", n), os.O_RDWR|unix.O_NOCTTY, 0)
	check(err)
	t.Cleanup(func() { terminal.Close() })
	_, err = keyboard.WriteString(answers)
	check(err)
	return terminal
}

func TestImportAsksBeforeEachStep(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		answers, want string
		code, copies  int
		command       string
	}{
		"no change": {"1\n\n", "nothing was changed", 1, 1, "npx"},
		"keep":      {"all\ny\n\n", "Kept:", 0, 1, rig.Binary()},
		"delete":    {"cursor\nyes\nY\n", "Delete them? [y/N]", 0, 0, rig.Binary()},
	} {
		t.Run(name, func(t *testing.T) {
			s := newMover(t)
			s.leaveSignIn(t, ".mcp-auth", "alice")
			cursor := newEditor(t, s.User, "cursor", hosts.User)
			cursor.write(serverTable(remoteEntry("wiki", "{}", s.server.URL)))

			r := s.Pipe(typing(t, test.answers), "import")
			rig.Contains(t, r.Stderr, "Which?", "Make this change? [y/N]", test.want)
			if got := cursor.entry("wiki").Command; r.Code != test.code || got != test.command {
				t.Errorf("got the command %q and %v\nwant %q and exit code %d", got, r, test.command, test.code)
			}
			s.wantPlainCopies(t, test.copies)
		})
	}
}
