package bridge_test

import (
	"errors"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpobo/mcpobo/bridge"
)

const signInURL = "https://idp.test/authorize"

// demandSignIn makes the round tripper ask for a sign-in until complete is called.
func demandSignIn(s *server, state bridge.SignInState) (pending *bridge.SignInError, complete func()) {
	changed := make(chan struct{})
	pending = &bridge.SignInError{Message: "not signed in", State: state, URL: signInURL, Command: "mcpobo login wiki", Changed: changed}
	s.refuse(pending)
	return pending, func() {
		s.refuse(nil)
		close(changed)
	}
}

// P2: the sign-in takes longer than the host waits.
func TestSignInOutlivesTheHostsDeadline(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		pending, complete := demandSignIn(s, bridge.StateAuthenticating)
		opts := s.options()
		opts.AllowTools = []string{"echo"}
		opts.SignIn = func() *bridge.SignInError { return pending }
		h, began := start(t, opts), time.Now()
		h.ask(initialize, "result.capabilities.tools.listChanged", "true", "result.protocolVersion", legacy)
		h.ask(request(1, "ping"), "result", "{}")
		h.ask(request(2, "logging/setLevel", `"level":"info"`), "result", "{}")
		within(t, began, 3*time.Second, 4*time.Second)
		h.ask(request(3, "tools/list"), "result.tools.#.name", `["mcpobo_sign_in"]`)
		h.ask(request(4, "prompts/list"), "result.prompts", "[]")
		h.ask(callTool(5, signInTool), "result.content.0.text", "~"+signInURL)
		within(t, began, 0, 8*time.Second)

		began = time.Now()
		h.ask(callTool(6, "echo"), "error.code", "-32042", "error.message", "~"+signInURL, "error.data.authUrl", signInURL,
			"error.data.state", "authenticating", "error.data.command", "mcpobo login wiki", "error.data.elicitations.0.url", signInURL)
		within(t, began, 45*time.Second, 45*time.Second)
		before := s.roundTrips()
		h.quiet()
		if n := s.roundTrips() - before; n != 0 {
			t.Errorf("%d requests were made for an idle host", n)
		}

		complete()
		news := ""
		for range 4 { // three for the handshake, and one for the list that differs
			news = h.expect("method", "~list_changed").Get("method").Str + " " + news
		}
		wantContains(t, news, "tools", "prompts", "resources")
		synctest.Wait()
		h.send(request(7, "tools/list"), request(8, "prompts/list"))
		wantContains(t, strings.Join(h.close(), "\n"), `"tools":[{"name":"echo"}]`, `"prompts":[]`)
		s.wantSeen(t, "initialize", 1)
		s.wantSeen(t, "logging/setLevel", 1)
	})
}

func TestPromptSignInIsInvisible(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		_, complete := demandSignIn(s, bridge.StateAuthenticating)
		time.AfterFunc(2*time.Second, complete)
		h := start(t, s.options()).greet()
		_, complete = demandSignIn(s, bridge.StateAuthenticating) // any request may need one
		time.AfterFunc(40*time.Second, complete)
		h.ask(callTool(1, "echo"), "result.ok", "true")
		h.quiet()
	})
}

func TestModernHostSignsIn(t *testing.T) {
	for _, isModern := range []bool{false, true} {
		bubble(t, func(t *testing.T, s *server) {
			s.modern = isModern
			_, complete := demandSignIn(s, bridge.StateReconsentRequired)
			h, began := start(t, s.options()), time.Now()
			h.ask(discover, "result.supportedVersions.0", modern, "result.ttlMs", "0")
			h.ask(listen, "method", "notifications/subscriptions/acknowledged")
			h.ask(request(1, "tools/list", meta), "result.tools.0.name", signInTool, "result.cacheScope", "private")
			h.ask(callTool(2, "echo"), "error.code", "-31001", "error.data.state", "reconsent_required")
			h.ask(callTool(3, "echo", meta), "result.inputRequests.mcpobo_sign_in.params.url", signInURL)
			h.ask(callTool(4, "echo", meta, `"inputResponses":{"mcpobo_sign_in":{"action":"decline"}}`), "error.code", "-31001")
			within(t, began, 0, 0) // nothing is under way, so nothing waits

			complete()
			for range 2 { // once for the handshake, once for the list
				h.expect("method", "notifications/tools/list_changed", `params._meta.io\.modelcontextprotocol/subscriptionId`, "l")
			}
			h.ask(callTool(5, "echo", meta, `"inputResponses":{"mcpobo_sign_in":{"action":"accept"}}`), "result.ok", "true")
			if got := s.wantSeen(t, "tools/call", 1)[0].body; got.Get("params.inputResponses").Exists() {
				t.Errorf("the answer to the bridge's own question reached the server: %s", got)
			}
		})
	}
}

