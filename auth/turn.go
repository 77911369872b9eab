package auth

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/mcpobo/mcpobo/keychain"
)

const (
	signInPoll = 100 * time.Millisecond

	// takeoverDelay keeps bridges that a host is closing one by one from each
	// opening a tab as its turn comes.
	takeoverDelay = time.Second

	// quietPeriod is how long after an unanswered sign-in even a new process opens no tab.
	quietPeriod = 15 * time.Minute
)

// A turn is the shared state of a credential's sign-in.
type turn struct {
	URL      string `json:"url,omitempty"` // while it is under way
	UserCode string `json:"user_code,omitempty"`

	Failed time.Time `json:"failed,omitzero"` // after a page was shown
	Reason string    `json:"reason,omitempty"`
}

func (s *Source) turnNote() note[turn] { return noteOf[turn](s, "sign-in") }

// complete waits for the turn and takes it, until the sign-in has an outcome.
func (in *signIn) complete(ctx context.Context) error {
	if in.Trigger == TriggerCommand {
		claim, err := in.awaitTurn(ctx, in.claimName(), nil)
		if claim == nil {
			return err
		}
		defer claim.Unlock()
	}
	for {
		lock, err := in.awaitTurn(ctx, "sign-in/"+in.key, in.claimed)
		if lock == nil {
			return err
		}
		err = in.takeTurn(ctx)
		lock.Unlock()
		if !errors.Is(err, errYield) {
			return err
		}
	}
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

// quiet returns an error if a sign-in that nobody asked for should show nothing.
func (in *signIn) quiet() error {
	if in.Trigger != TriggerNeed {
		return nil
	}
	if in.priorLogout.After(in.created) && !in.priorLogout.After(now()) && in.session() == "" {
		return &SignInRequiredError{Name: in.cfg.Name, Reason: "you logged out"}
	}
	if t := in.turnNote().peek(); t.Failed.After(in.created.Add(-quietPeriod)) {
		return &SignInRequiredError{Name: in.cfg.Name, Reason: "the last one did not succeed (" + t.Reason + ")"}
	}
	return nil
}

// awaitTurn takes the named lock unless barred says otherwise, meanwhile showing the
// holder's page. It returns no lock if another process has signed in.
func (in *signIn) awaitTurn(ctx context.Context, name string, barred func(context.Context) bool) (*keychain.Lock, error) {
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
		if lock != nil && waited && in.Trigger != TriggerCommand && in.superseded() == nil && in.quiet() == nil {
			err = sleep(ctx, takeoverDelay)
		}
		if err = cmp.Or(err, in.superseded(), in.quiet()); err != nil && lock != nil {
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

// takeTurn runs the flow while this process has the turn, and tells the others how it ended.
func (in *signIn) takeTurn(parent context.Context) error {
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
	if err != nil && ctx.Err() != nil && !errors.Is(err, errUnsaved) {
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
		if err := cmp.Or(sleep(ctx, signInPoll), in.superseded()); err != nil {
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
