//go:build interop && linux

package interop

import (
	"context"
	"encoding/json"
	"flag"
	"net/http"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

var shots = flag.String("shots", "", "save pictures of mcpobo's pages in this `folder`, an absolute path")

// A company is oidc-provider and two MCP servers that it protects.
type company struct {
	Issuer, Wiki, Billing string
	Secret                string // of each confidential client

	t    *testing.T
	told int // how many events have been checked
}

// startCompany runs testdata/company.js with the given flags.
func startCompany(t *testing.T, flags ...string) *company {
	c := &company{t: t}
	ready := start(t, node(t, "company.js", flags...)).await(t, `ready (\{.*\})\n`)
	must(t, json.Unmarshal([]byte(ready), c))
	return c
}

// wantEvents checks what has happened since the last check. Timing decides how often
// a device polls and how many requests meet a new nonce, so those are not counted.
func (c *company) wantEvents(want ...string) {
	c.t.Helper()
	resp, err := http.Get(c.Issuer + "/events")
	must(c.t, err)
	defer resp.Body.Close()
	var all []string
	must(c.t, json.NewDecoder(resp.Body).Decode(&all))
	got := slices.DeleteFunc(slices.Clone(all[c.told:]), func(e string) bool { return e == "device_code: authorization_pending" })
	c.told = len(all)
	if got = slices.CompactFunc(got, func(a, b string) bool { return a == serverNonce && b == serverNonce }); !slices.Equal(got, want) {
		c.t.Errorf("got events %q, want %q", got, want)
	}
}

// Events of company.js that many tests want.
const (
	registered  = "registered"
	pkce        = "code for PKCE S256"
	serverNonce = "server: use_dpop_nonce"
)

// alice is a user whose browser is Chromium.
type alice struct {
	*rig.User
	t    *testing.T
	tabs chan string
}

func newAlice(t *testing.T) *alice {
	a := &alice{User: rig.NewUser(t), t: t, tabs: make(chan string)}
	a.Browser.OnOpen(func(ctx context.Context, address string) {
		select {
		case a.tabs <- address:
		case <-ctx.Done():
		}
	})
	return a
}

// browse works through the next tab that mcpobo opens, with the given flags of
// testdata/browse.js, and returns the text of the pages.
func (a *alice) browse(flags ...string) string {
	a.t.Helper()
	chromium, err := exec.LookPath("chromium")
	must(a.t, err)
	select {
	case address := <-a.tabs:
		return output(a.t, node(a.t, "browse.js", append(flags, "--chromium", chromium, "--shots", *shots, address)...))
	case <-time.After(rig.Patience):
		a.t.Fatal("got no tab")
		return ""
	}
}

// A login is a run of "mcpobo login" that waits for the browser.
type login struct {
	*process
	cmd *exec.Cmd
}

func (a *alice) startLogin(args ...string) login {
	cmd := a.Command(append([]string{"login"}, args...)...)
	return login{start(a.t, cmd), cmd}
}

// finish wants the given exit code, and returns the output.
func (l login) finish(t *testing.T, want int) string {
	t.Helper()
	rig.Eventually(t, "login ends", l.hasExited)
	if got := l.cmd.ProcessState.ExitCode(); got != want {
		t.Fatalf("got exit code %d from login, want %d", got, want)
	}
	return l.String()
}

// login signs in, and agrees to everything.
func (a *alice) login(target string) {
	a.t.Helper()
	l := a.startLogin(target)
	rig.Contains(a.t, a.browse(), "You are signed in")
	rig.Contains(a.t, l.finish(a.t, 0), "Signed in to "+target)
}

// wantCaller starts a new bridge to server, and checks who the server says is calling.
func wantCaller(t *testing.T, u *rig.User, server, want string) {
	t.Helper()
	h := u.Start("bridge", server)
	must(t, h.Initialize())
	wantWhoami(t, h, want)
	h.Close()
}

func wantWhoami(t *testing.T, h *rig.Host, want string) {
	t.Helper()
	result, err := h.Call("whoami", "{}")
	must(t, err)
	rig.Contains(t, result, `"`+want+`"`)
}
