// Command floor is the least that a bridge can be, and what the benchmark holds
// mcpobo against. It posts each line of its input to a URL and prints the reply.
// It parses no JSON and has no credentials.
package main

import (
	"bufio"
	"bytes"
	"io"
	"log"
	"net/http"
	"os"
	"sync/atomic"
)

func main() {
	transport := &http.Transport{MaxIdleConnsPerHost: 512, ForceAttemptHTTP2: true}
	var session atomic.Value
	for in := bufio.NewReaderSize(os.Stdin, 64<<10); ; {
		line, err := in.ReadBytes('\n')
		if err != nil {
			return
		}
		go func() {
			req := must(http.NewRequest(http.MethodPost, os.Args[1], bytes.NewReader(line)))
			req.Header = http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
			if id, ok := session.Load().([]string); ok {
				req.Header["Mcp-Session-Id"] = id
			}
			resp := must(transport.RoundTrip(req)) //nolint:bodyclose // closed on the next line
			defer resp.Body.Close()
			if id := resp.Header["Mcp-Session-Id"]; id != nil {
				session.Store(id)
			}
			relay(resp)
		}()
	}
}

// relay writes each message with one call, which an [os.File] keeps whole.
func relay(resp *http.Response) {
	if resp.Header.Get("Content-Type") != "text/event-stream" {
		if body := must(io.ReadAll(resp.Body)); len(body) > 0 {
			must(os.Stdout.Write(append(body, '\n')))
		}
		return
	}
	for events := bufio.NewReader(resp.Body); ; {
		line, err := events.ReadBytes('\n')
		if err != nil {
			return
		}
		if data, ok := bytes.CutPrefix(line, []byte("data: ")); ok {
			must(os.Stdout.Write(data))
		}
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}
