package cli

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
)

// Commands returns the tree of commands, from which manuals and completion
// scripts are made. It is not for running: see [Main].
func Commands(version string) *cobra.Command {
	return newApp(version, Streams{}).newCommands()
}

// newRootCmd returns the root command, with no subcommands.
func (a *app) newRootCmd() *cobra.Command {
	root := &cobra.Command{
		Use:   "mcpobo",
		Short: "Connect editors to remote MCP servers, signing in once",
		Long: `mcpobo connects a host that speaks MCP on stdio to a remote MCP server. It signs
you in, keeps the tokens in the keychain, and gives each server only its own.

SERVER is a configured name or a URL. TARGET is a SERVER or an identity's name.
"mcpobo URL [PORT] [flags]" is the bridge, with the command line of mcp-remote.

Exit codes: 0 done, 1 failed, 2 bad usage or config, 4 sign-in required.`,
		Example: `  mcpobo add linear https://mcp.linear.app/mcp
  mcpobo login linear
  mcpobo install linear --host claude-desktop`,
		Version:       a.version,
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRun: func(cmd *cobra.Command, _ []string) {
			a.started = cmd.ValidateRequiredFlags() == nil && cmd.ValidateFlagGroups() == nil // cobra checks these after this hook
		},
	}
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return config.FlagError(err) })
	root.SetIn(a.streams.In)
	root.SetOut(a.streams.Out)
	root.SetErr(a.streams.Err)
	root.PersistentFlags().BoolVar(&a.debug, "debug", false, "log each request, without its secrets")
	root.PersistentFlags().BoolVar(&a.silent, "silent", false, "log errors only")
	return root
}

// newCommands returns the root command with every subcommand.
func (a *app) newCommands() *cobra.Command {
	root := a.newRootCmd()
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Set up", []*cobra.Command{
			a.newAddCmd(), a.newRemoveCmd(config.Server), a.newIdentityCmd(), a.newSecretCmd(), a.newSettingsCmd(),
			a.newInstallCmd(), a.newUninstallCmd(), a.newImportCmd(),
		}},
		{"Sign in", []*cobra.Command{a.newLoginCmd(), a.newLogoutCmd(), a.newStatusCmd(), a.newTokenCmd(), a.newClientDocumentCmd()}},
		{"Use", []*cobra.Command{a.newBridgeCmd(false), a.newToolsCmd(), a.newCallCmd()}},
		{"Diagnose", []*cobra.Command{a.newDoctorCmd(), a.newAuditCmd()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title + ":"})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	return root
}

// addBuiltins adds cobra's help and completion commands, which by themselves
// would answer a mistake with help and exit code 0.
func addBuiltins(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "completion":
			cmd.Args, cmd.RunE = cobra.ArbitraryArgs, runGroup
		case "help":
			cmd.Args = func(_ *cobra.Command, topic []string) error {
				_, _, err := root.Find(topic)
				return err
			}
		}
	}
}

// runGroup runs a command that only holds others, and so was given none that it has.
func runGroup(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return cmd.Help()
	}
	hint := ""
	cmd.SuggestionsMinimumDistance = 2
	if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		hint = "; did you mean " + near[0] + "?"
	}
	return usagef("%s has no command %q%s", cmd.CommandPath(), args[0], hint)
}

// newGroupCmd returns a command that only holds others.
func newGroupCmd(use, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, RunE: runGroup}
	for _, sub := range commands {
		first, _, _ := strings.Cut(sub.Example, "\n")
		cmd.Example = strings.TrimPrefix(cmd.Example+"\n"+first, "\n")
		cmd.AddCommand(sub)
	}
	return cmd
}

// wantArgs accepts between least and most arguments, or more if most is negative.
// Unlike cobra's checks it says what is missing, and it never quotes a stray
// argument, which may be a secret.
func wantArgs(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return usagef("an argument is missing; usage: %s", cmd.UseLine())
		case most >= 0 && len(args) > most:
			return usagef("too many arguments; usage: %s", cmd.UseLine())
		}
		return nil
	}
}

// targetNames returns the targets that a command names, or with all those of the
// config, identities first.
func (a *app) targetNames(cmd *cobra.Command, args []string, all bool) ([]string, error) {
	if all == (len(args) > 0) {
		return nil, hintedError{usagef("give either names or URLs, or --all"), cmd.CommandPath() + " --help"}
	}
	cfg, err := a.config()
	if err != nil || !all {
		return args, err
	}
	return slices.Concat(cfg.Names(config.Identity), cfg.Names(config.Server)), nil
}

// bindSettings gives cmd a flag for each setting. Help lists only those named.
func bindSettings(cmd *cobra.Command, kind config.Kind, listed ...string) *config.Flags {
	fs := cmd.Flags()
	fs.VisitAll(func(f *pflag.Flag) { listed = append(listed, f.Name) })
	flags := config.BindFlags(fs, kind)
	fs.VisitAll(func(f *pflag.Flag) { f.Hidden = !slices.Contains(listed, f.Name) })
	return flags
}

// settingsHelp ends the help of a command that takes every setting as a flag.
const settingsHelp = `

Every setting is also a flag, in kebab case; "mcpobo settings" lists them.`

func bindJSON(cmd *cobra.Command, asJSON *bool) {
	cmd.Flags().BoolVar(asJSON, "json", false, "print JSON")
}

// completeNames completes the configured names of the given kinds, for the first
// most arguments, or for all if most is negative.
func (a *app) completeNames(most int, kinds ...config.Kind) cobra.CompletionFunc {
	return func(_ *cobra.Command, args []string, prefix string) ([]cobra.Completion, cobra.ShellCompDirective) {
		cfg, err := a.config()
		if err != nil || most >= 0 && len(args) >= most {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		var names []string
		for _, kind := range kinds {
			names = append(names, cfg.Names(kind)...)
		}
		return slices.DeleteFunc(names, func(name string) bool {
			return !strings.HasPrefix(name, prefix) || slices.Contains(args, name)
		}), cobra.ShellCompDirectiveNoFileComp
	}
}
