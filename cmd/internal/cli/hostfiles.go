package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/cmd/internal/hosts"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

// hostOptions say which hosts' files a command edits.
type hostOptions struct {
	names  []string
	scope  string
	dryRun bool
}

func (o *hostOptions) bind(cmd *cobra.Command, scope hosts.Scope) {
	fs := cmd.Flags()
	fs.StringSliceVar(&o.names, "host", nil, "the `host`: "+strings.Join(hosts.Names(), ", "))
	fs.StringVar(&o.scope, "scope", string(scope), "the `scope`: user, project, or for Claude Code also local")
	fs.BoolVar(&o.dryRun, "dry-run", false, "show the change without making it")
	// Registering fails only for a flag that does not exist.
	_ = cmd.RegisterFlagCompletionFunc("host", cobra.FixedCompletions(hosts.Names(), cobra.ShellCompDirectiveNoFileComp))
	_ = cmd.RegisterFlagCompletionFunc("scope", cobra.FixedCompletions(
		[]string{string(hosts.User), string(hosts.Project), string(hosts.Local)}, cobra.ShellCompDirectiveNoFileComp))
}

// hostFiles returns the files that the options name: with no scope, those of every
// scope. With no host, it asks the user to choose among the candidates.
func (a *app) hostFiles(ctx context.Context, sys hosts.System, opts hostOptions, candidates func(hosts.System) []hosts.Host) ([]hosts.File, error) {
	names := opts.names
	if len(names) == 0 {
		var err error
		if names, err = a.askForHosts(ctx, candidates(sys)); err != nil {
			return nil, err
		}
	}
	var files []hosts.File
	for _, name := range names {
		host, err := hosts.Lookup(name)
		if err != nil {
			return nil, usageError{err}
		}
		some := host.Files(sys)
		if opts.scope != "" {
			file, err := host.File(sys, hosts.Scope(strings.ToLower(opts.scope)))
			if err != nil {
				return nil, usageError{err}
			}
			some = []hosts.File{file}
		}
		for _, file := range some {
			// In the home folder, a project's file can be the user's.
			if !slices.ContainsFunc(files, func(have hosts.File) bool { return sameTable(have, file) }) {
				files = append(files, file)
			}
		}
	}
	return files, nil
}

func sameTable(a, b hosts.File) bool {
	return a.Path == b.Path && (a.Scope == hosts.Local) == (b.Scope == hosts.Local)
}

func (a *app) askForHosts(ctx context.Context, found []hosts.Host) ([]string, error) {
	if len(found) == 0 {
		return nil, usagef("found no host to offer; add --host with one of %s", strings.Join(hosts.Names(), ", "))
	}
	var names []string
	var rows [][]any
	for i, host := range found {
		names, rows = append(names, host.Name), append(rows, []any{strconv.Itoa(i + 1), terminal.Bold.Of(host.Title)})
	}
	if !a.in.Interactive() {
		return nil, usagef("add --host with one or more of the hosts found here: %s", strings.Join(names, ", "))
	}
	a.err.Printf("Hosts found here:\n")
	a.err.Table("  ", rows)
	answer, err := a.in.Ask(ctx, a.err, "Which? Give numbers, or all:")
	if err != nil || strings.EqualFold(answer, "all") {
		return names, err
	}
	chosen := strings.Fields(strings.ReplaceAll(answer, ",", " "))
	for i, word := range chosen {
		if n, err := strconv.Atoi(word); err == nil && 1 <= n && n <= len(names) {
			chosen[i] = names[n-1]
		}
	}
	if len(chosen) == 0 {
		return nil, usagef("no host was chosen")
	}
	return chosen, nil
}

// hostsWith returns the hosts that have a matching entry in a file that can be read.
func hostsWith(sys hosts.System, match func(hosts.Entry) bool) []hosts.Host {
	return slices.DeleteFunc(hosts.All(), func(host hosts.Host) bool { return len(scopesWith(sys, host, match)) == 0 })
}

func scopesWith(sys hosts.System, host hosts.Host, match func(hosts.Entry) bool) []hosts.Scope {
	var scopes []hosts.Scope
	for _, file := range host.Files(sys) {
		if c, err := file.Read(); err == nil && slices.ContainsFunc(c.Entries, match) {
			scopes = append(scopes, file.Scope)
		}
	}
	return scopes
}

// A hostEdit is what became of an edit to a host's file.
type hostEdit struct {
	*hosts.Plan
	backup string
}

// editHostFile makes the edits that change plans, unless this is a dry run. Hosts
// rewrite their files at any moment, so change may be called again.
func editHostFile(file hosts.File, dryRun bool, change func(*hosts.Config, *hosts.Plan)) (hostEdit, error) {
	for tries := 1; ; tries++ {
		c, err := file.Read()
		if err != nil {
			return hostEdit{}, err
		}
		edit := hostEdit{Plan: c.Plan()}
		if change(c, edit.Plan); dryRun {
			return edit, nil
		}
		if edit.backup, err = edit.Apply(); !errors.Is(err, hosts.ErrChanged) || tries == 3 {
			return edit, err
		}
	}
}

func (a *app) printDiff(plan *hosts.Plan) {
	for line := range strings.Lines(plan.Diff()) {
		style := map[byte]terminal.Style{'+': terminal.Good, '-': terminal.Bad, '@': terminal.Faint}[line[0]]
		a.out.Printf("%s\n", style.Of(strings.TrimSuffix(line, "\n")))
	}
}

// reportEdit says what an edit did to the file, or shows what it would do.
func (a *app) reportEdit(file hosts.File, edit hostEdit, dryRun bool) {
	if dryRun || !edit.Changed() {
		a.printDiff(edit.Plan)
		return
	}
	a.out.Printf("  %s %s\n", terminal.Faint.Of("File:  "), file.Path)
	if edit.backup != "" {
		a.out.Printf("  %s %s\n", terminal.Faint.Of("Backup:"), edit.backup)
	}
	for _, path := range edit.BackupsWithSecrets() {
		a.err.Printf("%s %s still holds what look like secrets; delete it once all works\n", terminal.Alert(), path)
	}
	if file.Scope == hosts.Project {
		a.err.Printf("%s This file is the project's, but mcpobo's path and servers are yours; check it before you commit it\n", terminal.Alert())
	}
	a.out.Printf("  Restart %s to apply the change.\n", file.Host.Title)
}

// place names a file's host, and its scope unless that is the usual one.
func place(file hosts.File) string {
	if file.Scope == hosts.User {
		return file.Host.Title
	}
	return fmt.Sprintf("%s (%s)", file.Host.Title, file.Scope)
}

// hostFlags returns the flags that lead to a file.
func hostFlags(host hosts.Host, scope hosts.Scope) string {
	if scope == hosts.User {
		return "--host " + host.Name
	}
	return "--host " + host.Name + " --scope " + string(scope)
}