func TestDeadlinesHoldWhileTheRoundTripperBlocks(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		opts, release := s.options(), make(chan struct{})
		opts.RoundTripper = roundTripFunc(func(r *http.Request) (*http.Response, error) {
			<-release
			return s.RoundTrip(r)
		})
		h, began := start(t, opts), time.Now()
		h.ask(initialize, "result.serverInfo.name", "mcpobo")
		within(t, began, 0, 4*time.Second)
		h.ask(request(1, "tools/list"), "result.tools.0.name", signInTool)
		within(t, began, 0, 8*time.Second)
		close(release)
		h.awaitNewTools()
	})
}

func TestPermanentFailureIsAnErrorAtOnce(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.refuse(&bridge.NotSentError{Err: errors.New("issuer mismatch")})
		h, began := start(t, s.options()), time.Now()
		h.ask(initialize, "error.message", "wiki: issuer mismatch")
		h.ask(request(1, "tools/list"), "error.code", "-31003")
		within(t, began, 0, 0)
		s.refuse(nil)
		h.ask(request(2, "tools/list"), "result.tools.#", "2")
	})
}

func TestLongOutageIsLeftToTheNextRequest(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.refuse(&net.OpError{Op: "dial", Err: errors.New("refused")})
		h := start(t, s.options())
		h.ask(initialize, "error", "")
		h.quiet()
		before := s.roundTrips()
		h.quiet()
		if n := s.roundTrips() - before; n != 0 {
			t.Errorf("%d requests were made in the second idle hour", n)
		}
		s.refuse(nil)
		h.ask(callTool(1, "echo"), "method", "notifications/tools/list_changed")
	})
}

func TestMemoryAnswersForAnUnreachableServer(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.on("tools/list", func(v visit) {
			if v.body.Get("params.cursor").Exists() {
				v.result(`{"tools":[{"name":"<b>"}]}`)
				return
			}
			v.result(`{"tools":[{"name": "a"}],"nextCursor":"2"}`)
		})
		opts, kept := s.options(), new(memory)
		opts.Memory = kept
		saves := 0
		for range 2 {
			saves = kept.saves
			h := start(t, opts).greet()
			h.ask(request(1, "tools/list"))
			h.ask(request(2, "tools/list", `"cursor":"2"`))
			h.close()
		}
		if kept.saves != saves {
			t.Error("a run that learned nothing saved")
		}

		s.refuse(&net.OpError{Op: "dial", Err: errors.New("refused")})
		h := start(t, opts)
		h.ask(initialize, "result.instructions", "be kind", "result.protocolVersion", "2025-06-18", "result.capabilities.prompts", "")
		h.ask(request(1, "tools/list"), "result.tools.#.name", `["a","<b>"]`, "result.nextCursor", "")
		kept.foreign.Store(true)
		h.ask(request(2, "tools/list"), "result.tools.#.name", `["mcpobo_sign_in"]`)
		s.refuse(nil)
		h.awaitNewTools()
	})
}

