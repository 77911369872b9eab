package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

func (a *app) newToolsCmd() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "tools SERVER",
		Short: "List a server's tools, as a host would see them",
		Example: `  mcpobo tools linear
  mcpobo tools https://mcp.example.com/mcp --json`,
		Args:              wantArgs(1, 1),
		ValidArgsFunction: a.completeNames(1, config.Server),
	}
	bindJSON(cmd, &asJSON)
	flags := bindSettings(cmd, config.Server, "account", "header")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var tools []json.RawMessage
		err := a.tryServer(cmd.Context(), args[0], flags, func(s session) (err error) {
			tools, err = s.listTools(cmd.Context())
			return err
		})
		if err != nil {
			return err
		}
		if asJSON {
			return a.out.JSON(tools)
		}
		a.printTools(tools)
		return nil
	}
	return cmd
}

// tryServer runs use in a session with the named server, while a spinner turns.
func (a *app) tryServer(ctx context.Context, name string, flags *config.Flags, use func(session) error) error {
	return a.withLink(name, linkOptions{flags: flags, serverOnly: true}, func(l *link) error {
		defer a.err.Spin("Waiting for " + l.name)()
		connected := false
		err := l.withLoginHint(a.withSession(ctx, l, func(s session) error {
			connected = true
			return use(s)
		}))
		// Doctor would have to be given the same flags, which may hold secrets.
		if err == nil || connected || l.overridden || is[hintedError](err) {
			return err
		}
		return hintedError{err, "mcpobo doctor " + quote(l.name)}
	})
}

func (a *app) printTools(tools []json.RawMessage) {
	const width = 90 // of a description
	if len(tools) == 0 {
		a.log.Info("the server offers no tools")
	}
	rows := make([][]any, len(tools))
	for i, sent := range tools {
		var tool mcp.Tool
		_ = json.Unmarshal(sent, &tool) // the SDK has done so already
		summary, _, _ := strings.Cut(strings.TrimSpace(cmp.Or(tool.Description, tool.Title)), "\n")
		rows[i] = []any{terminal.Bold.Of(tool.Name), terminal.Shorten(summary, width)}
	}
	a.out.Table("", rows)
}
