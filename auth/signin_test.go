package auth_test

import (
	"errors"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// needyBridge returns a source that has run into the need for a sign-in and begun one.
func (w *world) needyBridge() (*auth.Source, *pendingSignIn) {
	w.t.Helper()
	s := w.source(w.config())
	w.wantSignInAsked(s)
	return s, beginSignIn(w.t, s, auth.SignInOptions{Trigger: auth.TriggerNeed})
}

// wantQuiet fails unless a need is answered with an error in place of a tab.
func (w *world) wantQuiet(s *auth.Source, reason string) {
	w.t.Helper()
	w.wantSignInAsked(s)
	wantError(w.t, wantType[*auth.SignInRequiredError](w.t, w.wantNoTab(s, auth.SignInOptions{Trigger: auth.TriggerNeed})), reason)
}

// P1: a host starts many copies at once.
func TestManyBridgesShareOneTab(t *testing.T) {
	w := signInWorld(t)
	var (
		bridges sync.WaitGroup
		tabs    atomic.Int32
	)
	opts := auth.SignInOptions{Trigger: auth.TriggerNeed, Show: func(p auth.Prompt) {
		if !p.Elsewhere {
			tabs.Add(1)
		}
	}}
	for range 32 {
		s := w.source(w.config())
		bridges.Go(func() {
			r, err := call(t.Context(), s, w.server.URL)
			if _, ok := errors.AsType[*auth.SignInRequiredError](err); ok {
				if err = signInWith(t.Context(), s, opts); err == nil {
					r, err = call(t.Context(), s, w.server.URL)
				}
			}
			if r.status != http.StatusOK {
				t.Errorf("call = HTTP %d, %v", r.status, err)
			}
		})
	}
	bridges.Wait()
	if w.wantTraffic(authtest.Register, 1); tabs.Load() != 1 {
		t.Errorf("%d tabs; want 1", tabs.Load())
	}
}

// P1: the host ends the copy that is signing in.
func TestAWaitingBridgeTakesOver(t *testing.T) {
	w := signInWorld(t)
	_, first := w.needyBridge()
	address := first.tab()
	s, second := w.needyBridge()
	if got := second.next(true).URL; got != address {
		t.Errorf("the waiting bridge names %s; want %s", got, address)
	}
	first.stop()
	own := second.tab()
	if paramOf(own, "state") == paramOf(address, "state") || paramOf(own, "code_challenge") == paramOf(address, "code_challenge") {
		t.Error("the second sign-in has the state or the verifier of the first")
	}
	wantPage(t, own, "You are signed in")
	second.wantSuccess()
	mustCall(t, s, w.server.URL)
}

func TestATerminalTakesOverFromABridge(t *testing.T) {
	w := signInWorld(t)
	s, bridge := w.needyBridge()
	bridge.tab()
	terminal := beginSignIn(t, w.source(w.config()), auth.SignInOptions{})
	address := terminal.tab()
	second := beginSignIn(t, w.source(w.config()), auth.SignInOptions{})
	for _, waiting := range []*pendingSignIn{bridge, second} {
		if got := waiting.next(true).URL; got != address {
			t.Errorf("a waiting process names %s; want %s", got, address)
		}
	}
	wantPage(t, address, "You are signed in")
	for _, in := range []*pendingSignIn{terminal, bridge, second} {
		in.wantSuccess()
	}
	mustCall(t, s, w.server.URL)
	w.wantTraffic(authtest.Authorize, 1)
}

// P5: nobody is there.
func TestAnUnansweredTabIsTheLast(t *testing.T) {
	w := signInWorld(t)
	s := w.source(w.config())
	// The limit grows until this machine is quick enough to show the tab within it.
	for limit, shown := 200*time.Millisecond, false; !shown; limit *= 2 {
		in := beginSignIn(t, w.source(w.configWith(auth.Config{SignInTimeout: limit})), auth.SignInOptions{Trigger: auth.TriggerNeed})
		wantError(t, wantType[*auth.SignInRequiredError](t, in.wait()), "in time")
		shown = len(in.prompts) > 0
	}
	w.wantQuiet(s, "in time")
	w.wantQuiet(w.source(w.config()), "in time")

	// A person who asks gets a tab, and that ends the quiet.
	if err := signInWith(t.Context(), s, auth.SignInOptions{Trigger: auth.TriggerRequest}); err != nil {
		t.Fatal(err)
	}
	w.provider.RevokeGrants()
	w.wantSignInAsked(s)
	w.meetNeed(s)
}

// P5: a refusal in one tab holds for the bridges that waited on it.
func TestADenialOpensNoFurtherTab(t *testing.T) {
	w := signInWorld(t)
	w.provider.SetUser("")
	s, first := w.needyBridge()
	address := first.tab()
	_, second := w.needyBridge()
	second.next(true)
	wantPage(t, address, "access_denied")
	wantError(t, first.wait(), "access_denied")
	wantError(t, wantType[*auth.SignInRequiredError](t, second.wait()), "access_denied")
	w.wantQuiet(s, "access_denied")
}

func TestAFailureBeforeAnyTabIsTriedAgain(t *testing.T) {
	w := signInWorld(t)
	w.provider.Intercept(authtest.Reply(http.StatusServiceUnavailable, ""))
	s, in := w.needyBridge()
	wantError(t, in.wait(), "503")
	w.provider.Intercept()
	w.meetNeed(s)
}

func TestANeedThatIsReportedLateOpensNoTab(t *testing.T) {
	w := signInWorld(t)
	s := w.source(w.config())
	w.wantSignInAsked(s)
	w.wantSignInAsked(s)
	w.meetNeed(s)
	mustCall(t, s, w.server.URL)
	if err := w.wantNoTab(s, auth.SignInOptions{Trigger: auth.TriggerNeed}); err != nil {
		t.Error(err)
	}
}

func TestALateSignInDoesNotUndoALogout(t *testing.T) {
	for _, moment := range []string{"while the tab is open", "while the code is redeemed"} {
		t.Run(moment, func(t *testing.T) {
			w := signInWorld(t)
			s, in := w.needyBridge()
			address, terminal := in.tab(), w.source(w.config())
			logout := func(map[string]any) {
				if _, err := terminal.Logout(t.Context()); err != nil {
					t.Error(err)
				}
			}
			if moment == "while the tab is open" {
				logout(nil)
			} else {
				w.provider.Intercept(authtest.On(authtest.Token, authtest.EditJSON(logout)))
				wantPage(t, address, "a logout came before")
			}
			wantError(t, wantType[*auth.SignInRequiredError](t, in.wait()), "a logout came before")
			w.wantNothingStored()
			w.wantQuiet(s, "you logged out")

			// A bridge that starts afterwards may sign in.
			w.provider.Intercept()
			w.meetNeed(w.source(w.config()))
		})
	}
}

func TestALogoutByAWrongClockBarsNoSignIn(t *testing.T) {
	w := signInWorld(t)
	s := w.wantAccess(auth.Config{})
	infos, err := w.store.List("grant/")
	if err != nil {
		t.Fatal(err)
	}
	if _, err := s.Logout(t.Context()); err != nil {
		t.Fatal(err)
	}
	name := strings.Replace(infos[0].Name, "grant/", "logout/", 1)
	if _, err := w.store.ReadNote(name); err != nil {
		t.Fatal(err)
	}
	if err := w.store.WriteNote(name, []byte(`{"version":1,"value":"2999-01-01T00:00:00Z"}`)); err != nil {
		t.Fatal(err)
	}
	w.meetNeed(w.source(w.config()))
}

func TestTheOldTokenIsRenewedWhileATabIsOpen(t *testing.T) {
	w := signInWorld(t)
	s := w.wantAccess(auth.Config{})
	in := beginSignIn(t, w.source(w.config()), auth.SignInOptions{})
	address := in.tab()
	if _, err := s.Refresh(t.Context()); err != nil {
		t.Fatal(err)
	}
	w.provider.SetUser("bob")
	wantPage(t, address, "You are signed in")
	in.wantSuccess()
	if got := mustCall(t, s, w.server.URL); got != "bob" {
		t.Errorf("the running source is %s; want bob", got)
	}
}

func TestAReadOnlySourceDoesNotSignIn(t *testing.T) {
	w := signInWorld(t)
	opts := w.options()
	opts.ReadOnly = true
	if err := w.wantNoTab(w.sourceWith(w.config(), opts), auth.SignInOptions{}); !errors.Is(err, auth.ErrReadOnly) {
		t.Errorf("error = %v; want ErrReadOnly", err)
	}
}