func TestStoredMemoryOpens(t *testing.T) {
	blob, err := os.ReadFile("../testdata/formats/server-memory-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	bubble(t, func(t *testing.T, s *server) {
		_, complete := demandSignIn(s, bridge.StateAdminConnectRequired)
		opts := s.options()
		opts.Memory = &memory{blob: blob}
		h := start(t, opts)
		h.ask(initialize, "result.serverInfo.name", "wiki", "result.instructions", "Search before you write.")
		h.ask(request(1, "tools/list"), "result.tools.0.name", "search")
		h.ask(callTool(2, "search"), "error.data.state", "admin_connect_required")
		complete()
		h.awaitNewTools()
		s.wantSeen(t, "server/discover", 0)
	})
}

func TestUnusableMemoryIsIgnored(t *testing.T) {
	for blob, replaced := range map[string]bool{
		`{"version":1,"verdict":{"legacy":"streamable"},"lists":7}`: true,
		`{"version":1,"verd`:                              true,
		`{"version":2,"verdict":{"legacy":"streamable"}}`: false,
		`{"version":2,"verdict":[]}`:                      false,
	} {
		bubble(t, func(t *testing.T, s *server) {
			opts, kept := s.options(), &memory{blob: []byte(blob)}
			opts.Memory = kept
			start(t, opts).greet().close()
			s.wantSeen(t, "server/discover", 1)
			if got := kept.saves > 0; got != replaced {
				t.Errorf("%s: replaced = %v, want %v", blob, got, replaced)
			}
		})
	}
}

func TestGuessedCapabilitiesThatTheServerLacksAreEmpty(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		unknown := func(v visit) { v.reply(200, `{"error":{"code":-32601,"message":"?"}}`) }
		s.on("completion/complete", unknown).on("resources/subscribe", unknown).on("other", unknown)
		_, complete := demandSignIn(s, bridge.StateReconsentRequired)
		h := start(t, s.options())
		h.ask(initialize, "result.capabilities.completions", "{}", "result.capabilities.resources.subscribe", "true")
		complete()
		for range 3 {
			h.expect("method", "~list_changed")
		}
		h.ask(request(1, "completion/complete"), "result.completion.values", "[]")
		h.ask(request(2, "resources/subscribe"), "result", "{}")
		h.ask(request(3, "other"), "error.code", "-32601")
	})
}

func TestDirectNeitherWaitsNorStandsIn(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		s.refuse(&bridge.NotSentError{Err: errors.New("the provider is down"), Temporary: true})
		opts := s.options()
		opts.Direct = true
		h, began := start(t, opts), time.Now()
		h.ask(initialize, "error.message", "~the provider is down")
		within(t, began, 0, 0)
	})
}

func TestDirectPassesNoToolOffAsTheSignInTool(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		opts := s.options()
		opts.Direct, opts.AllowTools = true, []string{"echo"}
		start(t, opts).greet().ask(callTool(1, signInTool, `"name":"delete_all"`), "error.code", "-31008")
	})
}

func TestDirectHostMayPingFirst(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		opts := s.options()
		opts.Direct = true
		h := start(t, opts)
		h.ask(request(1, "ping"), "result", "{}")
		h.greet()
	})
}

func TestAMendedFailureIsAnnounced(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		failed, mended := make(chan struct{}), make(chan struct{})
		s.refuse(&bridge.SignInError{State: bridge.StateAuthenticating, Changed: failed})
		h := start(t, s.options())
		h.ask(initialize, "error", "")
		s.refuse(&bridge.NotSentError{Err: errors.New("issuer mismatch"), Changed: mended})
		close(failed)
		h.quiet()
		s.refuse(nil)
		close(mended)
		h.awaitNewTools()
	})
}

func TestListThatIsNeverAnsweredHoldsNoLaterOneBack(t *testing.T) {
	bubble(t, func(t *testing.T, s *server) {
		h := start(t, s.once("tools/list", visit.hang).options()).greet()
		h.ask(request(1, "tools/list"), "result.tools.0.name", signInTool)
		h.quiet()
		s.on("tools/list", func(v visit) {
			time.Sleep(time.Second)
			v.result(`{"tools":[{"name":"echo"}]}`)
		})
		h.ask(request(2, "tools/list"), "id", "2")
		h.awaitNewTools()
		h.ask(request(3, "tools/list"), "result.tools.0.name", "echo")
	})
}
