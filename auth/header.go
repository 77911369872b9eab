package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// Header returns the headers that a request to the server would carry now. A
// token that is bound to a key is an error, since each request needs a new proof.
func (s *Source) Header(ctx context.Context) (http.Header, error) {
	custom, err := s.customHeaders(ctx)
	if err != nil || s.cfg.Mode == ModeNone {
		return custom.Clone(), err
	}
	token, err := s.Token(ctx)
	if err != nil {
		return nil, err
	}
	if token.Bound {
		return nil, fmt.Errorf("the token of %s is bound to a key (DPoP) and useless in a fixed header; use the bridge, or set dpop to off", s.cfg.Name)
	}
	header := custom.Clone()
	s.setToken(header, "Bearer", token.Value)
	return header, nil
}

// decorate adds the configured headers and, unless rec is nil, its token.
func (s *Source) decorate(req *http.Request, rec *record) error {
	custom, err := s.customHeaders(req.Context())
	if err != nil {
		return err
	}
	maps.Copy(req.Header, custom)
	req.Host = cmp.Or(custom.Get("Host"), req.Host)
	switch {
	case rec == nil:
	case rec.Bound && !s.cfg.UseIDToken:
		s.setToken(req.Header, "DPoP", rec.Access)
		return s.prover(rec.Key).Prove(req, rec.Access)
	default:
		s.setToken(req.Header, "Bearer", s.bearer(rec))
	}
	return nil
}

func (s *Source) setToken(header http.Header, scheme, token string) {
	value := scheme + " " + token
	if s.cfg.TokenFormat != "" {
		value = strings.ReplaceAll(s.cfg.TokenFormat, "{token}", token)
	}
	header.Set(cmp.Or(s.cfg.TokenHeader, "Authorization"), value)
}

// customHeaders returns the configured headers, which the caller must not change.
// Their secrets are read once.
func (s *Source) customHeaders(ctx context.Context) (http.Header, error) {
	if h := s.headers.Load(); h != nil {
		return *h, nil
	}
	return s.readHeaders(ctx, nil)
}

// readHeaders reads the configured headers unless another goroutine has already
// replaced stale.
func (s *Source) readHeaders(ctx context.Context, stale *http.Header) (http.Header, error) {
	s.reading.Lock()
	defer s.reading.Unlock()
	if h := s.headers.Load(); h != stale {
		return *h, nil
	}
	header := make(http.Header, len(s.cfg.Headers))
	for name, secret := range s.cfg.Headers {
		value, err := secret.read(ctx)
		// A variable often ends with the line break of the file that it came from.
		if value = strings.TrimSpace(value); err == nil && (!httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value)) {
			err = errors.New("it has a line break or another character that a header cannot hold")
		}
		if err != nil {
			return nil, fmt.Errorf("reading the header %q of %s: %w", name, s.cfg.Name, err)
		}
		header.Set(name, value)
	}
	s.headers.Store(&header)
	return header, nil
}

// headersChanged reads the configured headers again, since a file or a command
// may by now give a newer credential, and reports whether they differ.
func (s *Source) headersChanged(ctx context.Context) bool {
	old := s.headers.Load()
	header, err := s.readHeaders(ctx, old)
	return err == nil && !maps.EqualFunc(*old, header, slices.Equal)
}
