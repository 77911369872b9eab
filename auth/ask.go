package auth

import (
	"context"
	"time"
)

// idlePoll is how often [Source.AwaitSignIn] looks at the store.
const idlePoll = 500 * time.Millisecond

// An ask is the latest call for a sign-in, until the server accepts a token.
type ask struct {
	session  string // the sign-in that is to be replaced; empty for none
	answered bool   // that sign-in was itself the answer to an ask
}

// signInRequired asks for a sign-in in place of the one that brought rec, which
// may be nil.
func (s *Source) signInRequired(rec *record, reason string) error {
	next := new(ask)
	if rec != nil {
		next.session = rec.Session
		last := s.asked.Load()
		next.answered = last != nil && (last.answered || last.session != rec.Session)
	}
	s.asked.Store(next)
	return &SignInRequiredError{Name: s.cfg.Name, Reason: reason}
}

// futile reports whether the server, having been given the sign-in that it asked
// for, has refused its very first token. Another tab would fare no better.
func (s *Source) futile(rec *record) bool {
	last := s.asked.Load()
	return rec.Refresh == "" && rec.Ended == "" && now().Sub(rec.SignedIn) < recentSignIn &&
		(last != nil && last.answered || rec.Repeats >= maxRepeats)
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
