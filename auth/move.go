package auth

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

const moveInterval = time.Minute // between looks at whether a server changed its issuer

// A move is the latest finding on whether the server still names a token's issuer.
type move struct {
	from, to string // to is empty if it does
	checked  time.Time
}

// movedTo returns the issuer that the server names in place of rec's, if any.
func (s *Source) movedTo(ctx context.Context, rec *record) string {
	if !s.discovers() {
		return ""
	}
	s.mu.Lock()
	m := s.move
	s.mu.Unlock()
	if m.from == rec.Serial && time.Since(m.checked) < moveInterval {
		return m.to
	}

	m = move{from: rec.Serial, checked: time.Now()}
	ctx, cancel := untraced(ctx)
	defer cancel()
	var d discovery
	if s.askServer(ctx, &d) == nil && len(d.issuers) > 0 &&
		!slices.ContainsFunc(d.issuers, func(issuer string) bool { return oauth.SameIssuer(issuer, rec.Provider.Issuer) }) {
		m.to = oauth.Text(d.issuers[0])
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.move = m
	return m.to
}

// checkMoved asks for a sign-in if the server has changed its issuer.
func (s *Source) checkMoved(ctx context.Context, rec *record) error {
	if !s.interactive() {
		return nil
	}
	to := s.movedTo(ctx, rec)
	if to == "" {
		return nil
	}
	if err := cmp.Or(s.checkBinding(&oauth.Provider{Issuer: to}), s.checkTrusted(to)); err != nil {
		return err
	}
	return s.signInRequired(rec, fmt.Sprintf("its provider has changed from %s to %s", rec.Issuer, to))
}

// untraced returns a context that ends with ctx but has none of its values, so
// that a caller's httptrace does not take our requests for its own.
func untraced(ctx context.Context) (context.Context, context.CancelFunc) {
	bare, cancel := context.WithCancel(context.Background())
	stop := context.AfterFunc(ctx, cancel)
	return bare, func() {
		stop()
		cancel()
	}
}
