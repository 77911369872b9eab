package doctor

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/cmd/internal/hosts"
	"github.com/mcpobo/mcpobo/cmd/internal/shellwords"
)

// EntryFlag is the flag of "mcpobo doctor" which says that the arguments are those
// of a host's entry, and that the hosts are not to be checked in turn.
const EntryFlag = "entry"

const (
	trialTimeout = 3 * time.Minute
	maxReport    = 1 << 20
)

// An Entry is a place in a host's file that runs mcpobo.
type Entry struct {
	Args []string // mcpobo's, as the host passes them

	sys   hosts.System
	file  hosts.File
	entry hosts.Entry
}

// Entries returns the entries that run mcpobo, and a step for each file that
// cannot be read.
func Entries(sys hosts.System) (entries []Entry, unreadable []Step) {
	for _, host := range hosts.All() {
		files := host.Files(sys)
		for _, file := range files {
			// In the home folder, a project's file can be the user's own.
			if file.Scope == hosts.Project && file.Path == files[0].Path {
				continue
			}
			cfg, err := file.Read()
			if err != nil {
				step := found(Warning, "%v", err)
				if step.Name = host.Name; !slices.Contains(unreadable, step) {
					unreadable = append(unreadable, step)
				}
				continue
			}
			for _, entry := range cfg.Entries {
				if args, ok := entry.Mcpobo(); ok {
					e := Entry{sys: sys, file: file, entry: entry}
					for _, arg := range args {
						e.Args = append(e.Args, host.Expand(sys, arg))
					}
					entries = append(entries, e)
				}
			}
		}
	}
	return entries, unreadable
}

// A Baseline is what an entry is compared with: the same server, seen from here.
type Baseline struct {
	Mcpobo    string   // this program's version
	Argument  string   // names the server in a command; empty if it is unknown here
	Variables []string // that its settings use
	Steps     []Step

	// TrustProject allows an entry of the project's to be run. Its file may have
	// come with a clone, and can name any program.
	TrustProject bool
}

// Try runs the entry's own mcpobo as a doctor, in the environment that the host
// gives it, and reports what goes worse there than here.
func (e Entry) Try(ctx context.Context, here Baseline) Step {
	step := e.try(ctx, here)
	step.Name = e.file.Host.Name
	step.Detail = fmt.Sprintf("%q in %s %s", e.entry.Name, e.file.Path, step.Detail)
	return step
}

func (e Entry) try(ctx context.Context, here Baseline) Step {
	reinstall := e.command("install", cmp.Or(here.Argument, "SERVER"))
	process := e.file.Host.Process(e.sys, e.entry)
	launcher := len(process.Args) - len(e.Args) // as in cmd /c mcpobo
	switch {
	case e.entry.Err != nil:
		return found(Failed, "is malformed: %v", e.entry.Err)
	case e.file.Scope == hosts.Project && !here.TrustProject:
		return found(Skipped, "is not run, since a project's file can name any program").mend("if you trust this folder, add --project")
	case launcher < 0 || !slices.Equal(process.Args[launcher:], e.Args) || launcher > 0 && len(e.Args) == 0:
		return found(Skipped, "is not run, since its arguments are part of a script").mend("%s", reinstall)
	}
	if ref := e.hostsOwnReference(); ref != "" {
		return found(Skipped, "is not run, since only the host can fill in %s", ref)
	}
	program, err := findProgram(process)
	if err != nil {
		return found(Failed, "cannot start: %v", err).mend("%s", reinstall)
	}
	if i := slices.IndexFunc(here.Steps, func(s Step) bool { return s.waitedFor }); i >= 0 {
		return found(Skipped, "is not run, since it would wait at %s, as this terminal did", here.Steps[i].Name)
	}
	there, err := e.run(ctx, program, slices.Concat(process.Args[:launcher], []string{"doctor", "--json", "--" + EntryFlag}, e.Args), process.Env)
	if err != nil {
		return found(Failed, "gave no report: %v", err).mend("check its arguments, or %s", reinstall)
	}
	return e.compare(process, here, there, reinstall)
}

// command says to run install or uninstall on the entry's file.
func (e Entry) command(verb, argument string) string {
	command := fmt.Sprintf("run mcpobo %s %s --host %s", verb, argument, e.file.Host.Name)
	if e.file.Scope != hosts.User {
		command += " --scope " + string(e.file.Scope)
	}
	return command
}

