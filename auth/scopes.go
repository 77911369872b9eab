package auth

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

const (
	scopeOpenID  = "openid"
	scopeOffline = "offline_access"
)

func (s *Source) joinScopes(scopes []string) string {
	return strings.Join(scopes, cmp.Or(s.cfg.ScopeDelimiter, " "))
}

// splitScopes takes apart what another party wrote with the configured delimiter.
// The names have already been split at spaces and commas.
func (s *Source) splitScopes(names []string) []string {
	delimiter := strings.TrimSpace(s.cfg.ScopeDelimiter)
	if delimiter == "" || len(names) == 0 {
		return names
	}
	return oauth.SplitScopes(strings.ReplaceAll(strings.Join(names, " "), delimiter, " "))
}

// permitted returns the scopes that allowed_scopes lets us ask for. It does not
// bound the two that open nothing at a server.
func (s *Source) permitted(scopes []string) []string {
	if s.cfg.AllowedScopes == nil {
		return scopes
	}
	return oauth.Common(scopes, append([]string{scopeOpenID, scopeOffline}, s.cfg.AllowedScopes...))
}

// signInScopes returns what a sign-in asks for: the configured scopes or else the
// server's, then a step-up's, then those that get the tokens that we need.
func (s *Source) signInScopes(d *discovery, stepUp []string) []string {
	scopes := s.cfg.Scopes
	if scopes == nil {
		scopes = d.scopes
	}
	scopes = oauth.Union(scopes, stepUp)
	listed := func(scope string) bool { return slices.Contains(d.provider.Scopes, scope) }
	if s.cfg.UseIDToken || s.server == nil && s.cfg.Scopes == nil && listed(scopeOpenID) {
		scopes = oauth.Union([]string{scopeOpenID}, scopes)
	}
	switch {
	case d.provider.IsGoogle(): // it refuses the scope, and takes access_type instead
		scopes = oauth.Missing(scopes, []string{scopeOffline})
	case listed(scopeOffline):
		scopes = oauth.Union(scopes, []string{scopeOffline})
	}
	return s.permitted(scopes)
}

// unattendedScopes returns what to ask for with no consent screen. There a server
// can add only what allowed_scopes lists, since a scope can name another API.
func (s *Source) unattendedScopes(old *record, d *discovery, stepUp []string) []string {
	var earlier []string
	if old != nil {
		earlier = old.Requested
	}
	scopes := s.cfg.Scopes
	// A client that acts for itself may take the server's word for plain names.
	if scopes == nil && s.cfg.Mode == ModeClientCredentials {
		if scopes = earlier; d != nil {
			scopes = slices.DeleteFunc(slices.Clone(d.scopes), func(scope string) bool {
				return strings.Contains(scope, "/") || scope == ".default" || scope == scopeOpenID || scope == scopeOffline
			})
		}
	}
	return oauth.Union(s.permitted(scopes), oauth.Common(slices.Concat(earlier, stepUp), s.cfg.AllowedScopes))
}

// scopeName strips the API from a scope such as api://billing/read.
func scopeName(scope string) string { return scope[strings.LastIndexByte(scope, '/')+1:] }
