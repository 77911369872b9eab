package auth

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

const (
	firstPause    = time.Second
	maxPause      = 30 * time.Second
	maxRetryAfter = 5 * time.Minute
)

// A pause leaves the provider alone after a failed renewal. An outage is shared
// with other processes. Any other failure is not, since they may have other
// settings, or the user may just have mended the cause.
type pause struct {
	Token    string    `json:"token"` // whose renewal failed
	Failures int       `json:"failures"`
	Until    time.Time `json:"until"`
	Reason   string    `json:"reason"`

	err error
}

func (s *Source) pauseNote() note[pause] { return noteOf[pause](s, "pause") }

// remaining is zero for a pause so long that the clock must have been set back.
func (p pause) remaining() time.Duration {
	if d := p.Until.Sub(now()); d > 0 && d <= maxRetryAfter {
		return d
	}
	return 0
}

// pauseKey ties a pause to a token and its subject, so that a new one ends it,
// and to a step-up's scopes, whose refusal must not hold up a plain renewal.
func pauseKey(old *record, sub *subject, w want) string {
	var serial string
	if old != nil {
		serial = old.Serial
	}
	return digest(append([]string{sub.record, sub.session, serial}, w.scopes...)...)
}

// lastPause returns the latest pause for key, from any process.
func (s *Source) lastPause(key string) pause {
	shared := s.pauseNote().peek()
	s.mu.Lock()
	defer s.mu.Unlock()
	if shared.Token == key && (s.failed.Token != key || shared.Until.After(s.failed.Until)) {
		s.failed = shared
	}
	if s.failed.Token != key {
		return pause{Token: key}
	}
	return s.failed
}

// checkPause returns the last failure while it is too early to try again.
// A refusal does not bind one who is retrying with a new subject token.
func (s *Source) checkPause(key string, retrying bool) error {
	p := s.lastPause(key)
	switch {
	case p.remaining() == 0:
	case p.err == nil:
		return &oauth.OutageError{Err: errors.New(p.Reason), RetryAfter: p.remaining()}
	case !retrying:
		return p.err
	}
	return nil
}

// notePause records the outcome of a renewal. The caller holds the record's lock.
func (s *Source) notePause(key string, err error) {
	var p pause
	if err != nil {
		p = s.lastPause(key)
		wait := min(firstPause<<min(p.Failures, 10), maxPause)
		wait -= rand.N(wait / 4)
		p.Failures++
		p.Until, p.Reason, p.err = now().Add(wait), err.Error(), err
		if outage, ok := errors.AsType[*oauth.OutageError](err); ok {
			outage.RetryAfter = min(max(wait, outage.RetryAfter), maxRetryAfter)
			p.Until, p.err = now().Add(outage.RetryAfter), nil
			s.pauseNote().post(p)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failed = p
}
