package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"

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
// An error is the network's, or else an [*Error]. See [Source.Logout] for what
// ends an event stream.
func (s *Source) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx := req.Context()
	t, stream := trip{Source: s}, s.newSubscription(req)
	err := t.start(ctx, req)
	if err == nil {
		err = s.endSubscriptions(req)
	}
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
			if stream != nil && t.held != nil {
				stream.attach(resp)
			}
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
