package auth

import (
	"cmp"
	"context"
	"errors"
	"time"
)

const defaultSignInTimeout = 10 * time.Minute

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

var (
	errYield     = errors.New("a sign-in in a terminal took over")
	errOvertaken = errors.New("another process signed in")
	errTimedOut  = errors.New("nobody completed the sign-in in time")
	errLoggedOut = errors.New("a logout came before the sign-in was complete")
)

// SignIn signs a person in and stores the result. For a server that acts on an
// identity's behalf, it signs that identity in. It blocks until the person has
// answered, here or in another process, and holds no record's lock meanwhile.
// It proves that the store can be written before it shows a page. If saving fails
// all the same, it keeps trying until 10 seconds after ctx or the sign-in's time ends.
// It returns [ErrNoSignIn] if there is nothing to sign in to.
func (s *Source) SignIn(ctx context.Context, opts SignInOptions) error {
	if s.identity != nil {
		return s.identity.SignIn(ctx, opts)
	}
	if !s.interactive() {
		return s.noSignIn()
	}
	if s.opts.ReadOnly {
		return s.readOnly()
	}
	if opts.Show == nil {
		return errors.New("a sign-in needs SignInOptions.Show")
	}
	in := &signIn{Source: s, SignInOptions: opts, priorLogout: s.lastLogout(), replaces: s.session()}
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

// A signIn is one call of [Source.SignIn].
type signIn struct {
	*Source
	SignInOptions
	priorLogout time.Time // before this call; only compared for equality, as clocks jump
	replaces    string    // the session that will not do
	shown       bool      // this process has sent the user to a page
}

// superseded returns why this sign-in is no longer wanted, if it is not.
func (in *signIn) superseded() error {
	if session := in.session(); session != "" && session != in.replaces {
		return errOvertaken
	}
	if !in.lastLogout().Equal(in.priorLogout) {
		return errLoggedOut
	}
	return nil
}

func (in *signIn) timeout() time.Duration { return cmp.Or(in.cfg.SignInTimeout, defaultSignInTimeout) }
