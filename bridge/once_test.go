package bridge_test

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpobo/mcpobo/bridge"
)

const asksForInput = `{"resultType":"input_required","inputRequests":{"k":{"method":"elicitation/create","params":{}}},"requestState":"s"}`

func TestCallIsNotBegunAgainWhenALaterRoundFails(t *testing.T) {
	for name, trouble := range map[string]func(*server){
		"the server turns legacy": func(s *server) { s.change(func() { s.modern = false }) },
		"a sign-in that outlasts the wait": func(s *server) {
			_, complete := demandSignIn(s, bridge.StateAuthenticating)
			time.AfterFunc(50*time.Second, complete)
		},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, s *server) {
				s.modern = true
				h := start(t, s.once("tools/call", func(v visit) { v.result(asksForInput) }).options()).greet()
				question := h.ask(callTool(1, "echo"), "method", "elicitation/create")
				trouble(s)
				h.ask(`{"id":`+question.Get("id").Raw+`,"result":{}}`, "id", "1", "result", "")
				h.quiet()
				for _, v := range s.seen("tools/call")[1:] {
					if !v.body.Get("params.requestState").Exists() {
						t.Errorf("the call began again: %s", v.body)
					}
				}
			})
		})
	}
}

func TestSignInElicitationNeverDisplacesTheServersRound(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.modern = true
		h := start(t, s.options())
		h.ask(discover, "error", "")
		_, complete := demandSignIn(s, bridge.StateReconsentRequired)
		defer complete()
		h.ask(callTool(1, "echo", meta, `"requestState":"s"`), "error.code", "-31001")
	})
}

func TestUnknownMethodIsNoLostSession(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.on("other", func(v visit) { v.reply(http.StatusNotFound, `{"error":{"code":-32601,"message":"?"}}`) })
		start(t, s.options()).greet().ask(request(1, "other"), "error.code", "-32601")
		s.wantSeen(t, "initialize", 1)
	})
}

func TestResumptionThatBringsNothingEnds(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.on("tools/call", func(v visit) { v.stream("id: 1\n\n") }).on("GET", func(v visit) { v.stream(":\n\n") })
		start(t, s.options()).greet().ask(callTool(1, "echo"), "id", "1", "error.code", "-31005")
		s.wantSeen(t, "tools/call", 1)
	})
}

func TestIDUnderWayIsNotTakenAgain(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		h := start(t, s.on("tools/call", visit.hang).options()).greet()
		h.send(callTool(1, "echo"))
		h.ask(callTool(1, "echo"), "error.code", "-32600")
		synctest.Wait()
		s.wantSeen(t, "tools/call", 1)
	})
}

func TestNothingPrecedesTheAnswerToInitialize(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.on("initialize", func(v visit) { v.stream("data: %s\n\ndata: %s\n\n", changed, v.response("{}")) })
		h := start(t, s.options())
		h.ask(initialize, "id", "0")
		h.expect("method", "notifications/tools/list_changed")
	})
}

func TestNotificationsKeepTheirOrder(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		h := start(t, s.on("first", func(visit) { time.Sleep(time.Second) }).options()).greet()
		h.send(`{"method":"first"}`, `{"method":"second"}`)
		synctest.Wait()
		s.wantSeen(t, "second", 0)
		h.quiet()
		s.wantSeen(t, "second", 1)
	})
}

func TestListenHearsOfTheConnectionWheneverItOpens(t *testing.T) {
	for _, early := range []bool{true, false} {
		t.Run(fmt.Sprint("before the server is back=", early), func(t *testing.T) {
			bubble(t, func(t *testing.T, s *server) {
				s.refuse(&net.OpError{Op: "dial", Err: errors.New("refused")})
				h, began := start(t, s.options()), time.Now()
				if early {
					h.ask(listen, "method", "notifications/subscriptions/acknowledged")
					within(t, began, 0, 4*time.Second)
				}
				h.ask(discover, "error", "")
				s.refuse(nil)
				if !early {
					h.quiet()
					h.ask(listen, "method", "notifications/subscriptions/acknowledged")
				}
				h.expect("method", "notifications/tools/list_changed")
			})
		})
	}
}

func TestNotificationThatIsNeverAcceptedHoldsNoLaterOneBack(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		h := start(t, s.on("first", visit.hang).options()).greet()
		h.send(`{"method":"first"}`, `{"method":"second"}`)
		h.quiet()
		s.wantSeen(t, "first", 1)
		s.wantSeen(t, "second", 1)
	})
}
