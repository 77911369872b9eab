package cli

import (
	"cmp"
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/hosts"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

type uninstallOptions struct {
	hostOptions
	force bool
}

func (a *app) newUninstallCmd() *cobra.Command {
	var opts uninstallOptions
	cmd := &cobra.Command{
		Use:   "uninstall SERVER...",
		Short: "Take servers out of an editor or agent",
		Long: `Remove a host's entries for a server, or the entry of that name. The server stays
in mcpobo's config and stays signed in: see "mcpobo remove" and "mcpobo logout".

With no --host, uninstall offers the hosts that have such an entry.`,
		Example: `  mcpobo uninstall linear --host claude-desktop
  mcpobo uninstall wiki --host vscode --scope project --dry-run`,
		Args:              wantArgs(1, -1),
		ValidArgsFunction: a.completeNames(-1, config.Server),
		RunE:              func(cmd *cobra.Command, args []string) error { return a.uninstall(cmd.Context(), args, opts) },
	}
	opts.bind(cmd, hosts.User)
	cmd.Flags().BoolVar(&opts.force, "force", false, "remove an entry of that name that does not run mcpobo")
	return cmd
}

func (a *app) uninstall(ctx context.Context, args []string, opts uninstallOptions) error {
	sys, err := hosts.CurrentSystem()
	if err != nil {
		return err
	}
	opts.scope = cmp.Or(opts.scope, string(hosts.User))
	files, err := a.hostFiles(ctx, sys, opts.hostOptions, func(sys hosts.System) []hosts.Host {
		return hostsWith(sys, a.entryMatcher(args...))
	})
	if err != nil {
		return err
	}
	return forEach(ctx, a, files, func(file hosts.File) error { return a.uninstallFrom(ctx, sys, file, args, opts) })
}

// entryMatcher returns a test for the entries that args stand for. It needs no
// config, since an entry outlives its server.
func (a *app) entryMatcher(args ...string) func(hosts.Entry) bool {
	servers := slices.Clone(args)
	if cfg, err := a.config(); err == nil {
		for _, arg := range args {
			whole, _ := a.whole(arg) // one that is unknown matches nothing
			if t, err := cfg.LookupServer(whole, nil); err == nil {
				servers = append(servers, t.String())
			}
		}
	}
	return func(e hosts.Entry) bool {
		return slices.Contains(args, e.Name) || slices.ContainsFunc(servers, func(server string) bool { return bridges(e, server) })
	}
}

func (a *app) uninstallFrom(ctx context.Context, sys hosts.System, file hosts.File, args []string, opts uninstallOptions) error {
	type outcome struct {
		name string
		err  error
	}
	var outcomes []outcome
	var absent []string
	matches := a.entryMatcher(args...)
	edit, err := editHostFile(file, opts.dryRun, func(c *hosts.Config, plan *hosts.Plan) {
		outcomes, plan.Force = nil, opts.force
		absent = slices.DeleteFunc(slices.Clone(args), func(arg string) bool { return slices.ContainsFunc(c.Entries, a.entryMatcher(arg)) })
		for _, e := range c.Entries {
			if matches(e) {
				outcomes = append(outcomes, outcome{e.Name, explainForeign(file, plan.Remove(e.Name), "add --force to remove it")})
			}
		}
	})
	if err != nil {
		return err
	}
	for _, arg := range absent {
		a.out.Printf("%s is not installed in %s\n", terminal.Bold.Of(displayURL(arg)), place(file))
		for _, scope := range scopesWith(sys, file.Host, a.entryMatcher(arg)) {
			a.out.Printf("  It is in the %s scope; for that, use --scope %s\n", string(scope), string(scope))
		}
	}
	err = forEach(ctx, a, outcomes, func(o outcome) error {
		if o.err == nil && !opts.dryRun {
			a.out.Printf("%s Removed %s from %s\n", terminal.Tick(), terminal.Bold.Of(o.name), place(file))
		}
		return o.err
	})
	a.reportEdit(file, edit, opts.dryRun)
	return err
}
