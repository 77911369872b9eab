package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// callTool does what a host such as an editor does: it connects, calls a tool
// and disconnects. It returns the tool's text.
func callTool(ctx context.Context, transport mcp.Transport, tool string) (text string, err error) {
	session, err := mcp.NewClient(&mcp.Implementation{Name: "demo", Version: "1.0.0"}, nil).Connect(ctx, transport, nil)
	if err != nil {
		return "", fmt.Errorf("connecting: %w", err)
	}
	defer func() { err = errors.Join(err, session.Close()) }()

	result, err := session.CallTool(ctx, &mcp.CallToolParams{Name: tool, Arguments: struct{}{}})
	if err != nil {
		return "", fmt.Errorf("calling %s: %w", tool, err)
	}
	for _, content := range result.Content {
		if c, ok := content.(*mcp.TextContent); ok {
			text += c.Text
		}
	}
	if result.IsError {
		return "", fmt.Errorf("%s failed: %s", tool, text)
	}
	return text, nil
}

// present shows a token to a server directly, and returns the HTTP status and
// the start of the body that it answers with.
func present(ctx context.Context, s *server, token string) (status int, body string, err error) {
	const initialize = `{"jsonrpc":"2.0","id":1,"method":"initialize","params":` +
		`{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"demo","version":"1.0.0"}}}`
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, s.url, strings.NewReader(initialize))
	if err != nil {
		return 0, "", err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Accept", "application/json, text/event-stream")
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return 0, "", err
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(io.LimitReader(resp.Body, 1<<10))
	return resp.StatusCode, strings.TrimSpace(string(text)), err
}
