package cli

import (
	"cmp"
	"context"
	"errors"
	"net"
	"runtime"
	"slices"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/doctor"
	"github.com/mcpobo/mcpobo/cmd/internal/hosts"
)

// A consultation is one run of doctor.
type consultation struct {
	*app
	flags                             *config.Flags
	asJSON, noHosts, project, asEntry bool

	redactor *doctor.Redactor
	entries  []doctor.Entry // that no checkup has taken yet
	findings doctor.Report
}

func (a *app) newDoctorCmd() *cobra.Command {
	c := &consultation{app: a}
	cmd := &cobra.Command{
		Use:   "doctor [TARGET]",
		Short: "Find out why a server does not work",
		Long: `Check each step from the config to the server's tools, then run each host's entry
for it in the environment that the host gives. With no argument, check everything.

It changes nothing: it opens no browser, renews no token and writes no file.
With --json it leaves out secrets and who you are, to suit a bug report.

The exit code is 1 if a step failed, and 4 if only a sign-in is missing.` + settingsHelp,
		Example: `  mcpobo doctor
  mcpobo doctor linear
  mcpobo doctor https://mcp.example.com/mcp --json`,
		Args: func(cmd *cobra.Command, args []string) error {
			if c.asEntry {
				return nil
			}
			return wantArgs(0, 1)(cmd, args)
		},
		ValidArgsFunction: a.completeNames(1, config.Identity, config.Server),
		RunE:              func(cmd *cobra.Command, args []string) error { return c.run(cmd.Context(), args) },
	}
	bindJSON(cmd, &c.asJSON)
	cmd.Flags().BoolVar(&c.noHosts, "no-hosts", false, "do not run the hosts' entries")
	cmd.Flags().BoolVar(&c.project, "project", false, "also run the entries in this folder's files, which you must trust")
	c.flags = bindSettings(cmd, config.Server, "account")
	cmd.Flags().BoolVar(&c.asEntry, doctor.EntryFlag, false, "take the arguments of a host's entry")
	cmd.Flags().Lookup(doctor.EntryFlag).Hidden = true
	return cmd
}

