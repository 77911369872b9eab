package auth

import (
	"context"
	"fmt"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
	"github.com/mcpobo/mcpobo/keychain"
)

// readGiven reads the token of an identity that someone else signs in. It stays
// in memory, and is read again for each token obtained with it.
func (s *Source) readGiven(ctx context.Context) (*held, error) {
	value, err := s.cfg.Token.readToken(ctx)
	if is[*keychain.UnavailableError](err) {
		return nil, err
	}
	if err != nil {
		return nil, &AdminError{fmt.Errorf("reading the token of %s: %w", s.cfg.Name, err)}
	}

	rec := s.blank()
	rec.Provider = &oauth.Provider{Issuer: s.cfg.Issuer}
	rec = rec.with(&oauth.Token{Access: value}, "given")
	rec.Session = holder(value)
	if claims, _ := oauth.ReadClaims(value); claims.Expiry != 0 && now().Sub(claims.Expiry.Time()) > maxRewind {
		return nil, &AdminError{fmt.Errorf("the token of %s expired at %s; renew it where it comes from", s.cfg.Name, claims.Expiry.Time().Format("2006-01-02 15:04:05 MST"))}
	}
	return s.hold("", rec, nil), nil
}

// prune deletes the expired tokens of other subjects, which would pile up where
// an identity's token is opaque and changes often.
func (s *Source) prune(ctx context.Context, keep string) {
	infos, _ := s.opts.Store.List(s.recordName() + "/") // tidying is optional
	for _, info := range infos {
		if l, err := labelOf(info); err != nil || info.Name == keep || l.Expiry.After(now()) {
			continue
		}
		if lock, _ := s.opts.Store.TryLock(ctx, info.Name); lock != nil {
			_ = lock.Delete(ctx)
			lock.Unlock()
		}
	}
}
