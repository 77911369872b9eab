// Package bridge is an MCP server on stdio that relays to an MCP server on HTTP,
// whichever revisions of the protocol the two ends speak.
//
// It knows nothing of credentials, which a [net/http.RoundTripper] supplies.
// Every request that the host does not cancel gets exactly one reply, and a
// request that may have run is never sent again.
package bridge

// A request passes down through these layers, on a goroutine of its own:
//
//	host                 stdio, ids, cancellation, batches, the tool policy
//	standby              waits, retries, and answers for a server that cannot
//	dialer               finds the server's era; replaces a lost connection
//	asLegacy, asModern   translation, present only between different eras
//	session, stateless   the legacy transports; the modern one
//	wire                 HTTP: redirects, cookies, failures, reply streams
//
// "Legacy" means the revisions that open with initialize, through 2025-11-25.
// "Modern" means 2026-07-28.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/mcpobo/mcpobo/bridge/internal/policy"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

const (
	// finishGrace is how long calls under way may go on after stdin ends.
	finishGrace = 5 * time.Second
	// exitGrace is how long Run then waits for the session to be deleted and memory to be saved.
	exitGrace = 2 * time.Second
)

// Run serves one host until stdin ends, stdout breaks or ctx ends. When stdin
// ends, calls under way get a few seconds to finish. In each case the server's
// session is then deleted.
//
// The error is nil unless stdin or stdout failed or stalled, or opts is invalid. Invalid
// options are also reported to the host, as by [Refuse]. A read from stdin or a
// write to stdout that is blocked cannot be interrupted, and outlives Run.
//
// To keep peak memory low, Run forces a garbage collection for each message of
// several megabytes, which costs more in a program with a large heap.
func Run(ctx context.Context, stdin io.Reader, stdout io.Writer, opts Options) error {
	endpoint, err := url.Parse(opts.URL)
	if err != nil || endpoint.Host == "" || endpoint.Scheme != "http" && endpoint.Scheme != "https" {
		return Refuse(ctx, stdin, stdout, errors.New("the server's URL must have the form https://host/path"))
	}
	tools, err := policy.New(opts.AllowTools, opts.IgnoreTools)
	if err != nil {
		return Refuse(ctx, stdin, stdout, err)
	}
	opts.Name = cmp.Or(opts.Name, endpoint.Host)
	return run(ctx, stdin, stdout, &env{Options: opts, endpoint: endpoint, tools: tools})
}

// Refuse answers each request of a host with cause, so that the user sees it
// there, and ends as [Run] does. Its error is cause, or wraps it.
func Refuse(ctx context.Context, stdin io.Reader, stdout io.Writer, cause error) error {
	if err := run(ctx, stdin, stdout, &env{Options: Options{Name: "mcpobo"}, refusal: cause}); err != nil {
		return fmt.Errorf("%w (%w)", cause, err)
	}
	return cause
}

func run(ctx context.Context, stdin io.Reader, stdout io.Writer, e *env) error {
	e.Version = cmp.Or(e.Version, "unknown")
	if e.MaxMessageSize <= 0 {
		e.MaxMessageSize = defaultMaxMessageSize
	}
	if e.RoundTripper == nil {
		e.RoundTripper = http.DefaultTransport
	}
	if e.Redact == nil {
		e.Redact = func(message string) string { return message }
	}
	if e.Logger == nil {
		e.Logger = slog.New(slog.DiscardHandler)
	}
	life, stop := context.WithCancel(ctx)
	defer stop()
	e.life, e.out, e.tasks = life, newOutput(stdout, stop), newWorkers(life.Done())
	e.wire, e.memory = newWire(e), loadMemory(e)

	err := newHost(e).serve(stdin)
	stop()
	e.tasks.wait(context.WithoutCancel(ctx), exitGrace)
	return errors.Join(err, e.out.close())
}

// env is what the layers of one run share.
type env struct {
	Options
	endpoint *url.URL
	tools    *policy.Tools
	refusal  error           // if set, the answer to every request
	life     context.Context // ends with the run; bounds work that no request owns
	tasks    *workers
	out      *output
	wire     *wire
	memory   *memory
	lastID   atomic.Int64
}

// newID returns an id for a request of the bridge's own.
func (e *env) newID() []byte {
	return rawjson.String("mcpobo-" + strconv.FormatInt(e.lastID.Add(1), 10))
}

// identity describes the bridge where neither end has described itself.
func (e *env) identity() []byte {
	return rawjson.Object(field("name", rawjson.String("mcpobo")), field("version", rawjson.String(e.Version)))
}
