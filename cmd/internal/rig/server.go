package rig

import (
	"context"
	"net/http"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpobo/mcpobo/auth/authtest"
)

// Tools returns a real MCP server with sessions and two tools: "echo" returns its
// argument "text", and "whoami" the subject of the token that the call came with.
func Tools() http.Handler {
	type echo struct {
		Text string `json:"text"`
	}
	say := func(text string) (*mcp.CallToolResult, any, error) {
		return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}, nil, nil
	}
	const subjectHeader = "X-Subject"
	server := mcp.NewServer(&mcp.Implementation{Name: "rig", Version: "1"}, nil)
	mcp.AddTool(server, &mcp.Tool{Name: "echo", Description: "Repeat the text"},
		func(_ context.Context, _ *mcp.CallToolRequest, in echo) (*mcp.CallToolResult, any, error) {
			return say(in.Text)
		})
	mcp.AddTool(server, &mcp.Tool{Name: "whoami", Description: "Name the caller"},
		func(_ context.Context, req *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
			return say(req.Extra.Header.Get(subjectHeader))
		})
	handler := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, nil)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set(subjectHeader, authtest.ClaimsOf(r).Subject)
		handler.ServeHTTP(w, r)
	})
}

// Provider starts an OAuth provider for the length of a test.
func Provider(t testing.TB, opts authtest.Options) *authtest.Provider {
	p := authtest.New(opts)
	t.Cleanup(p.Close)
	return p
}

// Server starts [Tools] behind p's protection, for the length of a test.
func Server(t testing.TB, p *authtest.Provider, opts authtest.ResourceOptions) *authtest.Resource {
	r := p.NewResource(Tools(), opts)
	t.Cleanup(r.Close)
	return r
}
