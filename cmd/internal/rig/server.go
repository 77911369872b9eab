package rig

import (
	"context"
	"net"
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

// Nowhere returns a loopback URL that refuses connections. A port that was merely
// closed could go to another test's server, so this one is held as the near end
// of a connection.
func Nowhere(t testing.TB) string {
	t.Helper()
	far, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { far.Close() })
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}}
	near, err := dialer.Dial("tcp", far.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { near.Close() })
	return "http://" + near.LocalAddr().String() + "/mcp"
}

// HangUp is middleware that ends each connection unanswered. Unlike closing the
// server, it leaves the port to no other test.
func HangUp(http.Handler) http.Handler {
	return http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
}
