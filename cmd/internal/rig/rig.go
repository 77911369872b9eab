// Package rig lets tests use mcpobo as people do: as real processes, in a scratch
// home, with a stand-in for the browser and one for the host.
package rig

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/cmd/internal/cli"
)

// Patience bounds every wait. It only keeps a broken test from hanging.
const Patience = 2 * time.Minute

// binVariable names, for the whole test binary, the folder with its other selves.
const binVariable = "RIG_BIN"

// Main is the body of TestMain. Under other names the test binary is mcpobo
// itself and the browser, so the race detector covers them and nothing is built.
func Main(m *testing.M) {
	switch strings.TrimSuffix(filepath.Base(os.Args[0]), ".exe") {
	case "mcpobo":
		os.Exit(cli.Main("0.0.0-test", os.Args[1:], cli.Streams{In: os.Stdin, Out: os.Stdout, Err: os.Stderr}))
	case browserName:
		os.Exit(browserMain(os.Args[1:]))
	}
	bin, err := os.MkdirTemp("", "mcpobo-rig-")
	if err == nil {
		err = errors.Join(installSelf(bin, "mcpobo"), installSelf(bin, browserName), os.Setenv(binVariable, bin))
	}
	code := 1
	if err != nil {
		fmt.Fprintln(os.Stderr, "rig:", err)
	} else {
		code = m.Run()
	}
	os.RemoveAll(bin)
	os.Exit(code)
}

func program(dir, name string) string {
	if runtime.GOOS == "windows" {
		name += ".exe"
	}
	return filepath.Join(dir, name)
}

func installSelf(dir, name string) error {
	self, err := os.Executable()
	if err != nil || os.Link(self, program(dir, name)) == nil {
		return err
	}
	data, err := os.ReadFile(self)
	if err != nil {
		return err
	}
	return os.WriteFile(program(dir, name), data, 0o755)
}

// Binary returns the path of the program that is mcpobo.
func Binary() string { return program(os.Getenv(binVariable), "mcpobo") }

// A User is someone with a home folder and a browser of their own, and with
// secrets in the file store.
type User struct {
	Dir     string   // HOME, and the working folder
	Home    string   // MCPOBO_HOME
	Env     []string // of each process; later entries win
	Browser *Browser

	t testing.TB
}

// NewUser returns a user who has never run mcpobo.
func NewUser(t testing.TB) *User {
	t.Helper()
	dir := t.TempDir()
	u := &User{Dir: dir, Home: filepath.Join(dir, "mcpobo-home"), Browser: newBrowser(t), t: t}
	u.Env = []string{
		"HOME=" + dir,
		"USERPROFILE=" + dir,
		"APPDATA=" + filepath.Join(dir, "AppData", "Roaming"),
		"LOCALAPPDATA=" + filepath.Join(dir, "AppData", "Local"),
		"SYSTEMROOT=" + os.Getenv("SYSTEMROOT"),
		"PATH=" + os.Getenv(binVariable) + string(os.PathListSeparator) + os.Getenv("PATH"),
		"MCPOBO_HOME=" + u.Home,
		"MCPOBO_STORE=file",
		"BROWSER=" + browserName + " " + u.Browser.server.URL,
		"GORACE=atexit_sleep_ms=0 halt_on_error=1",
	}
	return u
}

// Configure writes the user's config.yaml, formatted as by [fmt.Sprintf].
func (u *User) Configure(format string, args ...any) {
	u.t.Helper()
	u.WriteFile(filepath.Join(u.Home, "config.yaml"), fmt.Sprintf(format, args...))
}

// WriteFile writes a file, making its folder. A relative path starts at Dir.
// It returns the absolute path.
func (u *User) WriteFile(path, content string) string {
	u.t.Helper()
	if !filepath.IsAbs(path) {
		path = filepath.Join(u.Dir, path)
	}
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(content), 0o600)); err != nil {
		u.t.Fatal(err)
	}
	return path
}

// Command prepares a run of mcpobo, which is killed when the test ends.
func (u *User) Command(args ...string) *exec.Cmd {
	ctx, cancel := context.WithCancel(context.Background())
	u.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, Binary(), args...)
	cmd.Dir, cmd.Env, cmd.WaitDelay = u.Dir, u.Env, 10*time.Second
	return cmd
}

// A Result is how a command ended.
type Result struct {
	Stdout, Stderr string
	Code           int
}

func (r Result) String() string {
	return fmt.Sprintf("exit code %d\nstdout:\n%s\nstderr:\n%s", r.Code, r.Stdout, r.Stderr)
}

// Run runs mcpobo to its end, with no input. It is safe for concurrent use.
func (u *User) Run(args ...string) Result { return u.Pipe(nil, args...) }

// Pipe is [User.Run] with standard input.
func (u *User) Pipe(stdin io.Reader, args ...string) Result {
	var stdout, stderr bytes.Buffer
	cmd := u.Command(args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, &stdout, &stderr
	if err := cmd.Start(); err != nil {
		return Result{Stderr: err.Error(), Code: -1}
	}
	defer time.AfterFunc(Patience, func() { _ = cmd.Process.Kill() }).Stop()
	_ = cmd.Wait() // the exit code tells
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Must runs mcpobo, and ends the test unless it exits with code 0.
func (u *User) Must(args ...string) Result {
	u.t.Helper()
	return u.Expect(0, args...)
}

// Expect runs mcpobo, and ends the test unless it exits with the given code.
func (u *User) Expect(code int, args ...string) Result {
	u.t.Helper()
	r := u.Run(args...)
	if r.Code != code {
		u.t.Fatalf("mcpobo %s: got %v\nwant exit code %d", strings.Join(args, " "), r, code)
	}
	return r
}

// Contains fails the test unless text holds each of the wanted parts.
func Contains(t testing.TB, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("got:\n%s\nwant it to contain %q", text, want)
		}
	}
}

// Eventually waits for something that another process does and does not announce.
func Eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !happened(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
