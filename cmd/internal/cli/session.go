package cli

import (
	"context"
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

// withSession runs use with an MCP client that reaches the server through the
// real bridge. It starts no sign-in, and nothing is answered on the server's behalf.
func (a *app) withSession(ctx context.Context, l *link, use func(*mcp.ClientSession) error) error {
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
	session, err := client.Connect(ctx, &mcp.IOTransport{Reader: toClient, Writer: fromClient, MaxLineLength: -1}, nil)
	tooSlow.Stop()
	if err == nil {
		defer session.Close()
		err = use(session)
	}
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return direct.explain(err)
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

// listTools returns every tool that a server offers.
func listTools(ctx context.Context, session *mcp.ClientSession) ([]*mcp.Tool, error) {
	tools := []*mcp.Tool{}
	if greeting := session.InitializeResult(); greeting.Capabilities != nil && greeting.Capabilities.Tools == nil {
		return tools, nil
	}
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	for tool, err := range session.Tools(ctx, nil) {
		if err != nil {
			return nil, err
		}
		tools = append(tools, tool)
	}
	return tools, nil
}
