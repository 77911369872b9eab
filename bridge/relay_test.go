package bridge_test

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mcpobo/mcpobo/bridge"
)

func TestPayloadsArriveByteForByte(t *testing.T) {
	const call = `{"method":"tools/call", "x":[1e400],"params":{"name":"\u0065cho","n":9223372036854775807},"jsonrpc":"2.0","id":9007199254740993}`
	const reply = `{"result":{"n":-9223372036854775808, "s":"<\/\u00e9>"},"id":9007199254740993,"jsonrpc":"2.0","y":0.10}`
	bubble(t, func(t *testing.T, s *server) {
		s.once("tools/call", func(v visit) { v.reply(200, reply) })
		h := start(t, s.options()).greet()
		if got := h.ask(call).Raw; got != reply {
			t.Errorf("the host got %s, want %s", got, reply)
		}
		if got := s.seen("tools/call")[0].body.Raw; got != call {
			t.Errorf("the server got %s, want %s", got, call)
		}
		s.once("tools/call", func(v visit) {
			v.reply(200, "{\r\n  \"id\": 9007199254740992,\n  \"result\": {\"s\": \"a\\n  b\"}\n}\n")
		})
		h.ask(call, "id", "9007199254740993", "result.s", "a\n  b") // pretty-printed, and the id rounded
	})
}

// X6, X7: a host may send everything at once, and a server may insist on order and on headers.
func TestRequestsWaitForTheHandshakeAndCarryItsHeaders(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.on("notifications/initialized", func(v visit) {
			time.Sleep(time.Second)
			if len(s.seen("tools/call")) > 0 {
				t.Error("a call overtook notifications/initialized")
			}
			v.WriteHeader(http.StatusAccepted)
		})
		h := start(t, s.options())
		h.send(initialize, `{"jsonrpc":"2.0","method":"notifications/initialized"}`, callTool(1, "echo"))
		if rest := h.close(); len(rest) != 2 {
			t.Fatalf("replies = %q, want two", rest)
		}
		s.wantSeen(t, "notifications/initialized", 1)
		for _, what := range []string{"notifications/initialized", "tools/call", "DELETE"} {
			v := s.wantSeen(t, what, 1)[0]
			if got := v.header("Mcp-Session-Id") + " " + v.header("MCP-Protocol-Version"); got != "session-1 2025-06-18" {
				t.Errorf("%s had session and version %q", what, got)
			}
		}
	})
}

func TestCancellationIsForwardedAndSilencesTheRequest(t *testing.T) {
	for _, isModern := range []bool{false, true} {
		bubble(t, func(t *testing.T, s *server) {
			s.modern = isModern
			s.on("tools/call", visit.hang)
			h := start(t, s.options()).greet()
			h.send(callTool(`"a"`, "echo"))
			synctest.Wait()
			h.send(cancellation(`"\u0061"`))
			h.quiet()
			if s.seen("tools/call")[0].Context().Err() == nil {
				t.Error("the HTTP request is still open")
			}
			if isModern {
				s.wantSeen(t, "notifications/cancelled", 0)
			} else if got := s.wantSeen(t, "notifications/cancelled", 1)[0].body.Get("params").Raw; got != `{"reason":"bored","requestId":"a"}` {
				t.Errorf("params = %s", got)
			}
		})
	}
}

func TestBatchIsAnsweredAsOne(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		h := start(t, s.options()).greet()
		h.ask("["+callTool(1, "echo")+`,{"jsonrpc":"2.0","method":"notifications/x"},7,`+request(2, "ping")+"]",
			"#", "3", "#(id=1).result.ok", "true", "#(id=2).result.ok", "true", "#(error).error.code", "-32600")
		h.send(`[{"jsonrpc":"2.0","method":"notifications/x"}]`)
		h.quiet()
		s.wantSeen(t, "notifications/x", 2)
	})
}

