package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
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
		var tools []*mcp.Tool
		err := a.tryServer(cmd.Context(), args[0], flags, func(session *mcp.ClientSession) (err error) {
			tools, err = listTools(cmd.Context(), session)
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
func (a *app) tryServer(ctx context.Context, name string, flags *config.Flags, use func(*mcp.ClientSession) error) error {
	return a.withLink(name, linkOptions{flags: flags, serverOnly: true}, func(l *link) error {
		defer a.err.Spin("Waiting for " + l.name)()
		connected := false
		err := l.hint(a.withSession(ctx, l, func(session *mcp.ClientSession) error {
			connected = true
			return use(session)
		}))
		// Doctor would have to be given the same flags, which may hold secrets.
		if err == nil || connected || l.overridden || is[hintedError](err) {
			return err
		}
		return hintedError{err, "mcpobo doctor " + quote(l.name)}
	})
}

func (a *app) printTools(tools []*mcp.Tool) {
	const width = 90 // of a description
	if len(tools) == 0 {
		a.log.Info("the server offers no tools")
	}
	rows := make([][]any, len(tools))
	for i, tool := range tools {
		summary, _, _ := strings.Cut(strings.TrimSpace(cmp.Or(tool.Description, tool.Title)), "\n")
		if runes := []rune(summary); len(runes) > width {
			summary = string(runes[:width-1]) + "…"
		}
		rows[i] = []any{terminal.Bold.Of(tool.Name), summary}
	}
	a.out.Table("", rows)
}

func (a *app) newCallCmd() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "call SERVER TOOL [JSON]",
		Short: "Call a tool and print its result",
		Long: `Call a tool and print its result. The arguments are a JSON object, or - to read
one from standard input. A tool that reports an error gives exit code 1.`,
		Example: `  mcpobo call linear list_issues '{"limit": 5}'
  mcpobo call billing report - < arguments.json`,
		Args:              wantArgs(2, 3),
		ValidArgsFunction: a.completeNames(1, config.Server),
	}
	bindJSON(cmd, &asJSON)
	flags := bindSettings(cmd, config.Server, "account", "header")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		arguments, err := a.toolArguments(ctx, cmp.Or(args[2:]...))
		if err != nil {
			return err
		}
		var result *mcp.CallToolResult
		err = a.tryServer(ctx, args[0], flags, func(session *mcp.ClientSession) (err error) {
			result, err = session.CallTool(ctx, &mcp.CallToolParams{Name: args[1], Arguments: arguments})
			return err
		})
		if err != nil {
			return err
		}
		if err := a.printResult(result, asJSON); err != nil || !result.IsError {
			return err
		}
		return errors.New("the tool reported an error")
	}
	return cmd
}

func (a *app) toolArguments(ctx context.Context, text string) (json.RawMessage, error) {
	if text == "-" {
		var err error
		if text, err = a.in.All(ctx); err != nil {
			return nil, err
		}
	}
	text = cmp.Or(strings.TrimSpace(text), "{}")
	if !strings.HasPrefix(text, "{") || !json.Valid([]byte(text)) {
		return nil, usagef(`the arguments must be a JSON object, as in '{"name": "value"}'`)
	}
	return json.RawMessage(text), nil
}

func (a *app) printResult(result *mcp.CallToolResult, asJSON bool) error {
	if asJSON {
		return a.out.JSON(result)
	}
	if len(result.Content) == 0 && result.StructuredContent != nil {
		return a.out.JSON(result.StructuredContent)
	}
	for _, content := range result.Content {
		switch c := content.(type) {
		case *mcp.TextContent:
			a.out.Printf("%s\n", strings.TrimSuffix(c.Text, "\n"))
		case *mcp.ImageContent:
			a.out.Printf("[%s, %d bytes; --json has the data]\n", c.MIMEType, len(c.Data))
		case *mcp.AudioContent:
			a.out.Printf("[%s, %d bytes; --json has the data]\n", c.MIMEType, len(c.Data))
		default:
			if err := a.out.JSON(c); err != nil {
				return err
			}
		}
	}
	return nil
}
