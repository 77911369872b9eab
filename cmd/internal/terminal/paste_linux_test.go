package terminal

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// openTerminal returns the person's end of a new terminal, and the program's.
func openTerminal(t *testing.T) (person, program *os.File) {
	t.Helper()
	person, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { person.Close() })
	n, err := unix.IoctlGetInt(int(person.Fd()), unix.TIOCGPTN)
	if err = errors.Join(err, unix.IoctlSetPointerInt(int(person.Fd()), unix.TIOCSPTLCK, 0)); err != nil {
		t.Fatal(err)
	}
	if program, err = os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|unix.O_NOCTTY, 0); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { program.Close() })
	return person, program
}

func TestALongAddressCanBePasted(t *testing.T) {
	person, program := openTerminal(t)
	in := NewInput(program)
	lines := in.Lines()
	typed := func(keys, want string) {
		t.Helper()
		if _, err := io.WriteString(person, keys+"\r"); err != nil {
			t.Fatal(err)
		}
		if got := <-lines; got != want {
			t.Errorf("got %d bytes (%.20q), want %d", len(got), got, len(want))
		}
	}
	restore := in.AllowLongLines()
	address := strings.Repeat("x", 6000)
	typed(address, address)
	restore()
	typed("n\x7fy", "y")
}
