package auth

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// A subject is who a token is obtained for, and so where that token is stored.
type subject struct {
	record  string
	watches []watch // on the identity's record

	identity *Source // nil where no one's token is presented
	session  string
	fallback bool    // the client stands in for a missing identity
	token    *record // the identity's, once fetched
	actor    string  // the token of whoever acts for the identity, if any
	retrying bool    // with a new token, after the provider refused the last
}

// A noSubjectError means that the identity has no token to give.
type noSubjectError struct{ error }

func (e noSubjectError) Unwrap() error { return e.error }

// maxSubjectChanges bounds the sign-ins and logouts that one renewal outlasts.
const maxSubjectChanges = 3

// obtainOnBehalf obtains a token for the identity, or else the fallback.
func (s *Source) obtainOnBehalf(ctx context.Context, w want) (*held, error) {
	for changes := 0; ; changes++ {
		sub, err := s.findSubject(ctx)
		var h *held
		if err == nil {
			h, err = s.obtainAs(ctx, w, sub)
		}
		if is[noSubjectError](err) && s.cfg.Fallback {
			// Also for a stored token: each process has a log of its own.
			if h, err = s.obtainFor(ctx, w, s.fallbackSubject(sub)); err == nil {
				s.log.Warn(fmt.Sprintf("%s has no token, so %s falls back on client credentials and acts as the client %s", s.identity.cfg.Name, s.cfg.Name, h.rec.ClientID))
			}
			return h, err
		}
		if !errors.Is(err, errSubjectChanged) || changes == maxSubjectChanges {
			return h, err
		}
		// The identity's label lags its record during a save, or after one that was
		// cut off. Taking its lock brings the two into step.
		lock, err := s.identity.lock(ctx, s.identity.recordName())
		if err != nil {
			return nil, err
		}
		lock.Unlock()
	}
}

// obtainAs is obtainFor, with a second try in case the subject token was withdrawn
// before its time. RFC 8693 says so with invalid_request, and most providers with
// invalid_grant.
func (s *Source) obtainAs(ctx context.Context, w want, sub *subject) (*held, error) {
	h, err := s.obtainFor(ctx, w, sub)
	if err == nil {
		s.spurned.Store("")
	}
	if code := oauth.Code(err); sub.token == nil || code != "invalid_grant" && code != "invalid_request" && code != "invalid_token" {
		return h, err
	}
	// Those codes also stand for wrong settings, which no number of renewals mends.
	if s.spurned.Load() == sub.token.Serial {
		return nil, err
	}
	renewed, renewErr := s.identity.renew(ctx, want{stale: sub.token.Serial})
	switch {
	case renewErr != nil:
		return nil, s.identity.markMissing(fmt.Errorf("%v; and then: %w", err, renewErr)) //nolint:errorlint // only the second says what to do
	case renewed.rec.Session != sub.session && s.identity.interactive():
		return nil, errSubjectChanged
	case renewed.rec.Session == sub.session && s.subjectToken(renewed.rec) != s.subjectToken(sub.token):
		sub.token, sub.retrying = renewed.rec, true
		h, err = s.obtainFor(ctx, w, sub)
	}
	if oauth.Code(err) != "" {
		s.spurned.Store(renewed.rec.Serial)
	}
	return h, err
}

// fallbackSubject stands in for a missing subject until the identity changes.
func (s *Source) fallbackSubject(missing *subject) *subject {
	return &subject{record: s.recordName() + "/fallback", watches: missing.watches, fallback: true}
}

var errSubjectChanged = errors.New("the identity changed while a token was being obtained for it; try again")

// findSubject learns who the identity is, and who acts for it, without renewing
// its token. It returns a subject even beside an error.
func (s *Source) findSubject(ctx context.Context) (*subject, error) {
	sub, err := s.findIdentity(ctx)
	if err != nil || !s.namesActor() {
		return sub, err
	}
	if sub.actor, err = readActor(ctx, s.cfg.ActorToken); err == nil {
		sub.record += "/" + holder(sub.actor) // two agents must not pass for each other
	}
	return sub, err
}

func (s *Source) namesActor() bool { return s.cfg.Mode == ModeTokenExchange && s.cfg.ActorToken != nil }

// readActor returns "" for a nil secret.
func readActor(ctx context.Context, secret Secret) (string, error) {
	token, err := secret.readToken(ctx)
	if err != nil {
		return "", fmt.Errorf("reading the actor token: %w", err)
	}
	return token, nil
}

// holder names whose token this is. Without a subject to go by, only the very
// same token is the same party.
func holder(token string) string {
	if claims, _ := oauth.ReadClaims(token); claims.Subject != "" {
		return digest(claims.Issuer, string(claims.Subject), strings.Join(claims.Actors(), " "))
	}
	return digest(token)
}

// findIdentity is findSubject without the actor.
func (s *Source) findIdentity(ctx context.Context) (*subject, error) {
	id := s.identity
	sub := &subject{record: s.recordName(), identity: id}
	if id.cfg.Token != nil {
		h, err := id.renew(ctx, want{})
		if err != nil {
			return sub, id.markMissing(err)
		}
		// Two processes may be given two people's tokens at once.
		sub.record += "/" + h.rec.Session
		sub.session, sub.token = h.rec.Session, h.rec
		return sub, nil
	}
	sub.watches = []watch{id.watch(id.recordName())}
	l, err := id.readLabel(id.recordName())
	if err != nil {
		return sub, err
	}
	if l == nil {
		return sub, noSubjectError{id.signInRequired(nil, "")}
	}
	sub.session = l.Session
	return sub, nil
}

// fetch gets the identity's token, renewed if it is due: Keycloak ends an
// exchanged token with its subject token.
func (sub *subject) fetch(ctx context.Context) error {
	if sub.identity == nil || sub.token != nil {
		return nil
	}
	h, err := sub.identity.lasting(ctx)
	if err != nil {
		return sub.identity.markMissing(err)
	}
	if h.rec.Session != sub.session {
		return errSubjectChanged
	}
	sub.token = h.rec
	return nil
}

// check returns an error if the identity's sign-in has ended or been replaced.
func (sub *subject) check() error {
	if sub.identity == nil || sub.identity.cfg.Token != nil || sub.identity.session() == sub.session {
		return nil
	}
	return errSubjectChanged
}

// markMissing makes a noSubjectError of an identity's error that means it has no token.
func (s *Source) markMissing(err error) error {
	if is[*AdminError](err) && s.cfg.Token != nil || needsSignIn(err) {
		return noSubjectError{err}
	}
	return err
}

// subjectToken picks from an identity's record the token that this source presents.
func (s *Source) subjectToken(identity *record) string {
	if s.cfg.SubjectTokenType == oauth.TypeRefreshToken && identity.Refresh != "" {
		return identity.Refresh
	}
	return s.identity.bearer(identity)
}
