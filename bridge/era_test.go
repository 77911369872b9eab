package bridge_test

import (
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"
)

const regional = `{"name":"query","inputSchema":{"properties":{"region":{"type":"string","x-mcp-header":"%s"}}}}`

// X6: a 2026-07-28 server demands headers that stdio does not have.
func TestModernHeadersFollowTheSchema(t *testing.T) {
	for _, opening := range []string{initialize, discover} {
		bubble(t, func(t *testing.T, s *server) {
			s.modern = true
			wanted := "Region"
			s.on("tools/list", func(v visit) {
				if v.body.Get("params.cursor").Exists() {
					v.result(`{"tools":[` + fmt.Sprintf(regional, wanted) + `]}`)
					return
				}
				v.result(`{"nextCursor":"2","tools":[{"name":"plain"},` + fmt.Sprintf(regional, "not a token") + `]}`)
			})
			s.on("tools/call", func(v visit) {
				if v.header("Mcp-Param-"+wanted) != "eu" || v.header("Mcp-Name") != "query" || v.header("MCP-Protocol-Version") != modern {
					v.reply(400, `{"error":{"code":-32020,"message":"mismatch"}}`)
					return
				}
				v.result(`{"ok":true}`)
			})
			h := start(t, s.options())
			h.ask(opening, "result.instructions", "be kind")
			h.ask(callTool(1, "query", meta, `"arguments":{"region":"eu"}`), "result.ok", "true")
			s.wantSeen(t, "tools/call", 1)
			wanted = "Zone"
			h.ask(callTool(2, "query", meta, `"arguments":{"region":"eu"}`), "result.ok", "true")
			h.ask(callTool(3, "query", meta, `"arguments":{"region":"us"}`), "error.code", "-32020")
			h.ask(request(4, "tools/list", meta), "result.tools.#.name", `["plain"]`)
		})
	}
}

func TestProbeTellsTheEras(t *testing.T) {
	const unsupported = `{"error":{"code":-32022,"message":"v","data":{"supported":[%q]}}}`
	for name, c := range map[string]struct {
		modern      bool
		probe       func(visit)
		initializes int
	}{
		"error with status 200":   {false, func(v visit) { v.reply(200, `{"error":{"code":-32601,"message":"?"}}`) }, 1},
		"empty result":            {false, func(v visit) { v.result("{}") }, 1},
		"crash":                   {false, func(v visit) { v.WriteHeader(http.StatusInternalServerError) }, 1},
		"silence":                 {false, visit.hang, 1},
		"only older versions":     {false, func(v visit) { v.reply(400, fmt.Sprintf(unsupported, legacy)) }, 1},
		"both eras":               {false, func(v visit) { v.result(`{"supportedVersions":["2026-07-28","2025-11-25"]}`) }, 1},
		"version to be corrected": {true, func(v visit) { v.reply(400, fmt.Sprintf(unsupported, modern)) }, 0},
		"gateway down":            {true, func(v visit) { v.WriteHeader(http.StatusBadGateway) }, 0},
		"passing crash":           {true, func(v visit) { v.WriteHeader(http.StatusInternalServerError) }, 1},
		"rate limit":              {true, func(v visit) { v.WriteHeader(http.StatusTooManyRequests) }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, s *server) {
				s.modern = c.modern
				h := start(t, s.once("server/discover", c.probe).options())
				h.ask(initialize, "error", "")
				h.send(callTool(1, "echo"))
				for !h.expect("error", "").Get("result.ok").Bool() {
					continue
				}
				s.wantSeen(t, "initialize", c.initializes)
			})
		})
	}
}

func TestLegacyOptionNeverProbes(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		opts := s.options()
		opts.Legacy = true
		start(t, opts).greet()
		start(t, opts).ask(discover, "result.supportedVersions.0", modern)
		s.wantSeen(t, "server/discover", 0)
	})
}

