// Demo shows mcpobo's main job from start to finish: one sign-in, then a tool
// call to each of three MCP servers, each with a token of its own.
//
// It starts an OpenID provider built on zitadel/oidc and three servers built on
// the MCP Go SDK, all on loopback, and drives the real mcpobo commands in a
// scratch home. It needs no browser and no keychain, and exits 0 only if every
// step worked.
//
// Usage:
//
//	go run ./cmd/demo [--keep] [--mcpobo PATH]
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/fatih/color"

	"github.com/mcpobo/mcpobo/auth/authtest"
)

// stepTimeout bounds each step but the build, so that a hang becomes a failure.
const stepTimeout = time.Minute

type options struct {
	keep   bool   // stay up, signed in, until interrupted
	mcpobo string // the binary to drive; empty builds one
}

func main() {
	var opts options
	flag.BoolVar(&opts.keep, "keep", false, "stay up, signed in, and print commands to try by hand")
	flag.StringVar(&opts.mcpobo, "mcpobo", "", "drive the binary at this `path` in place of building one")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var err error
	switch {
	case flag.NArg() == 0:
		err = run(ctx, opts, color.Output)
	case calledAsBrowser(flag.Args()):
		err = browse(ctx, flag.Arg(0))
	default:
		flag.Usage()
		os.Exit(2)
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, opts options, w io.Writer) error {
	out := &report{w: w}
	out.title("mcpobo: sign in once, and each server gets only its own token")

	ws, err := newWorkspace()
	if err != nil {
		return err
	}
	defer ws.remove()
	if opts.mcpobo == "" {
		out.note("Building mcpobo...")
		err = ws.build(ctx)
	} else {
		err = ws.use(opts.mcpobo)
	}
	if err != nil {
		return err
	}

	corp, err := startCompany()
	if err != nil {
		return err
	}
	defer corp.close()
	if err := ws.configure(corp); err != nil {
		return err
	}

	t := &tour{out: out, ws: ws, corp: corp}
	if err := t.run(ctx, opts.keep); err != nil {
		return err
	}
	if opts.keep {
		t.suggest()
		<-ctx.Done()
	}
	return nil
}

// calledAsBrowser reports whether mcpobo started this program as $BROWSER.
func calledAsBrowser(args []string) bool {
	return len(args) == 1 && strings.HasPrefix(args[0], "http://")
}

// browse stands in for the user: it opens the URL and submits the login page.
func browse(ctx context.Context, address string) error {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	page, err := authtest.Browse(ctx, address)
	if err != nil {
		return fmt.Errorf("signing in: %w", err)
	}
	if page.Status != http.StatusOK {
		return fmt.Errorf("signing in: %s answered %d: %q", page.URL.Path, page.Status, page.Body)
	}
	return nil
}
