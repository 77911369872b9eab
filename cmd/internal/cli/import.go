package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/hosts"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

type importOptions struct {
	hostOptions
	yes, keepFiles, noSignIns bool
}

func (a *app) newImportCmd() *cobra.Command {
	var opts importOptions
	cmd := &cobra.Command{
		Use:   "import",
		Short: "Take over a host's mcp-remote entries and their sign-ins",
		Long: `Turn each entry that runs mcp-remote into a server in mcpobo's config and an entry
that runs mcpobo. Its secrets and its stored sign-in move to the keychain, so
nobody signs in again. Quit the host first.

Import shows the change and asks before it makes it, then offers to delete
mcp-remote's plain-text files. With no --scope it reads the user's entries and
those of the project in this folder.`,
		Example: `  mcpobo import --host claude-desktop
  mcpobo import --host cursor --dry-run
  mcpobo import --host cursor,vscode --yes`,
		Args: wantArgs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error { return a.importEntries(cmd.Context(), opts) },
	}
	opts.bind(cmd, "")
	cmd.Flags().BoolVarP(&opts.yes, "yes", "y", false, "make the change, and delete the plain-text files, without asking")
	cmd.Flags().BoolVar(&opts.keepFiles, "keep-files", false, "do not delete mcp-remote's plain-text files")
	cmd.Flags().BoolVar(&opts.noSignIns, "no-sign-ins", false, "leave the stored sign-ins behind; needs no network")
	return cmd
}

// An importer is one run of import.
type importer struct {
	*planner
	opts    importOptions
	adopted []string         // the plain-text files of the sign-ins that are now stored
	spent   []string         // those among them whose entries now run mcpobo
	signIns []*config.Target // the servers that may need a sign-in
}

func (a *app) importEntries(ctx context.Context, opts importOptions) error {
	in, err := a.newInstaller()
	if err != nil {
		return err
	}
	files, err := a.hostFiles(ctx, in.sys, opts.hostOptions, func(sys hosts.System) []hosts.Host { return hostsWith(sys, runsMCPRemote) })
	if err != nil {
		return err
	}
	p, err := a.newPlanner(in)
	if err != nil {
		return err
	}
	im := &importer{planner: p, opts: opts}

	var batches [][]*migration // one for each file
	previewErr := forEach(ctx, a, files, func(file hosts.File) error {
		batch, err := im.preview(ctx, file)
		if len(batch) > 0 {
			batches = append(batches, batch)
		}
		return err
	})
	if len(batches) == 0 && previewErr == nil {
		a.out.Printf("Nothing to import: no entry runs mcp-remote directly\n")
	}
	if len(batches) == 0 || opts.dryRun {
		return previewErr
	}
	if !opts.yes && !a.in.Interactive() {
		return usagef("there is no terminal in which to confirm that; add --yes")
	}
	if ok, err := im.confirm(ctx, "Make this change?"); !ok {
		return cmp.Or(err, errors.New("nothing was changed"))
	}

	applyErr := forEach(ctx, a, batches, func(batch []*migration) error { return im.apply(ctx, batch) })
	deleteErr := a.show(im.deleteFiles(ctx))
	a.suggestLogin(im.signIns)
	for _, host := range hostsWith(in.sys, runsMCPRemote) {
		if !slices.ContainsFunc(files, func(file hosts.File) bool { return file.Host.Name == host.Name }) {
			a.out.Printf("%s runs mcp-remote too, perhaps on the same sign-ins: %s\n", host.Title, terminal.Bold.Of("mcpobo import --host "+host.Name))
		}
	}
	return cmp.Or(previewErr, applyErr, deleteErr)
}

func (im *importer) confirm(ctx context.Context, question string) (bool, error) {
	if im.opts.yes {
		return true, nil
	}
	return im.in.Confirm(ctx, im.err, question)
}

// preview plans and shows what becomes of a file's entries, going on past bad ones.
func (im *importer) preview(ctx context.Context, file hosts.File) ([]*migration, error) {
	c, err := file.Read()
	if err != nil {
		return nil, err
	}
	var batch []*migration
	plan := c.Plan()
	err = forEach(ctx, im.app, c.Entries, func(e hosts.Entry) error {
		if !runsMCPRemote(e) {
			if slices.ContainsFunc(strings.Fields(e.Command+" "+strings.Join(e.Args, " ")), namesMCPRemote) && !runsMcpobo(e) {
				im.err.Printf("%s %s in %s seems to start mcp-remote, in a way that import cannot follow, and stays as it is.\n  Set its server up with %s.\n",
					terminal.Alert(), e.Name, place(file), terminal.Bold.Of("mcpobo add NAME URL"))
			}
			return nil
		}
		m, err := im.plan(ctx, file, e)
		if err == nil {
			err = plan.Replace(m.updated)
		}
		if err != nil {
			return leftAlone(file, e, err)
		}
		batch = append(batch, m)
		im.describe(m)
		return nil
	})
	if len(batch) > 0 {
		im.printDiff(plan)
		im.out.Printf("\n")
	}
	return batch, err
}

