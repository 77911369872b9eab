package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/hosts"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

type installOptions struct {
	hostOptions
	name  string
	force bool
}

func (a *app) newInstallCmd() *cobra.Command {
	var opts installOptions
	cmd := &cobra.Command{
		Use:   "install SERVER...",
		Short: "Add servers to an editor or agent",
		Long: `Add an entry that runs "mcpobo bridge SERVER" to a host's file. The rest of the
file stays as it is, and a backup is made. No secret is written there.

A URL is first added to mcpobo's config, under a name taken from its domain.
With no --host, install offers the hosts that it finds.`,
		Example: `  mcpobo install linear --host claude-desktop
  mcpobo install https://mcp.linear.app/mcp --host cursor,codex
  mcpobo install wiki billing --host vscode --scope project --dry-run`,
		Args:              wantArgs(1, -1),
		ValidArgsFunction: a.completeNames(-1, config.Server),
		RunE:              func(cmd *cobra.Command, args []string) error { return a.install(cmd.Context(), args, opts) },
	}
	opts.bind(cmd, hosts.User)
	cmd.Flags().StringVar(&opts.name, "name", "", "the entry's name, in place of the server's")
	cmd.Flags().BoolVar(&opts.force, "force", false, "replace an entry of that name that does not run mcpobo")
	return cmd
}

func (a *app) install(ctx context.Context, args []string, opts installOptions) error {
	if opts.name != "" && len(args) > 1 {
		return usagef("--name fits one server; install the others separately")
	}
	if opts.name != slug(opts.name) {
		return usagef("not every host accepts that name; use up to 64 letters and digits, with single dashes between words")
	}
	in, err := a.newInstaller()
	if err != nil {
		return err
	}
	targets, unlisted, err := a.serversToInstall(args, opts.name)
	if err != nil {
		return err
	}
	opts.scope = cmp.Or(opts.scope, string(hosts.User))
	files, err := a.hostFiles(ctx, in.sys, opts.hostOptions, hosts.Detect)
	if err != nil {
		return err
	}
	for _, t := range unlisted {
		if opts.dryRun {
			a.out.Printf("Would add %s to mcpobo's config as %s\n", displayURL(t.Settings.URL), terminal.Bold.Of(t.Name))
			continue
		}
		if err := config.Add(ctx, in.home, config.Server, t.Name, config.Settings{URL: t.Settings.URL}); err != nil {
			return err
		}
		a.out.Printf("%s Added %s to mcpobo's config as %s\n", terminal.Tick(), displayURL(t.Settings.URL), terminal.Bold.Of(t.Name))
	}
	err = forEach(ctx, a, files, func(file hosts.File) error { return a.installIn(ctx, in, file, targets, opts) })
	if err == nil && !opts.dryRun {
		a.suggestLogin(targets)
	}
	return err
}

// serversToInstall returns the servers that args stand for, each with a name, and
// those among them that the config lacks.
func (a *app) serversToInstall(args []string, name string) (all, unlisted []*config.Target, err error) {
	cfg, err := a.config()
	if err != nil {
		return nil, nil, err
	}
	var names []string
	for i, arg := range args {
		if slices.Contains(args[:i], arg) {
			continue
		}
		whole, err := a.whole(arg)
		if err != nil {
			return nil, nil, err
		}
		t, err := cfg.LookupServer(whole, nil)
		if err != nil {
			return nil, nil, err
		}
		if t.Name == "" {
			if slices.ContainsFunc(cfg.List(config.Server), func(e config.Entry) bool { return sameAddress(e.Settings.URL, t.Settings.URL) }) {
				return nil, nil, hintedError{usagef("several servers have that address; give the name of one"), "mcpobo status"}
			}
			t.Name = freeName(cfg, cmp.Or(name, nameForURL(t.Settings.URL)), names)
			unlisted = append(unlisted, t)
		}
		if !slices.Contains(names, t.Name) {
			all, names = append(all, t), append(names, t.Name)
		}
	}
	return all, unlisted, nil
}

