// Package cli is mcpobo's command line. It wires the other packages together, and
// owns the terminal and the browser.
package cli

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
	"github.com/mcpobo/mcpobo/keychain"
)

const passphraseVariable = "MCPOBO_PASSPHRASE"

// Streams are the standard streams.
type Streams struct {
	In       io.Reader
	Out, Err io.Writer
}

// An app is one run of the program. The home, the config and the store are opened
// on first use, so that help and completion touch none of them.
type app struct {
	version string
	streams Streams

	in       *terminal.Input
	out, err *terminal.Output // results, and everything else
	log      *slog.Logger
	keys     pathKeys // kept out of err and the logs

	debug, silent bool
	started       bool // the command line has been accepted

	home   func() (string, error)
	config func() (*config.Config, error)
	store  func() (*keychain.Store, error)
}

func newApp(version string, streams Streams) *app {
	if version == "" {
		version = moduleVersion()
	}
	a := &app{
		version: version,
		streams: streams,
		in:      terminal.NewInput(streams.In),
		out:     terminal.NewOutput(streams.Out),
		err:     terminal.NewOutput(streams.Err),
		home:    sync.OnceValues(config.Home),
	}
	a.err.Redact = a.keys.elide
	a.log = slog.New(a.err.Handler(a))
	a.config = sync.OnceValues(func() (*config.Config, error) {
		home, err := a.home()
		if err != nil {
			return nil, err
		}
		return config.Load(home)
	})
	a.store = sync.OnceValues(a.openStore)
	return a
}

// moduleVersion returns the version that the Go tool stamped on the build.
func moduleVersion() string {
	info, ok := debug.ReadBuildInfo()
	if !ok || info.Main.Version == "" || info.Main.Version == "(devel)" {
		return "dev"
	}
	return strings.TrimPrefix(info.Main.Version, "v")
}

func (a *app) openStore() (*keychain.Store, error) {
	home, err := a.home()
	if err != nil {
		return nil, err
	}
	kind := strings.ToLower(strings.TrimSpace(os.Getenv("MCPOBO_STORE")))
	if kind != "" && kind != keychain.KindKeychain && kind != keychain.KindFile {
		return nil, usagef("MCPOBO_STORE is %q; set it to keychain or file", kind)
	}
	return keychain.Open(keychain.Options{
		Home:       home,
		Kind:       kind,
		Passphrase: os.Getenv(passphraseVariable),
		Notify:     func(message string) { a.log.Warn(message) },
	})
}

// Level implements [slog.Leveler].
func (a *app) Level() slog.Level {
	switch {
	case a.debug:
		return slog.LevelDebug
	case a.silent:
		return slog.LevelError
	}
	return slog.LevelInfo
}

// Main runs mcpobo with the arguments that follow its name, and returns its exit
// code. An empty version is taken from the build.
func Main(version string, args []string, streams Streams) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	// A broken pipe is to be an error, not a death in the middle of a refresh.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	a := newApp(version, streams)
	root, args := a.route(args)
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	return a.report(cmd, cmp.Or(err, a.out.Err()))
}

// route returns the commands that args may need, and args as they spell them.
// A bridge is started often and by the dozen, so it builds no other command.
func (a *app) route(args []string) (*cobra.Command, []string) {
	root := a.newRootCmd()
	first := cmp.Or(args[:min(1, len(args))]...)
	if first == "bridge" {
		root.AddCommand(a.newBridgeCmd(false))
		return root, args
	}
	if i := slices.IndexFunc(args, config.IsURL); i > 0 && namesMCPRemote(args[i-1]) && (i == 1 || strings.HasPrefix(first, "-")) {
		root.RunE = func(cmd *cobra.Command, _ []string) error {
			return a.refuse(cmd.Context(), usagef("%s and what precedes it were for npx; remove them, so that the URL comes first", args[i-1]))
		}
		return root, []string{}
	}
	if !config.IsURL(first) {
		all := a.newCommands()
		if cmd, _, _ := all.Find(args); cmd != all || !slices.ContainsFunc(args, config.IsURL) || !strings.HasPrefix(first, "-") {
			addBuiltins(all)
			return all, append([]string{}, args...)
		}
	}
	root.AddCommand(a.newBridgeCmd(true))
	return root, append([]string{"bridge"}, args...)
}

// namesMCPRemote reports whether word is that package, at any version.
func namesMCPRemote(word string) bool {
	name, _, _ := strings.Cut(word, "@")
	return name == "mcp-remote"
}
