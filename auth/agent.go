package auth

import (
	"cmp"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// agent makes the source's requests to its provider. One that the user has named
// may be anywhere; one that the server names may not.
func (s *Source) agent() oauth.Agent { return s.newAgent(s.discovers()) }

// newAgent returns an agent that, if guarded, keeps out of networks nearer than
// the server, except to reach an origin in the settings.
func (s *Source) newAgent(guarded bool) oauth.Agent {
	return oauth.Agent{
		Transport: oauthTransport{s, guarded},
		AllowHTTP: s.cfg.AllowHTTP || s.identity != nil && s.identity.cfg.AllowHTTP,
	}
}

type oauthTransport struct {
	*Source
	guarded bool
}

func (t oauthTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	// A gateway in front of the server may want its headers on all that it fronts.
	if t.server != nil && oauth.SameOrigin(req.URL, t.server) {
		own := req.Header.Clone()
		if err := t.decorate(req, nil); err != nil {
			return nil, err
		}
		if req.Method == http.MethodPost {
			req.Header.Del("Authorization") // it would be taken for the client's
		}
		maps.Copy(req.Header, own)
	}
	if !t.guarded || t.configured(req.URL) {
		return t.trace(t.opts.Transport, req, nil)
	}
	return t.trace(t.guard, req, nil)
}

// configured reports whether the settings name u's origin.
func (s *Source) configured(u *url.URL) bool {
	return slices.ContainsFunc([]string{s.cfg.Issuer, s.cfg.TokenEndpoint, s.cfg.AuthorizationEndpoint, s.cfg.ResourceMetadataURL}, func(address string) bool {
		configured, err := url.Parse(address)
		return err == nil && address != "" && oauth.SameOrigin(configured, u)
	})
}

// trace sends req, which the caller owns and which has rec's token unless rec is
// nil. Neither its log nor its error holds a secret.
func (s *Source) trace(rt http.RoundTripper, req *http.Request, rec *record) (resp *http.Response, err error) {
	defer func() {
		if err != nil {
			err = maskError(err, s.secrets(rec))
		}
	}()
	// Some firewalls refuse Go's default.
	if _, set := req.Header["User-Agent"]; !set {
		req.Header["User-Agent"] = []string{"mcpobo/" + cmp.Or(s.opts.Version, "unknown")}
	}
	if !s.log.Enabled(req.Context(), slog.LevelDebug) {
		return rt.RoundTrip(req)
	}
	shown := *req.URL // a redirect may have put an echo in it
	shown.Path = oauth.Mask(shown.Path, s.secrets(rec)...)
	log := s.log.With("method", req.Method, "url", oauth.Bare(&shown), "headers", strings.Join(slices.Sorted(maps.Keys(req.Header)), ","))
	start := time.Now()
	if resp, err = rt.RoundTrip(req); err != nil {
		log.Debug("request failed", "took", time.Since(start))
	} else {
		log.Debug("request", "status", resp.StatusCode, "took", time.Since(start))
	}
	return resp, err
}
