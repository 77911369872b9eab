package bridge_test

import (
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/bridge"
)

// Claude Code sends initialize after 3 s of silence.
func TestFallbackDuringASignInSettlesTheEra(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		_, complete := demandSignIn(s, bridge.StateAuthenticating)
		h, began := start(t, s.options()), time.Now()
		got := h.fallBack("result.protocolVersion")
		if got["d"] != "-32601" || got["0"] != legacy {
			t.Errorf("replies = %v", got)
		}
		within(t, began, 0, 4*time.Second)
		complete()
		h.awaitNewTools()
	})
}

func TestServerThatWakesSlowlyIsStillFound(t *testing.T) {
	for name, prepare := range map[string]func(*server, *bridge.Options){
		"modern": func(s *server, _ *bridge.Options) { s.modern = true },
		"HTTP+SSE first": func(s *server, opts *bridge.Options) {
			sseServer(s, "/messages")
			opts.Transport = bridge.TransportSSEFirst
		},
		"HTTP+SSE only": func(s *server, opts *bridge.Options) {
			sseServer(s, "/messages")
			opts.Transport = bridge.TransportSSEOnly
		},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, s *server) {
				opts, awake := s.options(), time.Now().Add(15*time.Second)
				prepare(s, &opts)
				opts.RoundTripper = roundTripFunc(func(r *http.Request) (*http.Response, error) {
					select {
					case <-time.After(time.Until(awake)):
						return s.RoundTrip(r)
					case <-r.Context().Done():
						return nil, r.Context().Err()
					}
				})
				h := start(t, opts)
				h.ask(initialize, "result.serverInfo.name", "mcpobo")
				h.awaitNewTools()
			})
		})
	}
}

func TestModernOpeningOutlastsAGatewayOutage(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.modern = true
		opts := s.options()
		opts.Memory = new(memory)
		h := start(t, opts)
		h.ask(request(1, "tools/list", meta), "result.tools.#", "2")
		h.close()

		down := func(v visit) { v.WriteHeader(http.StatusBadGateway) }
		s.on("server/discover", down).on("subscriptions/listen", down).on("tools/list", down)
		h, began := start(t, opts), time.Now()
		h.ask(discover, "result.capabilities.tools.listChanged", "true")
		h.ask(listen, "method", "notifications/subscriptions/acknowledged")
		h.ask(request(1, "server/discover", meta), "result.supportedVersions.0", modern)
		within(t, began, 0, 4*time.Second)
		h.ask(request(2, "tools/list", meta), "result.tools.#", "2")
		within(t, began, 0, 8*time.Second)

		s.on("server/discover", nil).on("subscriptions/listen", nil).on("tools/list", nil)
		h.awaitNewTools()
		h.quiet()
		s.once("tools/list", down)
		h.ask(request(3, "tools/list", meta), "error.data.status", "502")
	})
}

type slowMemory struct{ memory }

func (m *slowMemory) Load() ([]byte, error) {
	time.Sleep(2 * time.Second)
	return m.memory.Load()
}

func TestSlowMemoryCountsAgainstTheDeadlines(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.refuse(&bridge.NotSentError{Temporary: true})
		opts := s.options()
		opts.Memory = new(slowMemory)
		h, began := start(t, opts), time.Now()
		h.ask(initialize, "error", "")
		within(t, began, 0, 4*time.Second)
		h.ask(request(1, "tools/list"), "error", "")
		within(t, began, 0, 8*time.Second)
	})
}

func TestLateListMayStillAskTheHost(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		h := start(t, s.options()).greet()
		answered := make(chan struct{})
		s.on("response", func(visit) { close(answered) }).on("tools/list", func(v visit) {
			v.stream(`data: {"id":"q","method":"roots/list"}` + "\n\n")
			select {
			case <-answered:
				v.stream("data: %s\n\n", v.response(`{"tools":[]}`))
			case <-v.Context().Done():
			}
		})
		_, complete := demandSignIn(s, bridge.StateReconsentRequired)
		h.ask(request(1, "tools/list"), "result.tools.0.name", signInTool)
		complete()
		h.expect("method", "roots/list")
		h.ask(`{"id":"q","result":{"roots":[]}}`, "method", "notifications/tools/list_changed")
	})
}

func TestSlowListOfSeveralPagesArrives(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.on("tools/list", func(v visit) {
			time.Sleep(10 * time.Second)
			v.result(`{"tools":[{"name":"a"}],"nextCursor":"2"}`)
		})
		h := start(t, s.options()).greet()
		h.ask(request(1, "tools/list"), "result.tools.0.name", signInTool)
		h.awaitNewTools()
		h.ask(request(2, "tools/list"), "result.tools.0.name", "a", "result.nextCursor", "2")
		h.quiet()
	})
}

func TestRefusalThatSignalsNoChangeIsLeftToTheNextRequest(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.modern = true
		s.refuse(&bridge.SignInError{State: bridge.StateAdminConnectRequired})
		h := start(t, s.options())
		h.ask(discover, "error", "")
		h.ask(listen, "method", "notifications/subscriptions/acknowledged")
		h.ask(request(1, "tools/list", meta), "result.tools.0.name", signInTool)
		h.quiet()
		if n := s.roundTrips(); n > 3 {
			t.Errorf("%d requests were made for three of the host's", n)
		}

		s.refuse(nil)
		h.send(callTool(2, signInTool, meta))
		h.awaitNewTools()
		h.expect("id", "2")
		h.send(request(3, "tools/list", meta))
		h.awaitNewTools()
		h.expect("result.tools.#", "2")
		h.quiet()
		s.wantSeen(t, "subscriptions/listen", 1)
	})
}

func TestSignInToolNamesWhatIsInTheWay(t *testing.T) {
	for want, refusal := range map[string]error{
		"no such host":     &net.DNSError{Err: "no such host"},
		"allow the client": &bridge.SignInError{Message: "allow the client", State: bridge.StateAdminConnectRequired},
	} {
		bubble(t, func(t *testing.T, s *server) {
			s.refuse(refusal)
			h := start(t, s.options())
			h.ask(initialize, "error", "")
			h.send(callTool(1, signInTool))
			wantContains(t, strings.Join(h.close(), "\n"), want)
		})
	}
}
