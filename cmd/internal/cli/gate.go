package cli

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/bridge"
	"github.com/mcpobo/mcpobo/cmd/internal/browser"
)

const (
	// firstNews is how long a request waits to hear whether a sign-in that it
	// started has a page to show, or has failed straight away.
	firstNews = 2 * time.Second
	// failureMemory is how long a failed start is reported before another is tried.
	failureMemory = 10 * time.Second
)

// A gate stands between a bridge and its token source. When a request needs a
// sign-in it starts one in the background, and tells the bridge how that stands.
type gate struct {
	app   *app
	link  *link
	spawn func(func(context.Context)) // runs work for as long as the bridge lasts
	wait  func()                      // for all that work

	mu      sync.Mutex
	current *attempt // the latest; nil before the first and after a success
}

// An attempt is one sign-in, from its start until a new one replaces it. The
// gate's mutex guards its fields.
type attempt struct {
	cancel  context.CancelFunc
	changed chan struct{} // closed, and replaced, when a field changes
	prompt  auth.Prompt   // zero until there is a page
	err     error         // why it failed; nil while it runs
	ended   time.Time
}

func (a *app) newGate(ctx context.Context, l *link) *gate {
	var work sync.WaitGroup
	return &gate{app: a, link: l, wait: work.Wait, spawn: func(do func(context.Context)) { work.Go(func() { do(ctx) }) }}
}

// RoundTrip implements [http.RoundTripper] with the errors that a bridge knows.
func (g *gate) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := g.link.source.RoundTrip(req)
	if err == nil || !is[*auth.Error](err) {
		return resp, err
	}
	// Ending a session, as the bridge does when it exits, is not worth a sign-in.
	if required, ok := errors.AsType[*auth.SignInRequiredError](err); ok && req.Method != http.MethodDelete {
		return nil, g.signIn(auth.TriggerNeed, required)
	}
	return nil, g.explain(err, nil)
}

// request starts a sign-in that the user asked for through the host.
func (g *gate) request() *bridge.SignInError {
	g.mu.Lock()
	needed := g.current != nil
	g.mu.Unlock()
	if !needed {
		return nil
	}
	name := g.link.name
	if g.link.Identity != nil {
		name = g.link.Identity.Name
	}
	err := g.signIn(auth.TriggerRequest, &auth.SignInRequiredError{Name: name})
	if state, ok := errors.AsType[*bridge.SignInError](err); ok {
		return state
	}
	return &bridge.SignInError{Message: err.Error(), State: bridge.StateReconsentRequired}
}

// signIn makes sure that a sign-in has been tried, and returns how it stands.
func (g *gate) signIn(trigger auth.Trigger, required *auth.SignInRequiredError) error {
	g.mu.Lock()
	at := g.current
	// After a page was shown, only the user brings up another.
	if at == nil || at.err != nil && (trigger == auth.TriggerRequest || at.prompt.URL == "" && time.Since(at.ended) > failureMemory) {
		at = g.start(trigger)
	}
	if changed := at.changed; at.err == nil && at.prompt.URL == "" {
		g.mu.Unlock()
		select {
		case <-changed:
		case <-time.After(firstNews):
		}
		g.mu.Lock()
	}
	defer g.mu.Unlock()

	if at.err != nil {
		// Waiting out an outage is of no use once it has cost the user the page.
		if auth.Declined(at.err) || at.prompt.URL != "" && auth.Classify(at.err).Temporary {
			return g.explain(&auth.SignInRequiredError{Name: required.Name, Reason: at.err.Error()}, at.changed)
		}
		return g.explain(at.err, at.changed)
	}
	message := required.Error()
	if at.prompt.UserCode != "" {
		message += "; the code to enter is " + at.prompt.UserCode
	}
	return &bridge.SignInError{
		Message: message,
		State:   bridge.StateAuthenticating,
		URL:     at.prompt.URL,
		Command: g.link.loginCommand(required),
		Changed: at.changed,
	}
}

// explain translates the failure of a sign-in or of a token.
func (g *gate) explain(err error, changed <-chan struct{}) error {
	if required, ok := errors.AsType[*auth.SignInRequiredError](err); ok {
		return &bridge.SignInError{Message: err.Error(), State: bridge.StateReconsentRequired, Command: g.link.loginCommand(required), Changed: changed}
	}
	if is[*auth.AdminError](err) {
		return &bridge.SignInError{Message: err.Error(), State: bridge.StateAdminConnectRequired, Changed: changed}
	}
	failure := auth.Classify(err)
	return &bridge.NotSentError{Err: err, Temporary: failure.Temporary, RetryAfter: failure.RetryAfter, Changed: changed}
}

// start begins an attempt in place of the current one. The caller holds the mutex.
func (g *gate) start(trigger auth.Trigger) *attempt {
	if old := g.current; old != nil {
		old.cancel()
	}
	replaced, cancel := context.WithCancel(context.Background())
	at := &attempt{cancel: cancel, changed: make(chan struct{})}
	g.current = at
	g.spawn(func(ctx context.Context) {
		ctx, stop := context.WithCancel(ctx)
		defer stop()
		defer context.AfterFunc(replaced, stop)()
		g.run(ctx, at, trigger)
	})
	return at
}

// run sees an attempt through. After a failure it waits for a sign-in from elsewhere.
func (g *gate) run(ctx context.Context, at *attempt, trigger auth.Trigger) {
	update := func(change func()) {
		g.mu.Lock()
		defer g.mu.Unlock()
		change()
		close(at.changed)
		at.changed = make(chan struct{})
	}
	err := g.link.source.SignIn(ctx, auth.SignInOptions{
		Trigger: trigger,
		Device:  g.link.wantsDeviceFlow(),
		Show: func(p auth.Prompt) {
			g.app.showPage(g.link, p, browser.Current().Available())
			update(func() { at.prompt = p })
		},
	})
	if err != nil {
		if ctx.Err() == nil {
			g.app.log.Error(err.Error())
		}
		update(func() { at.err, at.ended = err, time.Now() })
		err = g.link.source.AwaitSignIn(ctx)
	}
	if err == nil {
		g.app.log.Info("signed in to " + g.link.name)
	}

	g.mu.Lock()
	defer g.mu.Unlock()
	if g.current == at && err == nil {
		g.current = nil
	}
	close(at.changed)
}
