package bridge_test

import (
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/bridge"
)

// Claude Code sends initialize after 3 s of silence.
func TestFallbackDuringASignInSettlesTheEra(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		_, complete := demandSignIn(s, bridge.StateAuthenticating)
		h, began := start(t, s.options()), time.Now()
		h.send(discover)
		time.Sleep(3 * time.Second)
		h.send(initialize)
		got := map[string]string{}
		for range 2 {
			m := h.expect()
			got[m.Get("id").String()] = m.Get("error.code").String() + m.Get("result.protocolVersion").Str
		}
		if got["d"] != "-32601" || got["0"] != legacy {
			t.Errorf("replies = %v", got)
		}
		within(t, began, 0, 4*time.Second)
		complete()
		h.awaitNewTools()
	})
}