func TestVerdictSavesTheProbeAndIsRevisedWhenWrong(t *testing.T) {
	for _, opening := range []string{initialize, discover} {
		bubble(t, func(t *testing.T, s *server) {
			opts := s.options()
			opts.Memory = new(memory)
			session := func() *host {
				h := start(t, opts)
				h.ask(opening, "result.instructions", "be kind")
				h.ask(callTool(1, "echo"), "result.ok", "true")
				return h
			}
			session().close()
			session().close()
			s.wantSeen(t, "server/discover", 1)

			s.change(func() { s.modern = true })
			session().close()
			before := s.roundTrips()
			h := session()
			if n := s.roundTrips() - before; n != 2 {
				t.Errorf("a handshake and a call took %d requests", n)
			}

			s.change(func() { s.modern = false }) // rolled back under a running bridge
			h.ask(callTool(2, "echo"), "result.ok", "true")
		})
	}
}

func TestHostMayInitializeWhileDiscoverIsUnanswered(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		h := start(t, s.once("server/discover", visit.hang).options())
		got := h.fallBack("result.instructions")
		if got["d"] != "-32601" || got["0"] != "be kind" {
			t.Errorf("replies = %v", got)
		}
		h.ask(callTool(1, "echo"), "result", `{"ok":true}`)
		h.quiet()
		s.wantSeen(t, "initialize", 1)
	})
}

func TestListenOutlivesItsStream(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.modern = true
		s.on("subscriptions/listen", func(v visit) {
			v.stream(`data: {"method":"notifications/subscriptions/acknowledged"}` + "\n\n")
			if len(s.seen("subscriptions/listen")) == 3 {
				v.stream("data: %s\n\ndata: %s\n\n", changed, cancellation(`"l"`))
				v.hang()
			}
		})
		h := start(t, s.options())
		h.ask(listen, "method", "notifications/subscriptions/acknowledged")
		h.expect("method", "notifications/tools/list_changed")
		h.expect("id", "l", "result.resultType", "complete")
	})
}

func TestModernHostsListenSurvivesALostSession(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.on("GET", func(v visit) {
			if v.header("Mcp-Session-Id") == "session-2" {
				time.Sleep(time.Minute)
				v.stream(`data: {"id":5,"method":"ping"}` + "\n\n" + `data: {"method":"notifications/resources/updated","params":{"uri":"a"}}` + "\n\n")
			}
			v.hang()
		})
		h := start(t, s.options())
		h.ask(request(9, "subscriptions/listen", meta, `"notifications":{"resourceSubscriptions":["a"],"promptsListChanged":true}`),
			"params.notifications", `{"resourceSubscriptions":["a"]}`)
		s.restart()
		h.ask(callTool(1, "echo", meta), "result.resultType", "complete")
		h.expect("params.uri", "a", `params._meta.io\.modelcontextprotocol/subscriptionId`, "9")
		h.send(cancellation(9))
		h.quiet()
		s.wantSeen(t, "resources/subscribe", 2)
		s.wantSeen(t, "resources/unsubscribe", 1)
		s.wantSeen(t, "response", 1) // to the ping, which a modern host must not see
	})
}

func TestLegacyErrorsAreConvertedForAModernHost(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		h := start(t, s.options())
		s.once("resources/read", func(v visit) { v.reply(200, `{"error":{"code":-32002,"message":"gone"}}`) })
		h.ask(request(1, "resources/read", meta), "id", "1", "error.code", "-32602", "error.message", "gone")

		needsURL := func(v visit) {
			v.reply(200, `{"error":{"code":-32042,"message":"pay","data":{"elicitations":[{"mode":"url","elicitationId":"e","url":"https://pay.test"}]}}}`)
		}
		s.once("tools/call", needsURL)
		state := h.ask(callTool(2, "buy", meta), "result.inputRequests.0.params.url", "https://pay.test").Get("result.requestState").Raw
		h.ask(callTool(3, "buy", meta, `"requestState":`+state, `"inputResponses":{"0":{"action":"accept"}}`), "result.ok", "true")
		if got := s.seen("tools/call")[1].body.Get("params").Raw; got != `{"name":"buy"}` {
			t.Errorf("the repeat had params %s", got)
		}
		s.once("tools/call", needsURL)
		h.ask(callTool(4, "buy"), "error.code", "-31001", "error.data.elicitations.0.url", "https://pay.test")
	})
}

