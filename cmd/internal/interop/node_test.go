//go:build interop && linux

package interop

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// node prepares a run of a script in testdata, with a scratch home.
func node(t testing.TB, script string, args ...string) *exec.Cmd {
	t.Helper()
	path, err := filepath.Abs(filepath.Join("testdata", script))
	must(t, err)
	if _, err := os.Stat(filepath.Join("testdata", "node_modules")); err != nil {
		t.Fatalf("%v; run npm ci in testdata", err)
	}
	return command(t, "node", append([]string{path}, args...)...)
}

// npmProgram prepares a run of a program that package.json installs.
func npmProgram(t testing.TB, name string, args ...string) *exec.Cmd {
	t.Helper()
	return node(t, filepath.Join("node_modules", ".bin", name), args...)
}

// command prepares a program that is killed, with its children, when the test ends.
func command(t testing.TB, name string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), 3*rig.Patience)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir = t.TempDir()
	cmd.Env = []string{
		"HOME=" + cmd.Dir, "PATH=" + os.Getenv("PATH"),
		"DBUS_SESSION_BUS_ADDRESS=disabled:", "DBUS_SYSTEM_BUS_ADDRESS=disabled:",
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	cmd.WaitDelay = 10 * time.Second
	return cmd
}

// output runs cmd to its end, which must be a success, and returns its standard output.
func output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\nstdout:\n%s\nstderr:\n%s", cmd.Args, err, stdout, &stderr)
	}
	return string(stdout)
}

// A process runs in the background until the test ends.
type process struct {
	rig.Buffer // what it has printed
	exited     chan struct{}
}

// start starts cmd. What it prints is kept, and shown if the test fails.
func start(t testing.TB, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{exited: make(chan struct{})}
	cmd.Stderr = p
	if cmd.Stdout == nil {
		cmd.Stdout = p
	}
	must(t, cmd.Start())
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // cmd.ProcessState tells
	}()
	t.Cleanup(func() {
		if !p.hasExited() {
			_ = cmd.Cancel() // it may be exiting
		}
		<-p.exited
		if t.Failed() {
			t.Logf("output of %v:\n%s", cmd.Args, p)
		}
	})
	return p
}

func (p *process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// await returns the first submatch of pattern in the output, once it is there.
func (p *process) await(t testing.TB, pattern string) string {
	t.Helper()
	re := regexp.MustCompile(pattern)
	rig.Eventually(t, "a process prints "+pattern, func() bool { return p.hasExited() || re.MatchString(p.String()) })
	match := re.FindStringSubmatch(p.String())
	if match == nil {
		t.Fatalf("a process ended without printing %s", pattern)
	}
	return match[1]
}
