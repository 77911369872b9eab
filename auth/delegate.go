package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

const defaultDelegationDepth = 5

// A Delegation describes a token for a sub-agent.
type Delegation struct {
	Scopes     []string // required, and all held by the server's own token
	Audience   []string // the server's by default
	ActorToken Secret   // says who the sub-agent is
}

// Delegate mints a token that is no wider than the server's own. It is not
// stored, and so neither renewed nor revoked by a logout.
func (s *Source) Delegate(ctx context.Context, d Delegation) (*Token, error) {
	if s.opts.ReadOnly {
		return nil, s.readOnly()
	}
	h, err := s.lasting(ctx)
	if err != nil {
		return nil, err
	}
	parent := h.rec
	if err := s.checkDelegation(parent, d); err != nil {
		return nil, s.deny(parent, err)
	}
	ctx, cancel := context.WithTimeout(ctx, grantTimeout)
	defer cancel()
	rec, err := s.narrow(ctx, parent, d)
	if err != nil {
		s.audit(eventDelegation, parent, err)
		if code := oauth.Code(err); code == "unsupported_grant_type" || code == "unauthorized_client" {
			err = &AdminError{fmt.Errorf("%w; an administrator must allow the client %s to use token exchange", err, parent.ClientID)}
		}
		return nil, fmt.Errorf("delegating the token of %s: %w", s.cfg.Name, err)
	}

	// A provider may ignore what it was asked, and the caller would never know.
	claims, _ := oauth.ReadClaims(rec.Access)
	if extra := beyond(oauth.Union(rec.Scopes, s.splitScopes(claims.Scopes())), d.Scopes); len(extra) > 0 {
		return nil, s.deny(rec, fmt.Errorf("the provider did not narrow the token: it also has the scope %s, so it is withheld", words(extra)))
	}
	if err := s.checkDepth(len(rec.Actors)); err != nil {
		return nil, s.deny(rec, err)
	}
	if problem := s.compareAudience(rec, claims.Audience); problem != "" {
		s.log.Warn(problem)
	}
	s.audit(eventDelegation, rec, nil)
	return &Token{Value: rec.Access, Expiry: rec.Expiry, Scopes: rec.Scopes, Actors: rec.Actors, Bound: rec.Bound}, nil
}

func (s *Source) checkDelegation(parent *record, d Delegation) error {
	if len(d.Scopes) == 0 {
		return errors.New("a delegation needs scopes")
	}
	if s.cfg.UseIDToken {
		return fmt.Errorf("%s takes an ID token, which has no scopes to narrow", s.cfg.Name)
	}
	wider := slices.DeleteFunc(oauth.Missing(d.Scopes, parent.Scopes), func(scope string) bool {
		// Entra is asked for API/NAME, and may report NAME.
		return slices.Contains(parent.Requested, scope) && slices.Contains(parent.Scopes, scopeName(scope))
	})
	if len(wider) > 0 {
		return fmt.Errorf("refusing to delegate the scope %s, which is wider than the token of %s; it has %q", words(wider), s.cfg.Name, words(parent.Scopes))
	}
	if barred := oauth.Missing(d.Scopes, s.permitted(d.Scopes)); len(barred) > 0 {
		return fmt.Errorf("refusing to delegate the scope %s, which allowed_scopes does not list", words(barred))
	}
	return s.checkDepth(len(parent.Actors) + 1)
}

func (s *Source) checkDepth(depth int) error {
	if limit := cmp.Or(s.cfg.MaxDelegationDepth, defaultDelegationDepth); depth > limit {
		return fmt.Errorf("refusing a chain of %d actors, since max_delegation_depth is %d", depth, limit)
	}
	return nil
}

// beyond returns the granted scopes that open more than was asked for.
func beyond(granted, asked []string) []string {
	harmless := []string{scopeOpenID, scopeOffline, "profile", "email"}
	return slices.DeleteFunc(oauth.Missing(granted, slices.Concat(asked, harmless)), func(scope string) bool {
		return slices.ContainsFunc(asked, func(a string) bool { return scopeName(a) == scope })
	})
}

// narrow exchanges the server's token for a narrower one. A mode whose provider
// need not know RFC 8693 runs its own grant again instead, unless there is an
// actor or another audience to name.
func (s *Source) narrow(ctx context.Context, parent *record, d Delegation) (*record, error) {
	rec := *parent
	rec.Refresh, rec.Requested, rec.Scopes = "", d.Scopes, nil
	if len(d.Audience) > 0 {
		rec.Audience, rec.Resource = d.Audience, ""
	}
	client, err := s.clientOf(ctx, &rec)
	if err != nil {
		return nil, err
	}
	o := &order{client: client, rec: &rec}
	if o.actor, err = readActor(ctx, d.ActorToken); err != nil {
		return nil, err
	}

	if s.interactive() || s.cfg.Mode == ModeTokenExchange || d.ActorToken != nil || len(d.Audience) > 0 {
		o.subject = parent
		token, err := s.exchange(ctx, o, parent.Access, oauth.TypeAccessToken)
		if err != nil {
			return nil, err
		}
		return s.receive(o, token, oauth.GrantExchange)
	}
	if s.identity != nil && !parent.Fallback {
		sub, err := s.findIdentity(ctx)
		if err == nil {
			err = sub.fetch(ctx)
		}
		if err != nil {
			return nil, err
		}
		if sub.session != parent.Session {
			return nil, errSubjectChanged
		}
		o.subject = sub.token
	}
	return s.fill(ctx, o)
}