func (a *app) installIn(ctx context.Context, in *installer, file hosts.File, targets []*config.Target, opts installOptions) error {
	type outcome struct {
		target   *config.Target
		entry    hosts.Entry
		stranded []string
		err      error
	}
	var outcomes []outcome
	edit, err := editHostFile(file, opts.dryRun, func(c *hosts.Config, plan *hosts.Plan) {
		outcomes, plan.Force = nil, opts.force
		for _, t := range targets {
			o := outcome{target: t}
			old := entryFor(c, t.Name, opts.name)
			o.entry, o.stranded = in.entry(file.Host, hosts.Entry{Name: old.Name}, t)
			o.stranded = slices.DeleteFunc(o.stranded, func(name string) bool { return old.Env[name] != "" })
			if slices.ContainsFunc(outcomes, func(other outcome) bool { return other.entry.Name == old.Name }) {
				o.err = usagef("%s would take the entry %q from another server; install it with --name", t.Name, old.Name)
			} else {
				o.err = explainForeign(file, plan.Set(o.entry), "add --force to replace it, or choose another --name")
			}
			outcomes = append(outcomes, o)
		}
	})
	if err != nil {
		return err
	}
	err = forEach(ctx, a, outcomes, func(o outcome) error {
		switch name := terminal.Bold.Of(o.entry.Name); {
		case o.err != nil:
			return o.err
		case !edit.Changed():
			a.out.Printf("%s %s is already installed in %s\n", terminal.Tick(), name, place(file))
		case !opts.dryRun:
			a.out.Printf("%s Installed %s in %s\n", terminal.Tick(), name, place(file))
		}
		a.warnStranded(file.Host, o.target, o.stranded)
		return nil
	})
	a.reportEdit(file, edit, opts.dryRun)
	return err
}

// entryFor returns the entry to write for a server, which has only a name unless it
// runs mcpobo already. Without a name given, one that serves it keeps its own.
func entryFor(c *hosts.Config, server, name string) hosts.Entry {
	i := slices.IndexFunc(c.Entries, func(e hosts.Entry) bool { return name == "" && bridges(e, server) })
	name = cmp.Or(name, slug(server))
	if j := slices.IndexFunc(c.Entries, func(e hosts.Entry) bool { return e.Name == name }); j >= 0 && (i < 0 || bridges(c.Entries[j], server)) {
		if runsMcpobo(c.Entries[j]) {
			i = j
		}
	}
	if i < 0 {
		return hosts.Entry{Name: name}
	}
	return c.Entries[i]
}

// explainForeign adds the remedy to an error about an entry that is someone else's.
func explainForeign(file hosts.File, err error, remedy string) error {
	foreign, ok := errors.AsType[*hosts.ForeignError](err)
	switch {
	case !ok:
		return err
	case runsMCPRemote(foreign.Entry):
		return hintedError{
			fmt.Errorf("%w, but mcp-remote; import it to keep its sign-in, or %s", err, remedy),
			"mcpobo import " + hostFlags(file.Host, file.Scope),
		}
	}
	return fmt.Errorf("%w; %s", err, remedy)
}

// suggestLogin names the servers that may open the browser when a host starts them.
func (a *app) suggestLogin(targets []*config.Target) {
	var names []string
	for _, t := range targets {
		l, err := a.newLink(t, linkOptions{readOnly: true})
		if err != nil {
			continue // the bridge and doctor report it
		}
		if state := l.source.Status().State; (state == auth.StateSignedOut || state == auth.StateExpired) && !slices.Contains(names, t.Name) {
			names = append(names, t.Name)
		}
		_ = l.close() // nothing was changed
	}
	if len(names) > 0 {
		a.out.Printf("Sign in now, or when the server first asks: %s\n", terminal.Bold.Of("mcpobo login "+strings.Join(names, " ")))
	}
}