func (c *consultation) run(ctx context.Context, args []string) error {
	c.findings = doctor.Report{Version: doctor.FormatVersion, Mcpobo: c.version, System: runtime.GOOS + "/" + runtime.GOARCH, Outcome: doctor.OK}
	c.redactor = newRedactor()
	if c.asEntry {
		c.checkAsEntry(ctx, args)
		return c.conclude()
	}
	if len(args) > 0 {
		whole, err := c.whole(args[0])
		if err != nil {
			return err
		}
		args = []string{whole}
	}
	if len(args) == 0 && c.flags.Given() {
		return usagef("name the server that the settings are for")
	}

	var others []doctor.Step
	if !c.noHosts {
		if sys, err := hosts.CurrentSystem(); err != nil {
			others = []doctor.Step{{Name: "hosts", Outcome: doctor.Warning, Detail: err.Error()}}
		} else {
			c.entries, others = doctor.Entries(sys)
		}
	}
	names := args
	if cfg, err := c.config(); len(args) == 0 && err == nil {
		names = slices.Concat(cfg.Names(config.Identity), cfg.Names(config.Server))
	}
	if len(names) == 0 {
		c.checkHome(ctx)
	}
	for _, name := range names {
		checkup := c.check(ctx, name)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		c.record(checkup)
	}
	if len(args) == 0 {
		others = append(others, c.tryEntries(ctx, c.entries, doctor.Baseline{})...)
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if len(others) > 0 {
		c.record(doctor.Checkup{Target: "elsewhere in the hosts' files", Steps: others})
	}
	return c.conclude()
}

// checkHome checks what there is to check without a server.
func (c *consultation) checkHome(ctx context.Context) {
	file := doctor.Step{Outcome: doctor.Warning, Remedy: "run mcpobo add NAME URL"}
	if cfg, err := c.config(); err != nil {
		file = doctor.Step{Outcome: doctor.Failed, Detail: err.Error()}
	} else {
		file.Detail = "there are no servers in " + cfg.Path
	}
	records := doctor.Step{Outcome: doctor.Failed}
	if store, err := c.store(); err != nil {
		records.Detail = err.Error()
	} else {
		records = doctor.CheckStore(ctx, store)
	}
	file.Name, records.Name = "config", "store"
	c.record(doctor.Checkup{Target: "mcpobo", Steps: []doctor.Step{file, records}})
}

// checkAsEntry checks what a bridge with these arguments would use.
func (c *consultation) checkAsEntry(ctx context.Context, args []string) {
	remote := cmp.Or(args[:min(1, len(args))]...) != "bridge"
	if !remote {
		args = args[1:]
	}
	var err error
	if len(args) == 0 || remote && !config.IsURL(args[0]) {
		err = errors.New("its arguments must be bridge and a server's name, or else a URL")
	} else if remote || len(args) > 1 {
		err = c.flags.ApplyRemote(args)
	}
	var steps []doctor.Step
	if err != nil {
		steps = doctor.Examine(ctx, doctor.Patient{ConfigErr: err}, c.redactor)
	} else {
		_, steps = c.examine(ctx, args[0])
	}
	c.record(doctor.Checkup{Target: "entry", Steps: steps})
}

// check examines a target, then the hosts' entries for it.
func (c *consultation) check(ctx context.Context, arg string) doctor.Checkup {
	name := c.nameOf(arg)
	stop := c.err.Spin("Checking " + name)
	target, steps := c.examine(ctx, arg)
	stop()
	here := doctor.Baseline{Argument: quote(name), Steps: steps}
	spellings := []string{arg}
	if target != nil {
		name, here.Variables = c.displayName(target), target.Variables
		spellings = append(spellings, target.String(), cmp.Or(target.Settings.URL, arg))
	}
	if c.noHosts || target != nil && target.Kind != config.Server {
		return doctor.Checkup{Target: name, Steps: steps}
	}

	var own []doctor.Entry
	c.entries = slices.DeleteFunc(c.entries, func(e doctor.Entry) bool {
		matches := slices.Contains(spellings, bridgedBy(e.Args))
		if matches {
			own = append(own, e)
		}
		return matches
	})
	if steps = append(steps, c.tryEntries(ctx, own, here)...); len(own) == 0 && target != nil {
		none := doctor.Step{Name: "hosts", Outcome: doctor.Skipped, Detail: "no host has an entry for it"}
		if target.Name != "" {
			none.Remedy = "run mcpobo install " + quote(target.Name)
		}
		steps = append(steps, none)
	}
	return doctor.Checkup{Target: name, Steps: steps}
}

func (c *consultation) tryEntries(ctx context.Context, entries []doctor.Entry, here doctor.Baseline) []doctor.Step {
	defer c.err.Spin("Running the hosts' entries")()
	here.Mcpobo, here.TrustProject = c.version, c.project
	steps := make([]doctor.Step, len(entries))
	for i, entry := range entries {
		steps[i] = entry.Try(ctx, here)
	}
	return steps
}

// examine walks the steps for a name or URL. The target is nil if the config has failed.
func (c *consultation) examine(ctx context.Context, arg string) (*config.Target, []doctor.Step) {
	p := doctor.Patient{ReadSecret: c.readSecret, Resolver: net.DefaultResolver}
	cfg, err := c.config()
	if err == nil {
		p.ConfigPath = cfg.Path
		p.Target, err = cfg.Lookup(arg, c.flags)
	}
	if p.Store, p.StoreErr = c.store(); err != nil || p.StoreErr != nil {
		p.ConfigErr = err
		return p.Target, doctor.Examine(ctx, p, c.redactor)
	}
	l, err := c.newLink(p.Target, linkOptions{flags: c.flags, readOnly: true})
	if p.ConfigErr = err; err == nil {
		defer l.close()
		p.Argument, p.Source, p.Transport, p.Login = quote(l.name), l.source, l.transport, l.loginCommand
		p.CountTools = func(ctx context.Context) (greeting *mcp.InitializeResult, count int, err error) {
			err = c.withSession(ctx, l, func(s session) error {
				tools, err := s.listTools(ctx)
				greeting, count = s.InitializeResult(), len(tools)
				return err
			})
			return greeting, count, err
		}
	}
	return p.Target, doctor.Examine(ctx, p, c.redactor)
}
