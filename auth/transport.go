package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// maxProofRetries allows for a nonce that rotates again while a retry is on its way.
const maxProofRetries = 3

// RoundTrip sends req, which must be for the server's origin, with the token and
// the configured headers. In [ModeOAuth] with no sign-in it tries without a token,
// since the server may need none. A refused request is sent again a bounded number
// of times: with a renewed token, with added scopes or with a new DPoP proof. For
// that, a request with a body needs GetBody.
//
// An error is the network's, or else an [*Error].
func (s *Source) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx := req.Context()
	t := trip{Source: s}
	err := t.start(ctx, req)
	for body := req.Body; err == nil; {
		out := req.WithContext(ctx)
		out.Header, out.Body = make(http.Header, len(req.Header)+4), body
		maps.Copy(out.Header, req.Header)
		if err = s.decorate(out, t.record()); err != nil {
			break
		}
		resp, sendErr := s.trace(s.opts.Transport, out, t.record())
		if sendErr != nil {
			return nil, sendErr
		}
		var again bool
		if again, err = t.review(ctx, req, resp); err == nil && !again {
			return resp, nil
		}
		discard(resp)
		if err == nil && body != nil && body != http.NoBody {
			body, err = rewind(req)
		}
	}
	if req.Body != nil {
		req.Body.Close()
	}
	return nil, Classify(err)
}

func rewind(req *http.Request) (io.ReadCloser, error) {
	if req.GetBody == nil {
		return nil, errors.New("the server refused the token, and the request cannot be sent again with a new one")
	}
	return req.GetBody()
}

// A trip is one request's way to an answer, with what it has tried.
type trip struct {
	*Source
	held *held // nil while there is no token

	renewed, rediscovered      bool
	proofs, stepUps, overtakes int
}

func (t *trip) record() *record {
	if t.held == nil {
		return nil
	}
	return t.held.rec
}

// start picks the token for the first try.
func (t *trip) start(ctx context.Context, req *http.Request) error {
	if t.server == nil || !oauth.SameOrigin(req.URL, t.server) {
		return fmt.Errorf("refusing to send the credentials of %s to %s", t.cfg.Name, oauth.Text(req.URL.Host))
	}
	if t.cfg.Mode == ModeNone {
		return nil
	}
	if h := t.Source.held.Load(); t.interactive() && h != nil && h.rec == nil && t.current() == h {
		return nil
	}
	h, err := t.valid(ctx)
	if err == nil {
		t.held = h
		t.used(h)
		return nil
	}
	switch h := t.Source.held.Load(); {
	case !t.interactive() || h == nil:
	case h.rec == nil && needsSignIn(err):
		return nil
	case h.rec != nil && oauth.IsOutage(err):
		// A provider that is gone for good looks just like one that is down.
		return cmp.Or(t.checkMoved(ctx, h.rec), err)
	}
	return err
}

// review looks at a response, and reports whether to send the request again.
func (t *trip) review(ctx context.Context, req *http.Request, resp *http.Response) (again bool, err error) {
	rec := t.record()
	refused := resp.StatusCode == http.StatusUnauthorized || resp.StatusCode == http.StatusForbidden
	var c oauth.Challenge
	if refused {
		c = oauth.ParseChallenge(resp.Header)
	}
	if rec != nil && rec.Bound && t.prover(rec.Key).Observe(req.URL, resp.Header, c.Error) && t.proofs < maxProofRetries {
		t.proofs++
		return true, nil
	}
	t.maskHeader(resp, req.URL, rec)
	if resp.StatusCode >= http.StatusBadRequest {
		resp.Body = &maskedBody{body: resp.Body, secrets: t.secrets(rec)}
		resp.ContentLength = -1
		resp.Header.Del("Content-Length")
	} else if rec != nil && t.held.accepted.CompareAndSwap(false, true) {
		t.accepted()
	}
	if !refused {
		return false, nil
	}
	return t.refused(ctx, resp, new(c)) // with &c, every response would allocate one
}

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
