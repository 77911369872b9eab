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
)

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
		var sent json.RawMessage
		err = a.tryServer(ctx, args[0], flags, func(s session) (err error) {
			result, sent, err = s.callTool(ctx, args[1], arguments)
			return err
		})
		if err != nil {
			return err
		}
		if err := a.printResult(result, sent, asJSON); err != nil || !result.IsError {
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

func (a *app) printResult(result *mcp.CallToolResult, sent json.RawMessage, asJSON bool) error {
	if asJSON {
		return a.out.JSON(sent)
	}
	if len(result.Content) == 0 && result.StructuredContent != nil {
		var exact struct {
			Content json.RawMessage `json:"structuredContent"`
		}
		if err := json.Unmarshal(sent, &exact); err != nil {
			return err
		}
		return a.out.JSON(exact.Content)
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
