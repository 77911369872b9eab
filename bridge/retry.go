package bridge

import (
	"context"
	"errors"
	"time"

	"github.com/cenkalti/backoff/v5"
)

const (
	// signInPatience is how long a request waits for a sign-in under way.
	signInPatience = 45 * time.Second
	// outagePatience is how long a request is retried while the server cannot be reached.
	outagePatience = 20 * time.Second
	// backgroundPatience is the same for work that no request waits for.
	backgroundPatience = 10 * time.Minute
	// steadyAfter is how long a stream must last for its loss to count as news, not as a pattern.
	steadyAfter = 30 * time.Second
)

// A pacer spaces out the attempts at one thing. The zero value is ready.
type pacer struct{ delays *backoff.ExponentialBackOff }

// pause waits until it is worth trying again after err, which may be nil.
// It reports false if ctx ends first, and does so at once if that is certain.
func (p *pacer) pause(ctx context.Context, err error) bool {
	if signalsNothing(err) {
		return false
	}
	if p.delays == nil {
		p.delays = &backoff.ExponentialBackOff{
			InitialInterval:     100 * time.Millisecond,
			RandomizationFactor: 0.25,
			Multiplier:          2,
			MaxInterval:         30 * time.Second,
		}
	}
	delay := p.delays.NextBackOff()
	if notSent, ok := errors.AsType[*NotSentError](err); ok {
		delay = max(delay, notSent.RetryAfter)
	}
	next := time.Now().Add(delay)
	if signIn, ok := errors.AsType[*SignInError](err); ok {
		select {
		case <-signIn.Changed:
		case <-ctx.Done():
			return false
		}
	}
	if deadline, ok := ctx.Deadline(); ok && deadline.Before(next) {
		return false
	}
	return sleep(ctx, time.Until(next))
}

func (p *pacer) reset() { p.delays = nil }

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}

// persist repeats try, for a request that the host waits for, while it surely did not run.
func persist[T any](ctx context.Context, try func() (T, error)) (T, error) {
	var p pacer
	for start := time.Now(); ; {
		v, err := try()
		if err == nil || !retriable(err) || needsPerson(err) {
			return v, err
		}
		patience := outagePatience
		if is[*SignInError](err) {
			patience = signInPatience
		}
		if !p.pauseUntil(ctx, err, start.Add(patience)) {
			return v, err
		}
	}
}

// persevere is persist for the background: it waits for any sign-in without
// limit, which costs nothing, and sits out a longer outage.
func persevere[T any](ctx context.Context, try func() (T, error)) (T, error) {
	var p pacer
	for start := time.Now(); ; {
		v, err := try()
		switch {
		case err == nil || !retriable(err):
			return v, err
		case is[*SignInError](err):
			if !p.pause(ctx, err) {
				return v, err
			}
			start = time.Now()
		case !p.pauseUntil(ctx, err, start.Add(backgroundPatience)):
			return v, err
		}
	}
}

func (p *pacer) pauseUntil(ctx context.Context, err error, deadline time.Time) bool {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	return p.pause(ctx, err)
}

// needsPerson reports whether err asks for a sign-in that nobody has begun.
func needsPerson(err error) bool {
	signIn, ok := errors.AsType[*SignInError](err)
	return ok && signIn.State != StateAuthenticating
}

// signalsNothing reports whether err asks for a sign-in and will not tell when there is one.
func signalsNothing(err error) bool {
	signIn, ok := errors.AsType[*SignInError](err)
	return ok && signIn.Changed == nil
}

// errListenEnded has keepOpen repeat a listen that the server ended cleanly, as it
// does when it shuts down, where the host expects notifications for good.
var errListenEnded = &NotSentError{Err: errors.New("the server ended the subscription"), Temporary: true}

// keepOpen runs a long-lived stream again whenever it breaks or cannot be opened
// for now. It returns when ctx ends, or with the first outcome of another kind.
func (e *env) keepOpen(ctx context.Context, open func() error) error {
	var p pacer
	for ctx.Err() == nil {
		start := time.Now()
		err := harmless(open())
		if time.Since(start) > steadyAfter {
			p.reset()
		}
		switch {
		case retriable(err) && !signalsNothing(err):
			p.pause(ctx, err)
		case is[*NotSentError](err), signalsNothing(err):
			// Waiting cannot mend this, but a request that gets through shows that something has.
			select {
			case <-e.wire.nextSuccess():
				p.pause(ctx, nil)
			case <-ctx.Done():
			}
		default:
			return err
		}
	}
	return context.Cause(ctx)
}

// persistSend is persist for a notification or a response.
func persistSend(ctx context.Context, l link, m *message) error {
	_, err := persist(ctx, func() (struct{}, error) { return struct{}{}, l.send(ctx, m) })
	return err
}
