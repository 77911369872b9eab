package cli_test

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mcpobo/mcpobo/cmd/internal/cli"
)

var update = flag.Bool("update", false, "write the reference in docs/commands.md again")

// referenceMark ends the part of the page that is written by hand.
const referenceMark = "<!-- The rest is generated: go test ./cmd/internal/cli -run Reference -update -->\n"

func TestCommandReferenceIsCurrent(t *testing.T) {
	const path = "../../../docs/commands.md"
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	head, _, _ := strings.Cut(string(page), referenceMark)
	var want strings.Builder
	want.WriteString(head + referenceMark)
	describe(t, &want, cli.Commands("test"))
	if *update {
		if err := os.WriteFile(path, []byte(want.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if string(page) != want.String() {
		t.Error("docs/commands.md is stale; run go test ./cmd/internal/cli -run Reference -update")
	}
}

// describe writes a section for each command below parent, all of which must have examples.
func describe(t *testing.T, w *strings.Builder, parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if cmd.Hidden || cmd.Name() == "completion" || cmd.Name() == "help" {
			continue
		}
		if cmd.Example == "" {
			t.Errorf("%s has no example in its help", cmd.CommandPath())
		}
		if cmd.HasSubCommands() {
			describe(t, w, cmd)
			continue
		}
		text := cmd.Long
		if text == "" {
			text = cmd.Short + "."
		}
		fmt.Fprintf(w, "\n## %s\n\n`%s %s`\n\n%s\n\n```sh\n%s\n```\n", strings.TrimPrefix(cmd.CommandPath(), "mcpobo "),
			parent.CommandPath(), cmd.Use, text, strings.ReplaceAll("\n"+cmd.Example, "\n  ", "\n")[1:])
		header := "\n| Flag | Meaning |\n|---|---|\n"
		cmd.LocalNonPersistentFlags().VisitAll(func(f *pflag.Flag) {
			if !f.Hidden {
				_, usage := pflag.UnquoteUsage(f)
				names := "`--" + f.Name + "`"
				if f.Shorthand != "" {
					names += ", `-" + f.Shorthand + "`"
				}
				fmt.Fprintf(w, "%s| %s | %s |\n", header, names, strings.ReplaceAll(usage, "|", `\|`))
				header = ""
			}
		})
	}
}
