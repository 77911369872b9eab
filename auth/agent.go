package auth

import (
	"maps"
	"net/http"
	"net/url"
	"slices"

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

// An oauthTransport carries an agent's requests.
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
	if !t.guarded || t.namesOrigin(req.URL) {
		return t.trace(t.opts.Transport, req, nil)
	}
	return t.trace(t.guard, req, nil)
}

// namesOrigin reports whether the settings name u's origin.
func (s *Source) namesOrigin(u *url.URL) bool {
	return slices.ContainsFunc([]string{s.cfg.Issuer, s.cfg.TokenEndpoint, s.cfg.AuthorizationEndpoint, s.cfg.ResourceMetadataURL}, func(address string) bool {
		configured, err := url.Parse(address)
		return err == nil && address != "" && oauth.SameOrigin(configured, u)
	})
}