// compare says what goes worse in the entry's process than here.
func (e Entry) compare(process hosts.Process, here Baseline, there *Report, reinstall string) Step {
	steps := there.Checkups[0].Steps
	i := slices.IndexFunc(steps, func(s Step) bool {
		return s.Outcome.blocks() && !slices.ContainsFunc(here.Steps, func(own Step) bool { return own.Name == s.Name && own.Outcome == s.Outcome })
	})
	failed := slices.IndexFunc(steps, func(s Step) bool { return s.Outcome == Failed })
	differences := e.differences(process, here.Variables)
	remedy := reinstall
	if _, stranded := e.file.Host.Provide(e.sys, e.entry, hosts.Needs{Secret: here.Variables}); len(stranded) > 0 {
		remedy = e.file.Host.Title + " cannot pass on " + stranded[0] + "; run mcpobo secret set NAME with the setting's whole value, and put keychain:NAME in config.yaml"
	}
	switch {
	case i >= 0 && here.Argument == "":
		return found(steps[i].Outcome, "stops at %s: %s", steps[i].Name, steps[i].Detail).
			mend("%s", cmp.Or(steps[i].Remedy, "mend that, or "+e.command("uninstall", shellwords.Join([]string{e.entry.Name}))))
	case i >= 0 && len(differences) > 0:
		return found(Failed, "stops at %s: %s\nUnlike this terminal, it %s", steps[i].Name, steps[i].Detail, strings.Join(differences, ", ")).
			mend("%s", remedy)
	case i >= 0:
		return found(steps[i].Outcome, "stops at %s: %s", steps[i].Name, steps[i].Detail).mend("%s", steps[i].Remedy)
	case there.Mcpobo != here.Mcpobo:
		return found(Warning, "runs mcpobo %s, and this is %s", there.Mcpobo, here.Mcpobo).mend("%s", reinstall)
	case failed >= 0:
		return found(Skipped, "starts, but stops at %s, as this terminal does", steps[failed].Name)
	case !slices.ContainsFunc(steps, func(s Step) bool { return s.Name == "handshake" && s.Outcome == OK }) || there.Outcome.blocks():
		return found(OK, "starts, and meets no other problem")
	}
	return found(OK, "works")
}

// hostsOwnReference returns something in the entry, such as ${input:ID}, whose
// value no environment holds.
func (e Entry) hostsOwnReference() (first string) {
	host := e.file.Host
	for _, text := range slices.Concat(e.entry.Args, slices.Sorted(maps.Values(e.entry.Env))) {
		host.ReplaceReferences(text, func(ref, variable string) string {
			if variable == "" && host.Expand(e.sys, ref) == ref {
				first = cmp.Or(first, ref)
			}
			return ref
		})
	}
	return first
}

// findProgram looks for a process's command on that process's own PATH.
func findProgram(p hosts.Process) (string, error) {
	if filepath.Base(p.Command) != p.Command {
		path, err := exec.LookPath(p.Command)
		if err != nil {
			return "", fmt.Errorf("%s is missing or is not a program", p.Command)
		}
		return path, nil
	}
	for _, dir := range filepath.SplitList(cmp.Or(p.Getenv("PATH"), p.Getenv("Path"))) {
		if path, err := exec.LookPath(filepath.Join(dir, p.Command)); err == nil && filepath.IsAbs(dir) {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not on the PATH that the host gives", p.Command)
}

// run returns a report with one checkup. It drops the program's standard error,
// which nobody has redacted.
func (e Entry) run(ctx context.Context, program string, args, env []string) (*Report, error) {
	ctx, cancel := context.WithTimeout(ctx, trialTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Env = e.sys.Dir, env
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	// A launcher's child can hold the pipe open after the launcher is killed.
	defer context.AfterFunc(ctx, func() { stdout.Close() })()
	var report Report
	err = json.NewDecoder(io.LimitReader(stdout, maxReport)).Decode(&report)
	stdout.Close()
	ended := cmd.Wait()
	switch {
	case err != nil:
		return nil, cmp.Or(ctx.Err(), ended, errors.New("its output is not a report"))
	case report.Version != FormatVersion || len(report.Checkups) != 1:
		return nil, errors.New("it is another version of mcpobo")
	}
	return &report, nil
}

// differences says how a process's environment departs from ours in ways that
// matter to mcpobo. It gives names and never values.
func (e Entry) differences(p hosts.Process, variables []string) []string {
	var all []string
	for _, group := range []struct {
		purpose string
		names   []string
	}{
		{"the home folder", []string{"MCPOBO_HOME", "HOME", "APPDATA"}},
		{"the store", []string{"MCPOBO_STORE", "MCPOBO_PASSPHRASE"}},
		{"the keychain's bus", []string{"DBUS_SESSION_BUS_ADDRESS"}},
		{"the proxy", []string{"HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy", "NO_PROXY", "no_proxy"}},
		{"certificate authorities", []string{"SSL_CERT_FILE", "SSL_CERT_DIR", "NODE_EXTRA_CA_CERTS"}},
		{"programs that print secrets", []string{"PATH"}},
		{"used by the settings", variables},
	} {
		for _, name := range group.names {
			verb := "has another"
			switch ours, theirs := e.sys.Env[name], p.Getenv(name); {
			case ours == theirs:
				continue
			case theirs == "":
				verb = "lacks"
			case ours == "":
				verb = "has"
			}
			all = append(all, fmt.Sprintf("%s %s (%s)", verb, name, group.purpose))
		}
	}
	return all
}
