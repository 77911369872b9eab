package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// The revisions that stand for the two eras of the protocol.
const (
	legacyEra = "2025-11-25"
	modernEra = "2026-07-28"
)

// patience bounds the life of a process, so that a broken one cannot hang the run.
const patience = 5 * time.Minute

// prose returns about size bytes for the inside of a JSON string, with the escapes of ordinary text.
func prose(size int) []byte {
	const line = `The quick brown fox jumps over the lazy dog, who says \"not again\" and sleeps.\n`
	return bytes.Repeat([]byte(line), max(1, size/len(line)))
}

// rows is like prose, but ends the string and puts a member with many rows before another.
func rows(size int) []byte {
	const row = `[1048576,"Ada Lovelace","ada@example.com",3.25,true,null,["red","green"]],`
	return slices.Concat([]byte(`first","rows":[`), bytes.Repeat([]byte(row), size/len(row)), []byte(`[]],"end":"last`))
}

// A host drives one contestant's process as an editor would, and checks every answer.
type host struct {
	cmd    *exec.Cmd
	cancel context.CancelFunc
	stdin  io.Closer
	in     *bufio.Writer
	out    *bufio.Reader
	meta   string // a member of each request's params
	lastID int
	line   []byte
}

// start starts c, and returns once it has shaken hands, listed the tools and called one.
func (c *contestant) start(ctx context.Context, stderr io.Writer, flags ...string) (*host, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	h := &host{cmd: exec.CommandContext(ctx, c.program, slices.Concat(c.args, flags)...), cancel: cancel}
	h.cmd.Dir, h.cmd.Env, h.cmd.Stderr, h.cmd.WaitDelay = c.home, c.env, stderr, time.Second
	stdin, err1 := h.cmd.StdinPipe()
	stdout, err2 := h.cmd.StdoutPipe()
	if pipe, ok := h.cmd.Stdin.(*os.File); ok && c.polled {
		// Go would make its own pipe block again, but leaves one alone that is opened non-blocking.
		polled, err := os.OpenFile(fmt.Sprint("/proc/self/fd/", pipe.Fd()), os.O_RDONLY|syscall.O_NONBLOCK, 0)
		if h.cmd.Stdin, err1 = polled, err; err == nil {
			defer polled.Close()
		}
	}
	if err := errors.Join(err1, err2, h.cmd.Start()); err != nil {
		cancel()
		return nil, err
	}
	h.stdin, h.in, h.out = stdin, bufio.NewWriter(stdin), bufio.NewReaderSize(stdout, 64<<10)
	if err := h.open(c.era, c.server.tools); err != nil {
		h.stop()
		return nil, err
	}
	return h, nil
}

func (h *host) open(era string, tools int) error {
	const info = `{"name":"bench","version":"1"}`
	method, params := "initialize", `"protocolVersion":"`+era+`","capabilities":{},"clientInfo":`+info
	if era == modernEra {
		const key = `"io.modelcontextprotocol/`
		h.meta = `"_meta":{` + key + `protocolVersion":"` + era + `",` + key + `clientCapabilities":{},` + key + `clientInfo":` + info + `}`
		method, params = "server/discover", h.meta
	}
	if err := h.ask(method, params, `"capabilities":`, 1); err != nil {
		return err
	}
	if era == legacyEra {
		h.in.WriteString(`{"jsonrpc":"2.0","method":"notifications/initialized"}` + "\n") //nolint:errcheck // the next Flush tells
	}
	if err := h.ask("tools/list", h.meta, `{"name":"echo`, tools); err != nil {
		return err
	}
	return h.echo(prose(1), 1, 1)
}

// ask sends a request whose reply must hold want n times.
func (h *host) ask(method, params, want string, n int) error {
	h.lastID++
	fmt.Fprintf(h.in, `{"jsonrpc":"2.0","id":%d,"method":%q,"params":{%s}}`+"\n", h.lastID, method, params)
	reply, err := h.receive()
	if err == nil && (string(idOf(reply)) != strconv.Itoa(h.lastID) || bytes.Count(reply, []byte(want)) != n) {
		err = fmt.Errorf("wrong answer to %s: %.300s", method, reply)
	}
	return err
}

// echo makes calls with text, keeping width of them under way.
func (h *host) echo(text []byte, calls, width int) error {
	first, answered := h.lastID+1, make([]bool, calls)
	tail := strings.TrimSuffix(`"},`+h.meta, ",") + "}}\n"
	for done := range calls {
		for h.lastID+1-first < min(calls, done+width) {
			h.lastID++
			fmt.Fprintf(h.in, `{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":"echo","arguments":{"text":"`, h.lastID)
			_, _ = h.in.Write(text) // the next Flush tells
			_, _ = h.in.WriteString(tail)
		}
		reply, err := h.receive()
		if err != nil {
			return err
		}
		id, _ := strconv.Atoi(string(idOf(reply)))
		if id < first || id > h.lastID || answered[id-first] || !bytes.Equal(textOf(reply), text) {
			return fmt.Errorf("wrong answer to a call: %.300s", reply)
		}
		answered[id-first] = true
	}
	return nil
}

// receive sends what has been written, and returns the next line, which is valid until the next call.
func (h *host) receive() ([]byte, error) {
	if err := h.in.Flush(); err != nil {
		return nil, fmt.Errorf("writing a request: %w", err)
	}
	for h.line = h.line[:0]; ; {
		piece, err := h.out.ReadSlice('\n')
		h.line = append(h.line, piece...)
		if err == nil {
			return h.line, nil
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return nil, fmt.Errorf("reading a reply: %w", err)
		}
	}
}

// stop closes the process's input and waits for it to exit, killing it if it lingers.
func (h *host) stop() {
	defer h.cancel()
	defer time.AfterFunc(5*time.Second, h.cancel).Stop()
	h.stdin.Close()
	_ = h.cmd.Wait() // it has given its answers
}
