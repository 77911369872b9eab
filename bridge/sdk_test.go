//nolint:staticcheck // sampling, roots and logging are deprecated, but the bridge has to carry them
package bridge_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpobo/mcpobo/bridge"
)

const (
	legacy = "2025-11-25"
	modern = "2026-07-28"
)

type echoArgs struct {
	Text string `json:"text"`
}

func textResult(s string) *mcp.CallToolResult {
	return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: s}}}
}

// sdkServer uses every feature that crosses the bridge. It reports on events when a call blocks and is cancelled.
func sdkServer(versions []string, events chan<- string) *mcp.Server {
	s := mcp.NewServer(&mcp.Implementation{Name: "real", Version: "1"}, &mcp.ServerOptions{
		Instructions:              "be kind",
		SupportedProtocolVersions: versions,
		SubscribeHandler:          func(context.Context, *mcp.SubscribeRequest) error { return nil },
		UnsubscribeHandler:        func(context.Context, *mcp.UnsubscribeRequest) error { return nil },
	})
	schema := map[string]any{"type": "object", "properties": map[string]any{"text": map[string]any{"type": "string", "x-mcp-header": "Text"}}}
	mcp.AddTool(s, &mcp.Tool{Name: "echo", InputSchema: schema}, func(ctx context.Context, req *mcp.CallToolRequest, in echoArgs) (*mcp.CallToolResult, any, error) {
		if token := req.Params.GetProgressToken(); token != nil {
			_ = req.Session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{ProgressToken: token, Message: "halfway"})
			_ = req.Session.Log(ctx, &mcp.LoggingMessageParams{Level: "warning", Data: "careful"})
		}
		return textResult(in.Text), nil, nil
	})
	mcp.AddTool(s, &mcp.Tool{Name: "interview"}, func(_ context.Context, req *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
		in := req.Params.InputResponses
		if in == nil {
			return &mcp.CallToolResult{RequestState: "asked", InputRequests: mcp.InputRequestMap{
				"user":  &mcp.ElicitParams{Message: "name?", RequestedSchema: map[string]any{"type": "object", "properties": map[string]any{"name": map[string]any{"type": "string"}}}},
				"model": &mcp.CreateMessageParams{MaxTokens: 9, Messages: []*mcp.SamplingMessage{{Role: "user", Content: &mcp.TextContent{Text: "hi"}}}},
				"roots": &mcp.ListRootsParams{},
			}}, nil, nil
		}
		return textResult(fmt.Sprint(req.Params.RequestState, " ", in["user"].(*mcp.ElicitResult).Content["name"], " ",
			in["model"].(*mcp.CreateMessageWithToolsResult).Model, " ", in["roots"].(*mcp.ListRootsResult).Roots[0].URI)), nil, nil
	})
	mcp.AddTool(s, &mcp.Tool{Name: "block"}, func(ctx context.Context, _ *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
		events <- "blocked"
		<-ctx.Done()
		events <- "cancelled"
		return nil, nil, ctx.Err()
	})
	s.AddResource(&mcp.Resource{Name: "page", URI: "wiki://page"}, func(context.Context, *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
		return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{URI: "wiki://page", Text: "page"}}}, nil
	})
	return s
}

func sdkClient(t *testing.T, opts bridge.Options, version string, events chan<- string) *mcp.ClientSession {
	client := mcp.NewClient(&mcp.Implementation{Name: "host", Version: "1"}, &mcp.ClientOptions{
		ElicitationHandler: func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			return &mcp.ElicitResult{Action: "accept", Content: map[string]any{"name": "Ada"}}, nil
		},
		CreateMessageHandler: func(context.Context, *mcp.CreateMessageRequest) (*mcp.CreateMessageResult, error) {
			return &mcp.CreateMessageResult{Model: "oracle", Role: "assistant", Content: &mcp.TextContent{Text: "hello"}}, nil
		},
		ProgressNotificationHandler: func(_ context.Context, r *mcp.ProgressNotificationClientRequest) { events <- r.Params.Message },
		LoggingMessageHandler:       func(_ context.Context, r *mcp.LoggingMessageRequest) { events <- fmt.Sprint(r.Params.Data) },
		ToolListChangedHandler:      func(context.Context, *mcp.ToolListChangedRequest) { events <- "tools changed" },
		ResourceUpdatedHandler:      func(_ context.Context, r *mcp.ResourceUpdatedNotificationRequest) { events <- r.Params.URI },
	})
	client.AddRoots(&mcp.Root{URI: "file:///src"})
	inR, inW := io.Pipe()
	outR, outW := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = bridge.Run(context.Background(), inR, outW, opts) // the client may close stdout first
		outW.Close()
	}()
	session, err := client.Connect(t.Context(), &mcp.IOTransport{Reader: outR, Writer: inW}, &mcp.ClientSessionOptions{ProtocolVersion: version})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		session.Close()
		<-done
	})
	return session
}

