package rig

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// A Host speaks MCP 2025-11-25 to a running mcpobo, with nothing in between.
// It is safe for concurrent use.
type Host struct {
	Cmd *exec.Cmd

	stdin  io.WriteCloser
	stderr Buffer
	exited chan struct{}

	mu      sync.Mutex
	lastID  int
	waiting map[string]chan message
	heard   []string // the methods of notifications
	stray   []string // lines that are no JSON-RPC, or answer nothing
}

type message struct {
	Version string          `json:"jsonrpc"`
	ID      json.RawMessage `json:"id"`
	Method  string          `json:"method"`
	Result  json.RawMessage `json:"result"`
	Error   *RPCError       `json:"error"`
}

// An RPCError is a JSON-RPC error.
type RPCError struct {
	Code    int             `json:"code"`
	Message string          `json:"message"`
	Data    json.RawMessage `json:"data"`
}

func (e *RPCError) Error() string { return fmt.Sprintf("%d: %s %s", e.Code, e.Message, e.Data) }

// Start runs mcpobo as a host would. The test fails if it writes anything but
// MCP to its standard output, or answers a request twice.
func (u *User) Start(args ...string) *Host {
	u.t.Helper()
	h := &Host{Cmd: u.Command(args...), exited: make(chan struct{}), waiting: make(map[string]chan message)}
	h.Cmd.Stderr = &h.stderr
	stdin, inErr := h.Cmd.StdinPipe()
	stdout, outErr := h.Cmd.StdoutPipe()
	if err := cmp.Or(inErr, outErr, h.Cmd.Start()); err != nil {
		u.t.Fatal(err)
	}
	h.stdin = stdin
	go func() {
		defer close(h.exited)
		h.read(stdout)
		_ = h.Cmd.Wait() // Close gives the exit code
	}()
	u.t.Cleanup(func() {
		h.Kill()
		if len(h.stray) > 0 {
			u.t.Errorf("got stray output %q, want only MCP messages", h.stray)
		}
		if log := h.Stderr(); strings.Contains(log, "DATA RACE") {
			u.t.Error(log)
		} else if u.t.Failed() {
			u.t.Logf("stderr of mcpobo %v:\n%s", args, log)
		}
	})
	return h
}

func (h *Host) read(stdout io.Reader) {
	for lines := bufio.NewReader(stdout); ; {
		line, err := lines.ReadBytes('\n')
		if err != nil {
			return
		}
		var m message
		valid := json.Unmarshal(line, &m) == nil && m.Version == "2.0"
		h.mu.Lock()
		switch reply := h.waiting[string(m.ID)]; {
		case valid && m.Method != "":
			h.heard = append(h.heard, m.Method)
		case valid && reply != nil:
			delete(h.waiting, string(m.ID))
			reply <- m
		default:
			h.stray = append(h.stray, string(line))
		}
		h.mu.Unlock()
	}
}

// Request sends a request, whose params are JSON, and returns its result.
// An error is an [*RPCError] unless no answer came.
func (h *Host) Request(method, params string) (string, error) {
	reply := make(chan message, 1)
	h.mu.Lock()
	h.lastID++
	id := strconv.Itoa(h.lastID)
	h.waiting[id] = reply
	h.mu.Unlock()
	if _, err := fmt.Fprintf(h.stdin, `{"jsonrpc":"2.0","id":%s,"method":%q,"params":%s}`+"\n", id, method, params); err != nil {
		return "", err
	}
	var m message
	select {
	case m = <-reply:
	case <-time.After(Patience):
		return "", errors.New(method + " was left hanging")
	case <-h.exited:
		if len(reply) == 0 {
			return "", errors.New("mcpobo exited without answering " + method)
		}
		m = <-reply
	}
	if m.Error != nil {
		return "", m.Error
	}
	return string(m.Result), nil
}

// Initialize makes the handshake.
func (h *Host) Initialize() error {
	_, err := h.Request("initialize", `{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"rig","version":"1"}}`)
	if err == nil {
		_, err = fmt.Fprintln(h.stdin, `{"jsonrpc":"2.0","method":"notifications/initialized"}`)
	}
	return err
}

// Call calls a tool, whose arguments are JSON, and returns its result.
func (h *Host) Call(tool, arguments string) (string, error) {
	return h.Request("tools/call", fmt.Sprintf(`{"name":%q,"arguments":%s}`, tool, arguments))
}

// Heard reports whether a notification has come.
func (h *Host) Heard(method string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Contains(h.heard, method)
}

// Stderr returns what mcpobo has logged so far.
func (h *Host) Stderr() string { return h.stderr.String() }

// Close ends mcpobo's input, and returns its exit code.
func (h *Host) Close() int {
	h.stdin.Close()
	return h.Wait()
}

// Wait returns mcpobo's exit code, or -1 if it had to be killed.
func (h *Host) Wait() int {
	select {
	case <-h.exited:
	case <-time.After(Patience):
		h.Kill()
	}
	return h.Cmd.ProcessState.ExitCode()
}

// Kill ends mcpobo without warning.
func (h *Host) Kill() {
	_ = h.Cmd.Process.Kill() // it may have exited
	<-h.exited
}

// A Buffer collects what a process prints. It is safe for concurrent use.
type Buffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

// Write appends p.
func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}
