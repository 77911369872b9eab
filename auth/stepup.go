package auth

import (
	"context"
	"fmt"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

const (
	// A sign-in this recent that did not satisfy the server is not worth repeating.
	recentSignIn = 2 * time.Minute
	maxRepeats   = 4 // sign-ins in quick succession, whatever the server asks each time

	demandLifetime = time.Hour
)

// A demand is what the next sign-in must bring beyond the settings. It is shared,
// so that a sign-in in a terminal meets what a bridge ran into.
type demand struct {
	Scopes    []string  `json:"scopes,omitempty"`
	ACRValues string    `json:"acr_values,omitempty"` // RFC 9470
	MaxAge    string    `json:"max_age,omitempty"`
	Claims    string    `json:"claims,omitempty"` // "{}" for a sign-in with nothing to carry
	At        time.Time `json:"at,omitzero"`
}

func (s *Source) demandNote() note[demand] { return noteOf[demand](s, "demand") }

func (s *Source) pendingDemand() demand {
	if d := s.demandNote().peek(); now().Sub(d.At) < demandLifetime {
		return d
	}
	return demand{}
}

// proof is the part of a demand that concerns how the person signs in.
func (d demand) proof() [3]string { return [3]string{d.ACRValues, d.MaxAge, d.Claims} }

// claims returns the claims parameter, if there is one.
func (d demand) claims() string {
	if d.Claims == "{}" {
		return ""
	}
	return d.Claims
}

// stepUp tries to get what a challenge asks for beyond the token that drew it.
// Explicit says that the challenge gives this as its reason; otherwise a request
// that cannot be met is no error here.
func (t *trip) stepUp(ctx context.Context, c *oauth.Challenge, why string, explicit bool) (again bool, err error) {
	rec := t.held.rec
	d := demand{ACRValues: oauth.Text(c.ACRValues), MaxAge: oauth.Text(c.MaxAge), Claims: c.Claims}
	added := oauth.Missing(c.Scopes, oauth.Union(rec.Requested, rec.Scopes))
	// Many servers repeat their whole list when a token has merely run out. That
	// is no reason to go beyond the scopes that the user chose.
	if t.interactive() && t.cfg.Scopes != nil && !explicit && c.Error == "invalid_token" {
		added = nil
	}
	allowed := t.permitted(added)
	if !t.interactive() {
		allowed = oauth.Common(added, t.cfg.AllowedScopes)
	}

	switch barred := oauth.Missing(added, allowed); {
	case len(barred) > 0 && explicit:
		return false, t.deny(rec, fmt.Errorf("%s wants the scope %s (%s), which allowed_scopes does not list; add it there to permit that", t.cfg.Name, words(barred), why))
	case len(barred) > 0:
		return false, nil
	case len(added) > 0 && !t.interactive() && t.stepUps < 2:
		t.stepUps++
		err := t.replace(ctx, want{challenge: c, scopes: added})
		return err == nil, err
	case len(added) > 0 && t.interactive():
		d.Scopes = oauth.Union(rec.Requested, added)
		err = t.askFor(rec, d, fmt.Sprintf("the server wants the scope %s (%s)", words(added), why))
	case d.proof() != [3]string{}:
		err = t.askForProof(ctx, rec, d, "the server wants a stronger or newer sign-in ("+why+")")
	}
	if err == nil && explicit {
		err = fmt.Errorf("%s is not satisfied with its token (%s), though the provider was asked for all that it named; granted scopes: %q", t.cfg.Name, why, words(rec.Scopes))
	}
	return false, err
}

// askForProof passes a demand on to whoever signs in for rec.
func (s *Source) askForProof(ctx context.Context, rec *record, d demand, reason string) error {
	if s.identity == nil || rec.Fallback {
		d.Scopes = rec.Requested
		return s.askFor(rec, d, reason)
	}
	h, err := s.identity.valid(ctx)
	if err != nil {
		return err
	}
	return s.identity.askFor(h.rec, d, reason)
}

// askFor returns the error that asks for a sign-in that meets d, in place of the
// one that brought rec. It returns nil if that has just been tried, or cannot be.
func (s *Source) askFor(rec *record, d demand, reason string) error {
	tried := len(oauth.Missing(d.Scopes, rec.Requested)) == 0 && d.proof() == rec.Met.proof()
	if !s.interactive() || now().Sub(rec.SignedIn) < recentSignIn && (tried || rec.Repeats >= maxRepeats) {
		return nil
	}
	d.Scopes, d.At = oauth.Union(s.pendingDemand().Scopes, d.Scopes), now()
	if !s.opts.ReadOnly {
		s.demandNote().post(d)
	}
	return s.signInRequired(rec, reason)
}
