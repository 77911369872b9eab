package bridge_test

import (
	"bufio"
	"bytes"
	"context"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tidwall/gjson"

	"github.com/mcpobo/mcpobo/bridge"
)

var soakCalls = flag.Int("calls", 4000, "calls for each era pair in TestGoroutinesAndMemoryStayFlat")

func TestGoroutinesAndMemoryStayFlat(t *testing.T) {
	for _, opening := range []string{initialize, discover} {
		for _, isModern := range []bool{false, true} {
			bubble(t, func(t *testing.T, s *server) {
				s.modern = isModern
				s.on("tools/call", func(v visit) {
					if v.body.Get("params.name").Str == "endless" {
						v.hang()
						return
					}
					v.stream("data: %s\n\n", v.response("{}"))
				})
				h := start(t, s.options())
				h.ask(opening)
				measure := func(calls int) (goroutines int, heap int64) {
					for n := range calls {
						if n%10 == 0 {
							h.send(callTool(`"x"`, "endless"))
							synctest.Wait()
							h.send(cancellation(`"x"`))
						}
						h.ask(callTool(n, "echo"), "error", "")
						s.change(func() { s.visits = nil })
					}
					time.Sleep(time.Hour)
					runtime.GC()
					runtime.GC() // the second empties the pools
					var stats runtime.MemStats
					runtime.ReadMemStats(&stats)
					return runtime.NumGoroutine(), int64(stats.HeapAlloc)
				}
				goroutines, heap := measure(200)
				goroutinesAfter, heapAfter := measure(*soakCalls)
				// The room is for idle goroutines, which are kept for reuse.
				if goroutinesAfter > goroutines+32 || heapAfter > heap+256<<10 {
					t.Errorf("goroutines went from %d to %d, and the heap from %d to %d", goroutines, goroutinesAfter, heap, heapAfter)
				}
			})
		}
	}
}

func TestCallsRunAtOnce(t *testing.T) {
	const calls = 320
	bubble(t, func(t *testing.T, s *server) {
		h := start(t, s.on("tools/call", func(v visit) { time.Sleep(time.Second); v.result("{}") }).options()).greet()
		began := time.Now()
		for n := range calls {
			h.send(callTool(n, "echo"))
		}
		for range calls {
			h.expect("result", "{}")
		}
		within(t, began, time.Second, time.Second)
	})
}

func TestConnectionIsReusedAfterAnEventStream(t *testing.T) {
	proceed, closed := make(chan struct{}), make(chan struct{}, 1)
	s := new(server).on("tools/call", func(v visit) {
		v.stream("data: %s\n\n", v.response("{}"))
		<-proceed // the host has its reply before the stream ends
	})
	var connections atomic.Int64
	ts := httptest.NewUnstartedServer(s)
	ts.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			connections.Add(1)
		}
	}
	ts.Start()
	defer ts.Close()
	h := start(t, bridge.Options{URL: ts.URL, Legacy: true, RoundTripper: roundTripFunc(func(r *http.Request) (*http.Response, error) {
		resp, err := ts.Client().Transport.RoundTrip(r)
		if err == nil && resp.Header.Get("Content-Type") == "text/event-stream" {
			resp.Body = notifyingBody{resp.Body, closed}
		}
		return resp, err
	})}).greet()
	for n := range 50 {
		h.ask(callTool(n, "echo"), "result", "{}")
		proceed <- struct{}{}
		<-closed
	}
	if n := connections.Load(); n > 5 {
		t.Errorf("50 calls took %d connections", n)
	}
}

type notifyingBody struct {
	io.ReadCloser
	closed chan<- struct{}
}

func (b notifyingBody) Close() error {
	defer func() { b.closed <- struct{}{} }()
	return b.ReadCloser.Close()
}

// bareRelay is the floor: it posts each line and prints each body, and parses nothing.
func bareRelay(_ context.Context, stdin io.Reader, stdout io.Writer, opts bridge.Options) error {
	client := &http.Client{Transport: opts.RoundTripper}
	for r := bufio.NewReader(stdin); ; {
		line, err := r.ReadBytes('\n')
		if err != nil {
			return err
		}
		go func() {
			resp, err := client.Post(opts.URL, "application/json", bytes.NewReader(line))
			if err != nil {
				return
			}
			defer resp.Body.Close()
			body, _ := io.ReadAll(resp.Body)
			_, _ = stdout.Write(append(body, '\n'))
		}()
	}
}

func BenchmarkCall(b *testing.B) {
	for _, size := range []int{100, 8 << 20} {
		payload := `"` + strings.Repeat("x", size) + `"`
		for _, relay := range []struct {
			name, opening string
			modern        bool
			run           func(context.Context, io.Reader, io.Writer, bridge.Options) error
		}{
			{"floor", initialize, false, bareRelay},
			{"legacy", initialize, false, bridge.Run},
			{"modern", discover, true, bridge.Run},
			{"legacy-to-modern", initialize, true, bridge.Run},
			{"modern-to-legacy", discover, false, bridge.Run},
		} {
			b.Run(fmt.Sprint(size, "/", relay.name), func(b *testing.B) {
				s, result := &server{modern: relay.modern}, []byte(`,"result":{"text":`+payload+`}}`)
				opts := serve(b, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					if !isCall(r) {
						s.ServeHTTP(w, r)
						return
					}
					head, _ := io.ReadAll(r.Body)
					fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s`, gjson.GetBytes(head, "id").Raw)
					_, _ = w.Write(result)
				}))
				inR, inW := io.Pipe()
				outR, outW := io.Pipe()
				done := make(chan error)
				go func() { done <- relay.run(context.Background(), inR, outW, opts) }()
				out := bufio.NewReaderSize(outR, size+1024)
				roundTrip := func(line []byte) {
					_, _ = inW.Write(line)
					if reply, err := out.ReadSlice('\n'); err != nil || !bytes.Contains(reply[:min(len(reply), 64)], []byte(`"result"`)) {
						b.Fatalf("reply = %.200s, %v", reply, err)
					}
				}
				roundTrip([]byte(relay.opening + "\n"))
				line := []byte(callTool(1, "echo", meta, `"arguments":{"text":`+payload+`}`) + "\n")
				b.ReportAllocs()
				for b.Loop() {
					roundTrip(line)
				}
				inW.Close()
				<-done
			})
		}
	}
}

// isCall peeks at the method of a request.
func isCall(r *http.Request) bool {
	body := bufio.NewReaderSize(r.Body, 128)
	head, _ := body.Peek(128)
	r.Body = io.NopCloser(body)
	return bytes.Contains(head, []byte("tools/call"))
}

func BenchmarkListTools(b *testing.B) {
	for _, n := range []int{500, 5000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			tools := make([]string, n)
			for i := range tools {
				tools[i] = strings.Replace(fmt.Sprintf(regional, "Region"), "query", fmt.Sprint("tool", i), 1)
			}
			list := `{"tools":[` + strings.Join(tools, ",") + `]}`
			opts := serve(b, (&server{modern: true}).on("tools/list", func(v visit) { v.result(list) }))
			opts.IgnoreTools, opts.Memory = []string{"*7"}, new(memory)
			h := start(b, opts).greet()
			for b.Loop() {
				h.ask(request(1, "tools/list"), "id", "1")
			}
		})
	}
}
