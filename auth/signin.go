package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcpobo/mcpobo/keychain"
)

const (
	defaultSignInTimeout = 10 * time.Minute
	signInPoll           = 100 * time.Millisecond
	idlePoll             = 500 * time.Millisecond

	// takeoverDelay keeps bridges that a host is closing one by one from each
	// opening a tab as its turn comes.
	takeoverDelay = time.Second

	// quietPeriod is how long after an unanswered sign-in even a new process opens no tab.
	quietPeriod = 15 * time.Minute
)

// A Trigger says what started a sign-in. However many processes want one, a
// credential has one sign-in at a time, and the others wait for its outcome.
type Trigger int

// The triggers.
const (
	// TriggerCommand is a user at a terminal. It always signs in afresh, and
	// takes the place of a sign-in with any other trigger.
	TriggerCommand Trigger = iota
	// TriggerRequest is a user who asked for it through a host.
	TriggerRequest
	// TriggerNeed is a [SignInRequiredError], with perhaps nobody present. After a
	// sign-in that was not completed, or a logout, it returns that error and shows nothing.
	TriggerNeed
)

// A Prompt is a page that the user has to visit.
type Prompt struct {
	URL       string
	UserCode  string // to enter there, in the device flow
	Elsewhere bool   // a tab has been opened already, perhaps by another process
}

// SignInOptions say how a sign-in reaches the user.
type SignInOptions struct {
	Trigger Trigger
	Show    func(Prompt) // required; must not block

	// Device demands the device flow. PreferDevice takes it where it is offered.
	Device, PreferDevice bool

	// Confirm asks the user. If it is nil, the question is put on a loopback page.
	Confirm func(context.Context, Trust) (bool, error)

	// Pasted carries addresses that the user copies from a browser that cannot
	// reach this machine.
	Pasted <-chan string
}

// A turn is the shared state of a credential's sign-in.
type turn struct {
	URL      string `json:"url,omitempty"` // while it is under way
	UserCode string `json:"user_code,omitempty"`

	Failed time.Time `json:"failed,omitzero"` // after a page was shown
	Reason string    `json:"reason,omitempty"`
}

func (s *Source) turnNote() note[turn] { return noteOf[turn](s, "sign-in") }
func (s *Source) logoutNote() note[time.Time] {
	return note[time.Time]{s.opts.Store, "logout/" + s.key}
}

var (
	errYield     = errors.New("a sign-in in a terminal took over")
	errOvertaken = errors.New("another process signed in")
	errTimedOut  = errors.New("nobody completed the sign-in in time")
	errLoggedOut = errors.New("a logout came before the sign-in was complete")
)

// SignIn signs a person in and stores the result. For a server that acts on an
// identity's behalf, it signs that identity in. It blocks until the person has
// answered, here or in another process, and holds no record's lock meanwhile.
// It returns [ErrNoSignIn] if there is nothing to sign in to.
func (s *Source) SignIn(ctx context.Context, opts SignInOptions) error {
	if s.identity != nil {
		return s.identity.SignIn(ctx, opts)
	}
	if !s.interactive() {
		return fmt.Errorf("%s %w", s.cfg.Name, ErrNoSignIn)
	}
	if s.opts.ReadOnly {
		return fmt.Errorf("%s: %w", s.cfg.Name, ErrReadOnly)
	}
	in := &signIn{Source: s, SignInOptions: opts, lastLogout: s.logoutNote().peek(), replaces: s.session()}
	switch last := s.asked.Load(); {
	case last != nil && opts.Trigger != TriggerCommand:
		in.replaces = last.session
	case opts.Trigger == TriggerNeed && s.served():
		return nil
	}
	err := in.complete(ctx)
	if errors.Is(err, errTimedOut) || errors.Is(err, errLoggedOut) {
		return &SignInRequiredError{Name: s.cfg.Name, Reason: err.Error()}
	}
	return err
}

// served reports whether the server has taken the stored token and wants no more.
// A need that is reported by then has already been met.
func (s *Source) served() bool {
	h := s.current()
	return h != nil && h.accepted.Load() && s.pendingDemand().At.IsZero()
}

// complete waits for the turn and takes it, until the sign-in is settled.
func (in *signIn) complete(ctx context.Context) error {
	if in.Trigger == TriggerCommand {
		claim, err := in.await(ctx, in.claimName(), nil)
		if claim == nil {
			return err
		}
		defer claim.Unlock()
	}
	for {
		lock, err := in.await(ctx, "sign-in/"+in.key, in.claimed)
		if lock == nil {
			return err
		}
		err = in.take(ctx)
		lock.Unlock()
		if !errors.Is(err, errYield) {
			return err
		}
	}
}

// A signIn is one call of [Source.SignIn].
type signIn struct {
	*Source
	SignInOptions
	lastLogout time.Time // before this call; only compared for equality, as clocks jump
	replaces   string    // the session that will not do
	shown      bool      // this process has sent the user to a page
}

// claimName names the lock by which a terminal asks a bridge to step aside.
func (in *signIn) claimName() string { return "sign-in/" + in.key + "/terminal" }

