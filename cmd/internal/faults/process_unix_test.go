//go:build unix

package faults

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// A piped is a bridge whose standard streams stay open whatever becomes of its parent.
type piped struct {
	cmd     *exec.Cmd
	in, out *os.File
	lines   *bufio.Reader
	exited  chan struct{}
}

// pipe starts a bridge, perhaps as the child of a shell, and has it serve a call.
func (w *world) pipe(viaShell bool) *piped {
	p := &piped{cmd: w.Command("bridge", "wiki"), exited: make(chan struct{})}
	if viaShell {
		// The second command keeps the shell from becoming the bridge.
		p.cmd.Path, p.cmd.Args = "/bin/sh", append([]string{"sh", "-c", `"$0" "$@"; exit`}, p.cmd.Args...)
	}
	pipe := func() (r, wr *os.File) {
		r, wr, err := os.Pipe()
		must(w.t, err)
		w.t.Cleanup(func() { r.Close(); wr.Close() })
		return r, wr
	}
	stdin, in := pipe()
	out, stdout := pipe()
	log, stderr := pipe()
	p.in, p.out, p.lines = in, out, bufio.NewReader(out)
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = stdin, stdout, stderr
	must(w.t, p.cmd.Start())
	for _, theirs := range []*os.File{stdin, stdout, stderr} {
		theirs.Close()
	}
	go func() {
		defer close(p.exited)
		_, _ = io.Copy(io.Discard, log) // ends when the last process that has it does
		_ = p.cmd.Wait()
	}()

	must(w.t, out.SetReadDeadline(time.Now().Add(rig.Patience)))
	p.ask(w.t, `"method":"initialize","params":{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"pipe","version":"1"}}`)
	fmt.Fprintln(in, `{"jsonrpc":"2.0","method":"notifications/initialized"}`)
	p.whoami(w.t)
	return p
}

// ask sends a request and returns its reply.
func (p *piped) ask(t *testing.T, members string) string {
	t.Helper()
	fmt.Fprintf(p.in, `{"jsonrpc":"2.0","id":"asked",%s}`+"\n", members)
	for {
		line, err := p.lines.ReadString('\n')
		if must(t, err); strings.Contains(line, `"asked"`) {
			return line
		}
	}
}

func (p *piped) whoami(t *testing.T) {
	t.Helper()
	rig.Contains(t, p.ask(t, `"method":"tools/call","params":{"name":"whoami","arguments":{}}`), "alice")
}

// P3: however the host goes, the bridge exits, but not before it has saved a
// refresh that is under way.
func TestBridgeOutlivesItsHostOnlyToSave(t *testing.T) {
	t.Parallel()
	signal := func(s os.Signal) func(*piped) error {
		return func(p *piped) error { return p.cmd.Process.Signal(s) }
	}
	for name, test := range map[string]struct {
		end      func(*piped) error
		viaShell bool
	}{
		"end of input": {end: func(p *piped) error { return p.in.Close() }},
		"broken pipe": {end: func(p *piped) error {
			// A process that another test is just starting may hold the pipe open for
			// a moment, so one reply is not sure to find it broken.
			go func() { // ends when the bridge or the test does
				for id := 1; ; id++ {
					if _, err := fmt.Fprintf(p.in, `{"jsonrpc":"2.0","id":%d,"method":"ping"}`+"\n", id); err != nil {
						return
					}
					time.Sleep(50 * time.Millisecond)
				}
			}()
			return p.out.Close()
		}},
		"SIGINT":          {end: signal(syscall.SIGINT)},
		"SIGTERM":         {end: signal(syscall.SIGTERM)},
		"SIGHUP":          {end: signal(syscall.SIGHUP)},
		"death of parent": {end: signal(syscall.SIGKILL), viaShell: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := signedIn(t)
			p := w.pipe(test.viaShell)
			rotated, release := w.holdReplies()
			w.age(due)
			p.whoami(t)
			rotated()

			earlier := len(w.server.Requests(authtest.Protected))
			must(t, test.end(p))
			// The reply comes once the bridge is leaving, which it shows by ending its
			// session, unless it is so starved that it gives that up.
			givenUp := time.Now().Add(10 * time.Second)
			rig.Eventually(t, "the bridge is leaving", func() bool {
				return time.Now().After(givenUp) || slices.ContainsFunc(w.server.Requests(authtest.Protected)[earlier:], func(r authtest.Request) bool {
					return r.Method == http.MethodDelete
				})
			})
			release()
			select {
			case <-p.exited:
			case <-time.After(rig.Patience):
				t.Fatal("the bridge did not exit")
			}
			w.wantSignInKept()
		})
	}
}

func signalAll(s os.Signal) func(*rig.Host) error {
	return func(h *rig.Host) error { return h.Cmd.Process.Signal(s) }
}

// F3: the processes stand still while their token expires, and wake all at once.
func TestNextCallWorksAfterASleep(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.bridges(size(4, 32))
	w.provider.SetLifetime(shortLife)
	w.Must("token", "refresh", "wiki")
	w.each(hosts, served)
	w.each(hosts, signalAll(syscall.SIGSTOP))
	w.provider.SetLifetime(time.Hour)
	rig.Eventually(t, "the short tokens have expired", func() bool {
		return !slices.ContainsFunc(w.provider.Secrets(), func(token string) bool {
			claims, active := w.provider.Inspect(token)
			return active && claims.Expiry.Sub(claims.IssuedAt) == shortLife
		})
	})
	w.each(hosts, signalAll(syscall.SIGCONT))
	w.each(hosts, served)
	w.wantSignInKept()
}

// A process that is frozen with the lock must keep it, or its token is spent twice.
func TestSleepInMidRefreshLosesNothing(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.bridges(4)
	sleeper, others := hosts[:1], hosts[1:]
	rotated, release := w.holdReplies()
	w.age(due)
	w.each(sleeper, served)
	rotated()
	w.each(sleeper, signalAll(syscall.SIGSTOP))
	release()

	w.each(others, served)
	w.each(sleeper, signalAll(syscall.SIGCONT))
	w.provider.Intercept()
	w.wantSignInKept()
	w.each(hosts, served)
}
