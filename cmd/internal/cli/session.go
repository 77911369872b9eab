package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/bridge"
)

// answerTimeout bounds a handshake or a listing that a person is waiting for.
const answerTimeout = 60 * time.Second

// A session is an MCP client's session that also gives results as they were sent.
// The SDK's types round large numbers and drop the fields that they do not know.
type session struct {
	*mcp.ClientSession
	wire *recorder
}

// withSession runs use with an MCP client that reaches the server through the
// real bridge. It starts no sign-in, and nothing is answered on the server's behalf.
func (a *app) withSession(ctx context.Context, l *link, use func(session) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	toBridge, fromClient := io.Pipe()
	toClient, fromBridge := io.Pipe()

	direct := &directTransport{source: l.source}
	opts := a.bridgeOptions(l)
	opts.RoundTripper, opts.Direct = direct, true
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() {
		err := bridge.Run(ctx, toBridge, fromBridge, opts)
		fromBridge.CloseWithError(err)
		toBridge.CloseWithError(err)
	})
	defer fromClient.Close()
	defer toClient.Close()

	tooSlow := time.AfterFunc(answerTimeout, func() { fail(fmt.Errorf("%s did not answer within %s", l.name, answerTimeout)) })
	client := mcp.NewClient(&mcp.Implementation{Name: "mcpobo", Version: a.version}, &mcp.ClientOptions{Capabilities: &mcp.ClientCapabilities{}})
	wire := &recorder{transport: &mcp.IOTransport{Reader: toClient, Writer: fromClient, MaxLineLength: -1}}
	connected, err := client.Connect(ctx, wire, nil)
	tooSlow.Stop()
	if err == nil {
		defer connected.Close()
		err = use(session{connected, wire})
	}
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return direct.explain(err)
}

// listTools returns every tool that the server offers.
func (s session) listTools(ctx context.Context) ([]json.RawMessage, error) {
	tools := []json.RawMessage{}
	if greeting := s.InitializeResult(); greeting.Capabilities != nil && greeting.Capabilities.Tools == nil {
		return tools, nil
	}
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	seen := make(map[string]bool)
	for cursor := ""; !seen[cursor]; {
		seen[cursor] = true
		page, err := s.ListTools(ctx, &mcp.ListToolsParams{Cursor: cursor})
		if err != nil {
			return nil, err
		}
		var sent struct {
			Tools []json.RawMessage `json:"tools"`
		}
		if err := json.Unmarshal(s.wire.lastResult(), &sent); err != nil {
			return nil, err
		}
		tools = append(tools, sent.Tools...)
		if cursor = page.NextCursor; cursor == "" {
			return tools, nil
		}
	}
	return nil, errors.New("the server's list of tools has no end: it repeats a cursor")
}

// callTool returns a tool's result, both decoded and as it was sent.
func (s session) callTool(ctx context.Context, name string, arguments json.RawMessage) (*mcp.CallToolResult, json.RawMessage, error) {
	result, err := s.CallTool(ctx, &mcp.CallToolParams{Name: name, Arguments: arguments})
	return result, s.wire.lastResult(), err
}

// A recorder is a transport for one connection, and keeps the latest result on it.
type recorder struct {
	mcp.Connection
	transport mcp.Transport

	mu     sync.Mutex
	result json.RawMessage
}

func (r *recorder) Connect(ctx context.Context) (_ mcp.Connection, err error) {
	r.Connection, err = r.transport.Connect(ctx)
	return r, err
}

func (r *recorder) Read(ctx context.Context) (jsonrpc.Message, error) {
	message, err := r.Connection.Read(ctx)
	if response, ok := message.(*jsonrpc.Response); ok && response.Error == nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.result = response.Result
	}
	return message, err
}

func (r *recorder) lastResult() json.RawMessage {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.result
}

// A directTransport keeps the token source's errors, which would lose their types
// on the way through JSON-RPC.
type directTransport struct {
	source *auth.Source

	mu   sync.Mutex
	last error // of the latest POST
}

func (d *directTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := d.source.RoundTrip(req)
	if !is[*auth.Error](err) {
		return resp, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if req.Method == http.MethodPost || d.last == nil {
		d.last = err
	}
	return nil, &bridge.NotSentError{Err: err}
}

// explain returns the cause of a session's error.
func (d *directTransport) explain(err error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err != nil && d.last != nil {
		return d.last
	}
	// The SDK wraps the other side's own words in notes of what it was calling.
	// They stay on one line, so that they cannot pass for a line of ours.
	if answer, ok := errors.AsType[*jsonrpc.Error](err); ok {
		return &jsonrpc.Error{Code: answer.Code, Data: answer.Data, Message: strings.Join(strings.Fields(answer.Message), " ")}
	}
	return err
}