// awaitEvents waits for events in any order. It repeats provoke, if set, since
// nothing tells a server when a notification stream is open.
func awaitEvents(t *testing.T, events <-chan string, provoke func(), want ...string) {
	t.Helper()
	for deadline := time.After(time.Minute); len(want) > 0; {
		if provoke != nil {
			provoke()
		}
		select {
		case got := <-events:
			want = slices.DeleteFunc(want, func(w string) bool { return w == got })
		case <-time.After(50 * time.Millisecond):
		case <-deadline:
			t.Fatalf("never saw %q", want)
		}
	}
}

func TestEveryFeatureCrossesBetweenRealEnds(t *testing.T) {
	streamable := func(opts *mcp.StreamableHTTPOptions) func(*mcp.Server) http.Handler {
		return func(s *mcp.Server) http.Handler {
			return mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return s }, opts)
		}
	}
	servers := []struct {
		name, version string
		handler       func(*mcp.Server) http.Handler
	}{
		{"streamable", legacy, streamable(nil)},
		{"sse", "2024-11-05", func(s *mcp.Server) http.Handler {
			return mcp.NewSSEHandler(func(*http.Request) *mcp.Server { return s }, nil)
		}},
		{"modern", modern, streamable(&mcp.StreamableHTTPOptions{Stateless: true, PropagateRequestCancellation: true})},
	}
	for _, kind := range servers {
		for _, version := range []string{legacy, modern} {
			t.Run(version+" host, "+kind.name+" server", func(t *testing.T) {
				events := make(chan string, 1000)
				s := sdkServer([]string{kind.version}, events)
				session := sdkClient(t, serve(t, kind.handler(s)), version, events)
				got := session.InitializeResult()
				if got.ServerInfo.Name != "real" || got.Instructions != "be kind" || (got.ProtocolVersion == modern) != (version == modern) {
					t.Fatalf("handshake = %+v", got)
				}
				exercise(t, s, session, events)
			})
		}
	}
}

func exercise(t *testing.T, s *mcp.Server, session *mcp.ClientSession, events chan string) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	call := func(params *mcp.CallToolParams, want string) {
		t.Helper()
		result, err := session.CallTool(ctx, params)
		if err != nil {
			t.Fatalf("%s: %v", params.Name, err)
		}
		if got := result.Content[0].(*mcp.TextContent).Text; got != want {
			t.Fatalf("%s = %q, want %q", params.Name, got, want)
		}
	}
	// This comes before any list, so a modern server's Mcp-Param header needs a schema that the bridge fetches.
	call(&mcp.CallToolParams{Name: "echo", Arguments: echoArgs{" héllo "}}, " héllo ")
	if list, err := session.ListTools(ctx, nil); err != nil || len(list.Tools) != 3 {
		t.Fatalf("ListTools = %v, %v", list, err)
	}
	if page, err := session.ReadResource(ctx, &mcp.ReadResourceParams{URI: "wiki://page"}); err != nil || page.Contents[0].Text != "page" {
		t.Fatalf("ReadResource = %v, %v", page, err)
	}
	call(&mcp.CallToolParams{Name: "interview"}, "asked Ada oracle file:///src")

	chatty := &mcp.CallToolParams{Name: "echo", Arguments: echoArgs{"x"}, Meta: mcp.Meta{"progressToken": "p"}}
	if session.InitializeResult().ProtocolVersion == modern {
		chatty.Meta[mcp.MetaKeyLogLevel] = "info"
	} else if err := session.SetLoggingLevel(ctx, &mcp.SetLoggingLevelParams{Level: "info"}); err != nil {
		t.Fatal(err)
	}
	call(chatty, "x")
	awaitEvents(t, events, nil, "halfway", "careful")

	awaitEvents(t, events, func() {
		s.AddTool(&mcp.Tool{Name: "new", InputSchema: map[string]any{"type": "object"}}, nil)
	}, "tools changed")
	if err := session.Subscribe(ctx, &mcp.SubscribeParams{URI: "wiki://page"}); err != nil {
		t.Fatal(err)
	}
	awaitEvents(t, events, func() { _ = s.ResourceUpdated(ctx, &mcp.ResourceUpdatedNotificationParams{URI: "wiki://page"}) }, "wiki://page")

	blocked, giveUp := context.WithCancel(ctx)
	defer giveUp()
	go func() { _, _ = session.CallTool(blocked, &mcp.CallToolParams{Name: "block"}) }()
	awaitEvents(t, events, nil, "blocked")
	giveUp()
	awaitEvents(t, events, nil, "cancelled")
}
