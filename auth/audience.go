package auth

import (
	"fmt"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// wantedAudience returns what rec's token was requested for.
func (s *Source) wantedAudience(rec *record) []string {
	if len(rec.Audience) > 0 && s.cfg.Mode != ModeEntraOBO {
		return rec.Audience
	}
	if rec.Resource != "" {
		return []string{rec.Resource}
	}
	if s.cfg.Mode == ModeEntraOBO {
		// Its scopes are RESOURCE/PERMISSION.
		for _, scope := range rec.Requested {
			if i := strings.LastIndexByte(scope, '/'); i > 0 {
				return []string{scope[:i]}
			}
		}
	}
	return nil
}

// audienceProblem says so if rec's token is a JWT for another audience than was
// asked for.
func (s *Source) audienceProblem(rec *record) string {
	if s.cfg.UseIDToken {
		return ""
	}
	claims, _ := oauth.ReadClaims(rec.Access)
	return s.compareAudience(rec, claims.Audience)
}

// compareAudience says so if audience does not cover what rec was requested for.
func (s *Source) compareAudience(rec *record, audience []string) string {
	wanted := s.wantedAudience(rec)
	entra := s.cfg.Mode == ModeEntraOBO || rec.Provider.IsEntra()
	switch {
	case len(audience) == 0,
		!slices.ContainsFunc(wanted, func(want string) bool { return !audienceCovers(audience, want) }),
		rec.Resource != "" && audienceCovers(audience, rec.Resource),
		// Entra names an API by its application id, however it was asked for.
		entra && isGUID(audience[0]) && !isGUID(strings.TrimPrefix(wanted[0], "api://")):
		return ""
	}
	return fmt.Sprintf("the token's audience is %q, which does not cover the requested %q", words(audience), words(wanted))
}

// audienceCovers reports whether audience names want, however providers spell it.
func audienceCovers(audience []string, want string) bool {
	plain := func(name string) string {
		name = strings.TrimPrefix(strings.TrimPrefix(name, "api://"), "spn:")
		return strings.ToLower(strings.TrimSuffix(name, "/"))
	}
	return oauthex.MatchesResource(audience, want) ||
		slices.ContainsFunc(audience, func(name string) bool { return plain(name) == plain(want) })
}

func isGUID(s string) bool {
	return len(s) == 36 && strings.Count(s, "-") == 4 && strings.Trim(strings.ToLower(s), "0123456789abcdef-") == ""
}