func leftAlone(file hosts.File, e hosts.Entry, err error) error {
	return fmt.Errorf("%s in %s stays as it is: %w", e.Name, place(file), err)
}

func (im *importer) describe(m *migration) {
	settings, state := m.server.Settings, "already in mcpobo's config"
	if m.server.unsaved {
		state = "new"
	}
	rows := [][]any{{"Server", fmt.Sprintf("%s (%s)", m.server.Name, state)}, {"URL", displayURL(settings.URL)}}
	if settings.Account != "" {
		rows = append(rows, []any{"Account", settings.Account})
	}
	if m.server.unsaved {
		for _, name := range slices.Sorted(maps.Keys(collectSecrets(m.server.Name, &settings))) {
			rows = append(rows, []any{"Secret", "moves to keychain:" + name})
		}
	}
	signIn := "none stored"
	switch found, err := m.remote.SignIn(); {
	case im.opts.noSignIns:
		signIn = "left behind"
	case err != nil:
		signIn = "unreadable: " + err.Error()
	case found != nil:
		signIn = "moves to the keychain"
	}
	im.out.Printf("%s in %s\n", terminal.Bold.Of(m.old.Name), place(m.file))
	im.out.Table("  ", append(rows, []any{"Sign-in", signIn}))
	for _, warning := range m.remote.Warnings {
		im.err.Printf("%s %s: %s\n", terminal.Alert(), m.old.Name, warning)
	}
	im.warnStranded(m.file.Host, m.server.Target, m.stranded)
	im.out.Printf("\n")
}

// apply migrates the entries of one file. The host's entry changes last, so after
// any failure it still runs mcp-remote, and the next import takes it up again.
func (im *importer) apply(ctx context.Context, batch []*migration) error {
	type outcome struct {
		*migration
		files []string // plain-text copies that are no longer needed
		err   error
	}
	var outcomes []*outcome
	for _, m := range batch {
		o := &outcome{migration: m}
		if o.err = im.save(ctx, m.server); o.err == nil && !im.opts.noSignIns {
			o.files, o.err = im.adopt(ctx, m)
		}
		outcomes = append(outcomes, o)
	}
	file := batch[0].file
	edit, err := editHostFile(file, false, func(c *hosts.Config, plan *hosts.Plan) {
		for _, o := range outcomes {
			switch {
			case o.err != nil:
			case !slices.ContainsFunc(c.Entries, func(e hosts.Entry) bool { return sameEntry(e, o.old) }):
				o.err = errors.New("it changed after it was shown; import it again")
			default:
				o.err = plan.Replace(o.updated)
			}
		}
	})
	if err != nil {
		return err
	}
	for _, o := range outcomes {
		if o.err != nil {
			err = cmp.Or(err, im.show(leftAlone(file, o.old, o.err)))
			continue
		}
		with := ""
		if len(o.files) > 0 {
			with = ", with its sign-in"
		} else if len(o.server.Settings.Headers) == 0 { // a header may be all that it needs
			im.signIns = append(im.signIns, o.server.Target)
		}
		im.spent = append(im.spent, o.files...)
		im.out.Printf("%s Imported %s from %s%s\n", terminal.Tick(), terminal.Bold.Of(o.old.Name), place(file), with)
	}
	im.reportEdit(file, edit, false)
	return err
}

func sameEntry(a, b hosts.Entry) bool {
	return a.Name == b.Name && a.Command == b.Command && slices.Equal(a.Args, b.Args) && maps.Equal(a.Env, b.Env)
}

// save adds a new server to the config, once its secrets are in the keychain.
func (im *importer) save(ctx context.Context, s *knownServer) error {
	if !s.unsaved {
		return nil
	}
	settings := s.remote.Settings
	settings.Account = s.Settings.Account
	err := im.withNewSecrets(ctx, collectSecrets(s.Name, &settings), func() error {
		return config.Add(ctx, im.installer.home, config.Server, s.Name, settings)
	})
	s.unsaved = err != nil
	return err
}
