package cli

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

func (a *app) newSettingsCmd() *cobra.Command {
	var schema bool
	cmd := &cobra.Command{
		Use:   "settings",
		Short: "List every setting",
		Long: `List the flag of every setting. A flag of add is written to the config; with any
other command it applies to that run alone. In the file, a setting's key has
underscores in place of dashes.`,
		Example: `  mcpobo settings
  mcpobo settings --schema > config.schema.json`,
		Args:              wantArgs(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(*cobra.Command, []string) error {
			if !schema {
				a.printSettings()
				return nil
			}
			data, err := config.Schema()
			a.out.Printf("%s", string(data))
			return err
		},
	}
	cmd.Flags().BoolVar(&schema, "schema", false, "print the JSON Schema of the config file, for an editor")
	return cmd
}

func (a *app) printSettings() {
	flagsOf := func(kind config.Kind) *pflag.FlagSet {
		fs := pflag.NewFlagSet(string(kind), pflag.ContinueOnError)
		config.BindFlags(fs, kind)
		return fs
	}
	server, identity := flagsOf(config.Server), flagsOf(config.Identity)
	for i, section := range []struct {
		title      string
		own, other *pflag.FlagSet
		shared     bool
	}{
		{"For a server or an identity", identity, server, true},
		{"For a server, with the flags of mcp-remote", server, identity, false},
		{"For an identity", identity, server, false},
	} {
		var rows [][]any
		section.own.VisitAll(func(f *pflag.Flag) {
			if !f.Hidden && (section.other.Lookup(f.Name) != nil) == section.shared {
				arg, help := pflag.UnquoteUsage(f)
				rows = append(rows, []any{"--" + f.Name + " " + arg, help})
			}
		})
		if i > 0 {
			a.out.Printf("\n")
		}
		a.out.Printf("%s\n", terminal.Bold.Of(section.title))
		a.out.Table("  ", rows)
	}
}
