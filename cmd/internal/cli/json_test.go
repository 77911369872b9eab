package cli_test

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// The commands that describe a token agree on the name and form of each fact.
func TestJSONFieldsAgreeBetweenCommands(t *testing.T) {
	t.Parallel()
	s := newCompany(t)
	s.Env = append(s.Env, "TZ=Asia/Tokyo")
	s.Must("login", "billing")
	jwt := s.provider.Mint(authtest.Claims{})

	always := map[string]string{
		"status":                               "name kind configured state renewable fallback scopes store",
		"token inspect billing":                "audience scopes actors problems renewable fallback expires_at expires_in",
		"token inspect -":                      "audience scopes actors problems renewable fallback",
		"token print billing":                  "access_token token_type scopes actors expires_at expires_in",
		"token refresh billing":                "token_type scopes actors expires_at expires_in",
		"token delegate billing --scopes read": "access_token token_type scopes actors expires_at expires_in",
		"audit":                                "time event outcome pid audience scopes actors",
	}
	types := make(map[string]string)
	for command, names := range always {
		out := s.Pipe(strings.NewReader(jwt), strings.Fields(command+" --json")...).Stdout
		if !strings.HasPrefix(out, "[") {
			out = "[" + out + "]"
		}
		objects := decodeJSON[[]map[string]any](t, out)
		if len(objects) == 0 {
			t.Errorf("%s printed nothing", command)
		}
		for _, object := range objects {
			for name := range strings.FieldsSeq(names) {
				if object[name] == nil {
					t.Errorf("%s lacks %s", command, name)
				}
			}
			for name, value := range object {
				kind := fmt.Sprintf("%T", value)
				if types[name] = cmp.Or(types[name], kind); kind != types[name] || value == nil || value == "" {
					t.Errorf("%s: got %s = %#v, want a %s that is not empty", command, name, value, types[name])
				}
				if text, _ := value.(string); strings.HasSuffix(name, "_at") && len(text) != len("2026-01-02T03:04:05Z") {
					t.Errorf("%s: got %s = %s, want whole seconds in UTC", command, name, text)
				}
			}
		}
	}
}

func TestToolsAndResultsArePrintedAsTheyWereSent(t *testing.T) {
	t.Parallel()
	const large = "9007199254740993" // no float64 holds it
	server := mcp.NewServer(&mcp.Implementation{Name: "ids"}, &mcp.ServerOptions{PageSize: 1})
	for _, name := range []string{"first", "second"} {
		server.AddTool(&mcp.Tool{Name: name, InputSchema: json.RawMessage(`{"type": "object", "maxProperties": ` + large + `}`)},
			func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
				return &mcp.CallToolResult{StructuredContent: json.RawMessage(`{"id": ` + large + `}`)}, nil
			})
	}
	address := serveHandler(t, mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, nil))
	u := rig.NewUser(t)
	rig.Contains(t, u.Must("tools", address, "--json").Stdout, "first", "second", large)
	rig.Contains(t, u.Must("call", address, "first", "--json").Stdout, `"structuredContent"`, large)
	rig.Contains(t, u.Must("call", address, "first").Stdout, `"id": `+large)
}

func TestAListOfToolsThatLoopsIsAnError(t *testing.T) {
	t.Parallel()
	server := mcp.NewServer(&mcp.Implementation{Name: "loop"}, &mcp.ServerOptions{Capabilities: &mcp.ServerCapabilities{Tools: &mcp.ToolCapabilities{}}})
	server.AddReceivingMiddleware(func(next mcp.MethodHandler) mcp.MethodHandler {
		return func(ctx context.Context, method string, req mcp.Request) (mcp.Result, error) {
			if method == "tools/list" {
				return &mcp.ListToolsResult{Tools: []*mcp.Tool{}, NextCursor: "again"}, nil
			}
			return next(ctx, method, req)
		}
	})
	address := serveHandler(t, mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, nil))
	rig.Contains(t, rig.NewUser(t).Expect(1, "tools", address).Stderr, "repeats a cursor")
}