func TestBadInputNeverEndsTheBridge(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		opts := s.options()
		opts.MaxMessageSize = 100_000
		h := start(t, opts).greet()
		huge := strings.Repeat("x", 200_000)
		for _, c := range []struct{ line, id, code string }{
			{"garbage \x00\xff", "", "-32700"},
			{`{"id":1,"method":`, "", "-32700"},
			{"[]", "", "-32600"},
			{`{"id":2}`, "2", "-32600"},
			{`{"id":{},"method":"ping"}`, "", "-32600"},
			{`{"method":"x","params":` + strings.Repeat("[", 20_000) + strings.Repeat("]", 20_000) + `,"id":3}`, "3", "-32600"},
			{`{"method":"x","params":{"id":9,"s":"` + huge + `"},"id":4}`, "4", "-31007"},
			{"\n \r\n\ufeff" + request(5, "ping") + "\r", "5", ""},
		} {
			h.ask(c.line, "id", c.id, "error.code", c.code)
		}
		s.once("tools/call", func(v visit) { v.result(`"` + huge + `"`) })
		h.ask(callTool(6, "echo"), "id", "6", "error.code", "-31007")
		s.once("tools/call", func(v visit) { v.stream(`data: {"result":"%s","id":7}`+"\n\n", huge) })
		h.ask(callTool(7, "echo"), "id", "7", "error.message", "~max_message_size")
		h.send(`{"result":"` + huge + `","id":"from-server"}`)
		h.ask(callTool(8, "echo"), "result.ok", "true")
		synctest.Wait()
		if got := s.wantSeen(t, "response", 1)[0].body; got.Get("id").Str != "from-server" || got.Get("error.code").Int() != -31007 {
			t.Errorf("in place of an oversized answer the server got %s", got)
		}
	})
}

func TestHostThatStopsReadingSlowsTheStream(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		var sent atomic.Int64
		s.on("tools/call", func(v visit) {
			for sent.Add(1) <= 1000 {
				v.stream(`data: {"jsonrpc":"2.0","method":"notifications/progress"}` + "\n\n")
			}
			v.stream("data: %s\n\n", v.response("{}"))
		})
		opts := s.options()
		opts.StallTimeout = time.Second
		h := start(t, opts).greet()
		h.send(callTool(1, "echo"))
		time.Sleep(time.Minute)
		if n := sent.Load(); n > 5 {
			t.Errorf("the server got to send %d messages that nobody read", n)
		}
		for range 1000 {
			h.expect("method", "notifications/progress")
		}
		h.expect("result", "{}")
	})
}

// P3: the replies to bad input must not keep the bridge from seeing that its host has gone.
func TestRunEndsThoughItsRefusalsAreNotRead(t *testing.T) {
	for name, test := range map[string]struct {
		line  string
		times int
		limit time.Duration
	}{
		"garbage":      {"garbage", 10, 10 * time.Second},
		"batches":      {`[1,{"jsonrpc":"2.0","method":"notifications/initialized"}]`, 10, 10 * time.Second},
		"repeated ids": {strings.Repeat(callTool(1, "endless")+"\n", 2) + cancellation(1), 10, 10 * time.Second},
		"flood":        {"x", 5000, 70 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, s *server) {
				s.on("tools/call", func(v visit) { v.hang() })
				h, began := start(t, s.options()).greet(), time.Now()
				h.send(strings.Repeat(test.line+"\n", test.times))
				h.stdin.Close()
				defer time.AfterFunc(time.Hour, h.cancel).Stop()
				if err := h.wait(); (err != nil) != (name == "flood") {
					t.Errorf("Run returned %v", err)
				}
				within(t, began, 0, test.limit)
			})
		})
	}
}

// P3: the host dies, in each of the ways that the bridge can see.
func TestRunEndsWithItsHost(t *testing.T) {
	slowCalls := func(t *testing.T, s *server) *host {
		s.on("tools/call", func(v visit) {
			if v.body.Get("params.name").Str == "endless" {
				v.hang()
				return
			}
			time.Sleep(time.Second)
			v.result("{}")
		})
		h := start(t, s.options()).greet()
		h.send(callTool(1, "slow"), callTool(2, "endless"))
		return h
	}
	t.Run("end of stdin", func(t *testing.T) {
		bubble(t, func(t *testing.T, s *server) {
			h, began := slowCalls(t, s), time.Now()
			h.stdin.Close()
			h.expect("id", "1", "result", "{}")
			h.expect("id", "2", "error.code", "-31010")
			if err := h.wait(); err != nil {
				t.Error(err)
			}
			within(t, began, time.Second, 6*time.Second)
			s.wantSeen(t, "DELETE", 1)
		})
	})
	t.Run("broken stdout", func(t *testing.T) {
		bubble(t, func(t *testing.T, s *server) {
			h, broken := slowCalls(t, s), errors.New("broken pipe")
			h.stdout.CloseWithError(broken)
			if err := h.wait(); !errors.Is(err, broken) {
				t.Errorf("Run = %v, want %v", err, broken)
			}
			s.wantSeen(t, "DELETE", 1)
		})
	})
	t.Run("cancelled context, with stdout blocked and DELETE unanswered", func(t *testing.T) {
		bubble(t, func(t *testing.T, s *server) {
			h := slowCalls(t, s.on("DELETE", visit.hang))
			time.Sleep(2 * time.Second)
			began := time.Now()
			h.cancel()
			if err := h.wait(); err != nil {
				t.Error(err)
			}
			within(t, began, 0, 2*time.Second)
			s.wantSeen(t, "DELETE", 1)
		})
	})
}

