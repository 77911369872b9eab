//go:build interop && linux

package interop

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// The revisions that a host may speak.
const (
	legacy = "2025-11-25"
	modern = "2026-07-28"
)

const (
	hostInfo         = `{"name":"interop","version":"1"}`
	hostCapabilities = `{"elicitation":{"form":{}},"roots":{},"sampling":{}}`
)

// An object is JSON that is only written.
type object = map[string]any

// A host speaks one revision of MCP to a bridge, a request at a time. It is no
// SDK's client because those filter tools and check schemas, and so would do
// work that the bridge is being tested for.
type host struct {
	t        *testing.T
	revision string
	stdin    io.WriteCloser
	stdout   *bufio.Reader
	lastID   int64
}

func startHost(t *testing.T, u *rig.User, revision string, args ...string) *host {
	cmd := u.Command(args...)
	stdin, err := cmd.StdinPipe()
	must(t, err)
	stdout, bridgeEnd, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() { stdout.Close() })
	defer bridgeEnd.Close()
	must(t, stdout.SetReadDeadline(time.Now().Add(rig.Patience)))
	cmd.Stdout = bridgeEnd
	start(t, cmd)
	return &host{t: t, revision: revision, stdin: stdin, stdout: bufio.NewReader(stdout)}
}

// close ends the bridge's input, and waits for the end of its output.
func (h *host) close() {
	must(h.t, h.stdin.Close())
	_, err := io.Copy(io.Discard, h.stdout)
	must(h.t, err)
}

// open makes the handshake, and returns the server's capabilities.
func (h *host) open() (gjson.Result, error) {
	if h.revision == modern {
		result, err := h.request("server/discover", nil)
		return result.Get("capabilities"), err
	}
	result, err := h.request("initialize", object{
		"protocolVersion": h.revision,
		"capabilities":    json.RawMessage(hostCapabilities),
		"clientInfo":      json.RawMessage(hostInfo),
	})
	if err == nil {
		h.send(object{"method": "notifications/initialized"})
	}
	return result.Get("capabilities"), err
}

// request returns a request's final result. An error is the bridge's answer: a
// request that gets none ends the test.
func (h *host) request(method string, params object) (gjson.Result, error) {
	result, err := h.exchange(method, params)
	for err == nil && h.revision == modern && result.Get("resultType").Str == "input_required" {
		answers := object{}
		for key, question := range result.Get("inputRequests").Map() {
			answers[key] = h.answer(question)
		}
		retry := object{"inputResponses": answers}
		maps.Copy(retry, params)
		if state := result.Get("requestState"); state.Exists() {
			retry["requestState"] = state.Str
		}
		result, err = h.exchange(method, retry)
	}
	return result, err
}

// exchange sends one request, and answers the server's until the reply comes.
func (h *host) exchange(method string, params object) (gjson.Result, error) {
	sent := object{}
	maps.Copy(sent, params)
	if h.revision == modern {
		sent["_meta"] = object{
			"io.modelcontextprotocol/protocolVersion":    modern,
			"io.modelcontextprotocol/clientCapabilities": json.RawMessage(hostCapabilities),
			"io.modelcontextprotocol/clientInfo":         json.RawMessage(hostInfo),
		}
	}
	h.lastID++
	h.send(object{"id": h.lastID, "method": method, "params": sent})
	for {
		line, err := h.stdout.ReadBytes('\n')
		if err != nil || !json.Valid(line) {
			h.t.Fatalf("got %q, %v, want the reply to %s", line, err, method)
		}
		m := gjson.ParseBytes(line)
		switch id := m.Get("id"); {
		case m.Get("method").Exists():
			if id.Exists() {
				h.send(object{"id": json.RawMessage(id.Raw), "result": h.answer(m)})
			}
		case id.Int() != h.lastID:
			h.t.Fatalf("got %s, want the reply to %s", line, method)
		case m.Get("error").Exists():
			failure := new(rig.RPCError)
			must(h.t, json.Unmarshal([]byte(m.Get("error").Raw), failure))
			return gjson.Result{}, fmt.Errorf("%s: %w", method, failure)
		default:
			return m.Get("result"), nil
		}
	}
}

// answer plays a user who accepts a form as it is shown: with its defaults.
func (h *host) answer(question gjson.Result) object {
	if question.Get("method").Str != "elicitation/create" {
		h.t.Fatalf("got the request %s, want only elicitations", question.Raw)
	}
	content := object{}
	for name, field := range question.Get("params.requestedSchema.properties").Map() {
		if preset := field.Get("default"); preset.Exists() {
			content[name] = json.RawMessage(preset.Raw)
		}
	}
	return object{"action": "accept", "content": content}
}

func (h *host) send(message object) {
	message["jsonrpc"] = "2.0"
	must(h.t, json.NewEncoder(h.stdin).Encode(message))
}

// tools lists the server's tools. While a sign-in is pending the bridge offers
// a tool of its own instead, which a user would call.
func (h *host) tools() ([]gjson.Result, error) {
	const signIn = "mcpobo_sign_in"
	list, err := h.request("tools/list", nil)
	if list.Get("tools.0.name").Str == signIn {
		if err = h.call(signIn, object{}); err == nil {
			list, err = h.request("tools/list", nil)
		}
	}
	return list.Get("tools").Array(), err
}

func (h *host) call(tool string, arguments any) error {
	result, err := h.request("tools/call", object{"name": tool, "arguments": arguments})
	if result.Get("isError").Bool() {
		return errors.New(tool + ": " + result.Get("content.0.text").Str)
	}
	return err
}