// claimed reports whether a terminal wants the turn. Only the holder of the
// sign-in lock asks, so two askers never mistake each other for one.
func (in *signIn) claimed(ctx context.Context) bool {
	if in.Trigger == TriggerCommand {
		return false
	}
	lock, err := in.opts.Store.TryLock(ctx, in.claimName())
	if lock != nil {
		lock.Unlock()
	}
	return lock == nil && err == nil
}

// session identifies the stored sign-in. It is empty if there is none.
func (s *Source) session() string {
	if l, _ := s.readLabel(s.recordName()); l != nil {
		return l.Session
	}
	return ""
}

// settled returns why this sign-in is no longer wanted, if it is not.
func (in *signIn) settled() error {
	if session := in.session(); session != "" && session != in.replaces {
		return errOvertaken
	}
	if !in.logoutNote().peek().Equal(in.lastLogout) {
		return errLoggedOut
	}
	return nil
}

// quiet returns an error if a sign-in that nobody asked for should show nothing.
func (in *signIn) quiet() error {
	if in.Trigger != TriggerNeed {
		return nil
	}
	if in.lastLogout.After(in.created) && !in.lastLogout.After(now()) && in.session() == "" {
		return &SignInRequiredError{Name: in.cfg.Name, Reason: "you logged out"}
	}
	if t := in.turnNote().peek(); t.Failed.After(in.created.Add(-quietPeriod)) {
		return &SignInRequiredError{Name: in.cfg.Name, Reason: "the last one did not succeed (" + t.Reason + ")"}
	}
	return nil
}

// await takes the named lock unless barred says otherwise, meanwhile showing the
// holder's page. It returns no lock if the sign-in has been settled without us.
func (in *signIn) await(ctx context.Context, name string, barred func(context.Context) bool) (*keychain.Lock, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, in.timeout()+lockTimeout, errTimedOut)
	defer cancel()
	var (
		seen   string
		waited bool
	)
	for {
		lock, err := in.opts.Store.TryLock(ctx, name)
		if err != nil {
			return nil, err
		}
		if lock != nil && barred != nil && barred(ctx) {
			lock.Unlock()
			lock = nil
		}
		if lock != nil && waited && in.Trigger != TriggerCommand && in.settled() == nil && in.quiet() == nil {
			err = sleep(ctx, takeoverDelay)
		}
		if err = cmp.Or(err, in.settled(), in.quiet()); err != nil && lock != nil {
			lock.Unlock()
		}
		switch {
		case errors.Is(err, errOvertaken):
			return nil, nil
		case err != nil:
			return nil, err
		case lock != nil:
			return lock, nil
		}

		// A terminal is about to get the turn, unless another terminal has it.
		if t := in.turnNote().peek(); t.URL != "" && t.URL != seen && (in.Trigger != TriggerCommand || barred == nil) {
			seen = t.URL
			in.Show(Prompt{URL: t.URL, UserCode: t.UserCode, Elsewhere: true})
		}
		if err := sleep(ctx, signInPoll); err != nil {
			return nil, err
		}
		waited = true
	}
}

func (in *signIn) timeout() time.Duration { return cmp.Or(in.cfg.SignInTimeout, defaultSignInTimeout) }

// take runs the flow while this process has the turn, and tells the others how it ended.
func (in *signIn) take(parent context.Context) error {
	in.shown = false
	if t := in.turnNote().peek(); t.URL != "" {
		in.turnNote().post(turn{}) // of a process that was killed
	}
	ctx, cancel := context.WithCancelCause(parent)
	watching := make(chan struct{})
	go func() {
		defer close(watching)
		cancel(in.watchTurn(ctx))
	}()
	rec, err := in.run(ctx)
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	cancel(nil)
	<-watching

	switch {
	case errors.Is(err, errOvertaken):
		return nil
	case errors.Is(err, errYield), errors.Is(err, errLoggedOut), errors.Is(err, ErrNoSignIn):
	case err == nil:
		in.audit(eventSignIn, rec, nil)
	case in.shown && (parent.Err() == nil || in.Trigger == TriggerCommand):
		in.audit(eventSignIn, nil, err)
		in.turnNote().post(turn{Failed: now(), Reason: err.Error()})
		return err
	}
	if in.shown {
		in.turnNote().post(turn{})
	}
	return err
}

// watchTurn returns when the flow should stop. It goes by the wall clock, so that
// a state does not outlast its time in a sleeping laptop.
func (in *signIn) watchTurn(ctx context.Context) error {
	for deadline := now().Add(in.timeout()); now().Before(deadline); {
		if err := cmp.Or(sleep(ctx, signInPoll), in.settled()); err != nil {
			return err
		}
		if in.claimed(ctx) {
			return errYield
		}
	}
	return errTimedOut
}

// show sends the user to a page, and lets waiting processes name it.
func (in *signIn) show(p Prompt) {
	in.shown = true
	in.turnNote().post(turn{URL: p.URL, UserCode: p.UserCode})
	in.Show(p)
}

// AwaitSignIn blocks until some process has made the sign-in that the source last
// asked for, or until ctx ends.
func (s *Source) AwaitSignIn(ctx context.Context) error {
	if s.identity != nil {
		return s.identity.AwaitSignIn(ctx)
	}
	stale := s.session()
	if last := s.asked.Load(); last != nil {
		stale = last.session
	}
	for {
		if session := s.session(); session != "" && session != stale {
			return nil
		}
		if err := sleep(ctx, idlePoll); err != nil {
			return err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}