func TestPolicyHidesAndBlocksTools(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		var mu sync.Mutex
		var calls []string
		opts := s.options()
		opts.IgnoreTools = []string{"DELETE*"}
		opts.OnToolCall = func(c bridge.ToolCall) {
			mu.Lock()
			defer mu.Unlock()
			calls = append(calls, fmt.Sprint(c.Tool, " ", c.Outcome, " ", c.Duration))
		}
		h := start(t, opts).greet()
		h.ask(request(1, "tools/list"), "result.tools.#.name", `["echo"]`)
		synctest.Wait()
		before := s.roundTrips()
		h.ask(callTool(2, "delete_all"), "id", "2", "error.code", "-31008")
		h.ask("["+callTool(3, "echo", `"name":"delete\u005fall"`)+"]", "0.error.code", "-31008")
		h.send(`{"jsonrpc":"2.0","method":"tools/call","params":{"name":"delete_all"}}`)
		h.quiet()
		if n := s.roundTrips() - before; n != 0 {
			t.Errorf("blocked calls made %d HTTP requests", n)
		}

		h.ask(callTool(4, "echo"), "result.ok", "true")
		s.once("tools/call", func(v visit) { v.result(`{"isError":true}`) })
		h.ask(callTool(5, "echo"), "id", "5")
		s.once("tools/call", visit.hang)
		h.send(callTool(6, "echo"))
		time.Sleep(time.Second)
		h.send(cancellation(6))
		h.close()
		want := append(slices.Repeat([]string{"delete_all denied 0s"}, 3), "echo ok 0s", "echo error 0s", "echo cancelled 1s")
		if diff := cmp.Diff(calls, want); diff != "" {
			t.Errorf("audit (-got +want):\n%s", diff)
		}
	})
}

func TestInvalidOptionsReachTheHost(t *testing.T) {
	for want, opts := range map[string]bridge.Options{
		"URL":       {URL: "mcp.test"},
		"malformed": {URL: "https://mcp.test", AllowTools: []string{"[a"}},
	} {
		h := start(t, opts)
		h.ask(initialize, "id", "0", "error.code", "-31003", "error.message", "~"+want)
		h.ask(request(1, "ping"), "error.message", "~"+want)
		if h.close(); h.wait() == nil {
			t.Errorf("Run succeeded despite a bad %s", want)
		}
	}
}

// Python writes NaN into JSON, and Go leaves out an empty result.
func TestMalformedMessageIsRefusedUnderItsID(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		h := start(t, s.options()).greet()
		for i, rest := range []string{`,"result":{"mean":NaN}`, ""} {
			s.once("tools/call", func(v visit) {
				v.stream(`data: {"jsonrpc":"2.0","id":%d%s}`+"\n\n", i+1, rest)
				v.hang()
			})
			h.ask(callTool(i+1, "echo"), "id", fmt.Sprint(i+1), "error.code", "-31006")
		}
		h.ask(callTool(3, "echo", `"arguments":{"mean":NaN}`), "id", "3", "error.code", "-32700")
		s.wantSeen(t, "tools/call", 2)
	})
}

func TestSessionOfAnotherUserIsReplaced(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		h := start(t, s.options()).greet()
		s.once("tools/call", func(v visit) { v.reply(403, "not for you") })
		h.ask(callTool(1, "echo"), "error.data.status", "403")
		s.once("tools/call", func(v visit) { v.reply(403, "session user mismatch") })
		h.ask(callTool(2, "echo"), "result.ok", "true")
		s.wantSeen(t, "initialize", 2)
	})
}
