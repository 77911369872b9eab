package main

import (
	"bytes"
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/mcpobo/mcpobo/auth/authtest"
)

// The contestants' names.
const (
	floor  = "floor"
	remote = "mcp-remote"
	mcpobo = "mcpobo"

	tenfold = " at ten times" // ends the name of one that is given more work
)

// programs holds the contestants' files.
type programs struct {
	floor, mcpobo string
	node, remote  string // empty if mcp-remote cannot run
}

// build builds the Go contestants into dir, as a release is built.
func build(ctx context.Context, dir string) (*programs, error) {
	const prefix = "github.com/mcpobo/mcpobo/cmd/"
	cmd := exec.CommandContext(ctx, "go", "build", "-trimpath", "-ldflags=-s -w", "-o", dir, prefix+"mcpobo", prefix+"bench/floor")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("building the contestants, which must be done within the repository: %w\n%s", err, out)
	}
	return &programs{floor: filepath.Join(dir, floor), mcpobo: filepath.Join(dir, mcpobo)}, nil
}

// findRemote looks for Node, and for the mcp-remote that the interop tests pin.
func (p *programs) findRemote(ctx context.Context) error {
	const testdata = "cmd/internal/interop/testdata"
	node, err := exec.LookPath("node")
	if err != nil {
		return errors.New("node is not on the PATH")
	}
	root, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}").Output()
	if err != nil {
		return fmt.Errorf("finding the repository: %w", err)
	}
	script := filepath.Join(strings.TrimSpace(string(root)), testdata, "node_modules/mcp-remote/dist/proxy.js")
	if _, err := os.Stat(script); err != nil {
		return errors.New("it is not installed; run npm ci --prefix " + testdata)
	}
	p.node, p.remote = node, script
	return nil
}

// A contestant is a bridge that is set up for one server.
type contestant struct {
	name, program, home string
	args, env           []string
	era                 string // that its host speaks
	polled              bool   // its input does not block, so Go needs no thread to read it
	server              *server
}

// contestants sets up, in scratch homes below dir, those that can reach s, and signs them in.
func (p *programs) contestants(ctx context.Context, s *server, dir string, env []string) ([]*contestant, error) {
	if s.tls {
		// Go reads the system's authorities besides, as it would for a real server.
		ca := filepath.Join(dir, "ca.pem")
		if err := os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.http.Certificate().Raw}), 0o600); err != nil {
			return nil, err
		}
		env = append(env, "SSL_CERT_FILE="+ca, "NODE_EXTRA_CA_CERTS="+ca)
	}
	if s.threads {
		env = append(env, "GOMAXPROCS="+strconv.Itoa(runtime.GOMAXPROCS(0)))
	}
	// The floor translates nothing, so its host speaks the server's era.
	all := []*contestant{
		{name: floor, program: p.floor, args: []string{s.http.URL + openPath}, era: s.serverEra},
		{name: mcpobo, program: p.mcpobo, args: []string{"bridge", "bench"}, era: s.hostEra},
	}
	if s.oneThread {
		all[0].env, all[0].polled = []string{"GOMAXPROCS=1"}, true
	}
	if p.remote != "" && s.withRemote {
		args := []string{p.remote, s.http.URL + guardedPath}
		if s.serverEra == modernEra {
			args = append(args, "--protocol", "auto")
		}
		all = append(all, &contestant{name: remote, program: p.node, args: args, era: s.hostEra})
	}
	for _, c := range all {
		c.name += s.suffix
		c.home, c.server = filepath.Join(dir, c.name), s
		c.env = slices.Concat([]string{
			"HOME=" + c.home, "MCPOBO_HOME=" + c.home, "MCPOBO_STORE=file",
			"PATH=" + os.Getenv("PATH"), "BROWSER=true", "DBUS_SESSION_BUS_ADDRESS=disabled:",
		}, env, c.env)
		if err := errors.Join(os.Mkdir(c.home, 0o700), os.WriteFile(filepath.Join(c.home, "config.yaml"), s.config(), 0o600)); err != nil {
			return nil, err
		}
		u := &user{ctx: ctx, page: regexp.MustCompile(`(` + regexp.QuoteMeta(s.provider.URL(authtest.Authorize)) + `\?\S+)\s`)}
		h, err := c.start(ctx, u)
		if err == nil {
			h.stop()
		}
		if u.browsing.Wait(); err != nil {
			return nil, fmt.Errorf("first start of %s: %w\n%s", c.name, errors.Join(err, u.err), &u.seen)
		}
	}
	return all, nil
}

// config returns mcpobo's config.yaml. The servers besides "bench" are never reached.
func (s *server) config() []byte {
	text := []byte("servers:\n")
	for i := 1; i < s.servers; i++ {
		text = fmt.Appendf(text, "  other%d:\n    url: %s/other/%d\n    scopes: [read, write]\n", i, s.http.URL, i)
	}
	return fmt.Appendf(text, "  bench:\n    url: %s\n", s.http.URL+guardedPath)
}

// A user reads a contestant's log, and approves the first sign-in page that it names.
type user struct {
	ctx      context.Context
	page     *regexp.Regexp // nil once it is opened
	seen     bytes.Buffer
	browsing sync.WaitGroup
	err      error
}

func (u *user) Write(p []byte) (int, error) {
	u.seen.Write(p)
	if u.page == nil {
		return len(p), nil
	}
	if m := u.page.FindStringSubmatch(u.seen.String()); m != nil {
		u.page = nil
		u.browsing.Go(func() { _, u.err = authtest.Browse(u.ctx, m[1]) })
	}
	return len(p), nil
}