func TestHeldCallIsCancelledIfTheHostNeverReturns(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.on("tools/call", func(v visit) {
			v.stream(`data: {"id":1,"method":"sampling/createMessage"}` + "\n\n" + `data: {"id":2,"method":"elicitation/create"}` + "\n\n")
			v.hang()
		})
		h := start(t, s.options())
		state := h.ask(callTool(1, "echo", meta), "result.inputRequests.@values.#.method", `["elicitation/create"]`).Get("result.requestState").Raw
		state = h.ask(callTool(2, "echo", meta, `"requestState":`+state), "result.resultType", "input_required").Get("result.requestState").Raw
		h.quiet()
		s.wantSeen(t, "response", 1) // the host cannot sample
		s.wantSeen(t, "notifications/cancelled", 1)
		h.ask(callTool(3, "echo", meta, `"requestState":`+state), "error.code", "-32602")
	})
}

func TestInputRoundsForALegacyHost(t *testing.T) {
	const interim = `{"resultType":"input_required","inputRequests":{"k":{"method":"elicitation/create","params":{"mode":"url"}}}}`
	bubble(t, func(t *testing.T, s *server) {
		s.modern = true
		h := start(t, s.once("tools/call", func(v visit) { v.result(interim) }).options()).greet()
		question := h.ask(callTool(1, "echo"), "method", "elicitation/create", "params.elicitationId", "~mcpobo")
		h.ask(`{"id":`+question.Get("id").Raw+`,"result":{"action":"accept"}}`, "id", "1", "result.ok", "true")
		retry := s.wantSeen(t, "tools/call", 2)[1].body
		if retry.Get("id").Raw == "1" || retry.Get("params.requestState").Exists() || retry.Get("params.inputResponses.k.action").Str != "accept" {
			t.Errorf("the retry was %s", retry)
		}

		s.once("tools/call", func(v visit) { v.result(interim) })
		question = h.ask(callTool(2, "echo"))
		synctest.Wait()
		h.ask(cancellation(2), "method", "notifications/cancelled", "params.requestId", question.Get("id").Str)

		s.on("tools/call", func(v visit) {
			if len(s.seen("tools/call")) > 10 {
				v.result(interim)
				return
			}
			v.result(`{"resultType":"input_required","requestState":"later"}`)
		})
		m := h.ask(callTool(3, "echo"))
		for m.Get("method").Exists() {
			m = h.ask(`{"id":` + m.Get("id").Raw + `,"result":{}}`)
		}
		if got := m.Get("error.code").Int(); got != -31006 {
			t.Errorf("endless rounds ended with %s", m)
		}
	})
}

func TestLegacyHostKeepsHearingFromAServerThatEndsItsListens(t *testing.T) {
	for granted, listens := range map[string]int{`{"resourceSubscriptions":["a"]}`: 2, `{}`: 1} {
		bubble(t, func(t *testing.T, s *server) {
			s.modern = true
			s.once("subscriptions/listen", func(v visit) {
				v.stream(`data: {"method":"notifications/subscriptions/acknowledged","params":{"notifications":%s}}`+"\n\ndata: %s\n\n", granted, v.response("{}"))
			})
			h := start(t, s.options()).greet()
			h.ask(request(1, "resources/subscribe", `"uri":"a"`), "result", "{}")
			h.quiet()
			s.wantSeen(t, "subscriptions/listen", listens)
		})
	}
}
