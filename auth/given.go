package auth

import (
	"context"
	"fmt"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
	"github.com/mcpobo/mcpobo/keychain"
)

// givenLeeway is how long past its exp claim a given token is still tried, since
// this machine's clock may be ahead of its issuer's.
const givenLeeway = time.Minute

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
	rec = s.withToken(*rec, &oauth.Token{Access: value}, "given")
	rec.Session = holder(value)
	if claims, _ := oauth.ReadClaims(value); claims.Expiry != 0 && now().Sub(claims.Expiry.Time()) > givenLeeway {
		return nil, &AdminError{fmt.Errorf("the token of %s expired at %s; renew it where it comes from", s.cfg.Name, claims.Expiry.Time().Format(time.DateTime+" MST"))}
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
