package auth

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"
)

// AccountNote returns the name of a note in the store that belongs to the account
// now in use at this server, and whether there is such an account. A caller can
// keep there what the server showed that account; [Source.Logout] deletes it.
func (s *Source) AccountNote(ctx context.Context) (name string, known bool) {
	owner := s.owner()
	if id := s.identity; id != nil && id.cfg.Token == nil {
		owner = id.owner()
	} else if id != nil {
		if h, err := id.valid(ctx); err == nil {
			owner = h.rec.Session
		}
	}
	if len(s.cfg.Headers) == 0 {
		return s.accountNote(owner), owner != ""
	}
	// A header may be the credential, or choose a tenant.
	header := s.awaitHeaders(ctx)
	parts := []string{owner}
	for _, name := range slices.Sorted(maps.Keys(header)) {
		parts = append(parts, name, holder(strings.TrimPrefix(header.Get(name), "Bearer ")))
	}
	return s.accountNote(digest(parts...)), owner != "" && header != nil
}

// awaitHeaders returns the configured headers, or nil if they are not read before
// ctx ends. The reading then goes on, since a command may be asking the user.
func (s *Source) awaitHeaders(ctx context.Context) http.Header {
	reading, cancel := context.WithCancel(context.WithoutCancel(ctx))
	s.mu.Lock()
	if !s.closed() {
		s.work.Go(func() {
			defer cancel()
			_, _ = s.customHeaders(reading) // the next request reports a failure
		})
	}
	s.mu.Unlock()
	go func() { // ends with the reading or the source
		defer cancel()
		select {
		case <-reading.Done():
		case <-s.closing:
		}
	}()
	select {
	case <-reading.Done():
	case <-ctx.Done():
	}
	if header := s.headers.Load(); header != nil {
		return *header
	}
	return nil
}

// owner identifies who is signed in: by subject where the provider tells, so
// that it outlasts a new sign-in.
func (s *Source) owner() string {
	l, _ := s.readLabel(s.recordName())
	if l == nil || !s.interactive() {
		return ""
	}
	return digest(l.Issuer, cmp.Or(l.Subject, l.Session))
}

func (s *Source) accountNote(owner string) string { return accountPrefix(s.key) + digest(owner) }
