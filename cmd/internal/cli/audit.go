package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/cmd/internal/audit"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

type auditOptions struct {
	server, outcome, subject, since string
	kinds                           []string
	last                            int
	asJSON                          bool
}

func (a *app) newAuditCmd() *cobra.Command {
	var opts auditOptions
	cmd := &cobra.Command{
		Use:   "audit",
		Short: "Show who got which token, and when",
		Long: `Show the audit log: each sign-in, renewal, exchange, delegation, revocation and
denial, and with audit_calls each tool call. It holds no token and no arguments.`,
		Example: `  mcpobo audit --last 20
  mcpobo audit --server billing --event exchange,denial --since 24h --json`,
		Args: wantArgs(0, 0),
		RunE: func(*cobra.Command, []string) error { return a.audit(opts) },
	}
	fs := cmd.Flags()
	fs.StringVar(&opts.server, "server", "", "only this server or identity")
	fs.StringSliceVar(&opts.kinds, "event", nil, "only these events: "+kindNames())
	fs.StringVar(&opts.outcome, "outcome", "", "only this outcome: ok, failed or denied")
	fs.StringVar(&opts.subject, "subject", "", "only this subject")
	fs.StringVar(&opts.since, "since", "", "only since a time (2026-12-24, RFC 3339) or for a span (90m, 7d)")
	fs.IntVarP(&opts.last, "last", "n", 0, "only the latest N")
	bindJSON(cmd, &opts.asJSON)
	_ = cmd.RegisterFlagCompletionFunc("server", a.completeNames(-1, config.Identity, config.Server)) // it fails only for an unknown flag
	return cmd
}

func kindNames() string {
	var names []string
	for _, kind := range audit.Kinds() {
		names = append(names, string(kind))
	}
	return strings.Join(names, ", ")
}

func (opts auditOptions) filter() (audit.Filter, error) {
	f := audit.Filter{Server: opts.server, Outcome: audit.Outcome(opts.outcome), Subject: opts.subject, Last: opts.last}
	for _, name := range opts.kinds {
		kind := audit.Kind(strings.ReplaceAll(strings.TrimSpace(name), "-", "_"))
		if !slices.Contains(audit.Kinds(), kind) {
			return f, usagef("--event is %q; use %s", name, kindNames())
		}
		f.Kinds = append(f.Kinds, kind)
	}
	if !slices.Contains([]audit.Outcome{"", audit.OK, audit.Failed, audit.Denied}, f.Outcome) {
		return f, usagef("--outcome is %q; use ok, failed or denied", opts.outcome)
	}
	if f.Last < 0 {
		return f, usagef("--last cannot be negative")
	}
	var err error
	f.Since, err = parseSince(opts.since)
	return f, err
}

func parseSince(text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if span, err := time.ParseDuration(text); err == nil {
		return time.Now().Add(-span.Abs()), nil
	}
	if days, err := strconv.ParseUint(strings.TrimSuffix(text, "d"), 10, 16); err == nil && strings.HasSuffix(text, "d") {
		return time.Now().AddDate(0, 0, -int(days)), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, time.DateOnly} {
		if at, err := time.ParseInLocation(layout, text, time.Local); err == nil {
			return at, nil
		}
	}
	return time.Time{}, usagef("--since is %q; give a date such as 2026-12-24, or a span such as 90m or 7d", text)
}

func (a *app) audit(opts auditOptions) error {
	filter, err := opts.filter()
	if err != nil {
		return err
	}
	filter.Server = a.nameOf(filter.Server)
	home, err := a.home()
	if err != nil {
		return err
	}
	log := audit.Open(home)
	events, skipped, err := log.Read(filter)
	if err != nil {
		return err
	}
	if skipped > 0 {
		a.log.Warn(fmt.Sprintf("skipped %d lines of %s that are damaged or from a newer version", skipped, log.Path()))
	}
	if opts.asJSON {
		return a.out.JSON(jsonList(events))
	}
	if len(events) == 0 {
		a.log.Info("no events")
		return nil
	}
	rows := [][]any{heading("TIME", "EVENT", "OUTCOME", "TARGET", "SUBJECT", "DETAIL")}
	for _, e := range events {
		style, who := terminal.Bad, cmp.Or(e.Subject, "-")
		if e.Outcome == audit.OK {
			style = terminal.Good
		}
		if len(e.Actors) > 0 {
			who += " by " + strings.Join(e.Actors, " < ")
		}
		detail := cmp.Or(strings.TrimSpace(e.Tool+" "+e.Detail), strings.Join(e.Scopes, " "))
		rows = append(rows, []any{e.Time.Local().Format(time.DateTime), string(e.Kind), style.Of(string(e.Outcome)), cmp.Or(e.Server, e.Identity), who, detail})
	}
	a.out.Table("", rows)
	return nil
}
