package auth

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// digest returns a short name for a list of strings.
func digest(parts ...string) string {
	h := sha256.New()
	for _, part := range parts {
		fmt.Fprintf(h, "%d:%s", len(part), part)
	}
	return hex.EncodeToString(h.Sum(nil)[:16])
}

// digestSettings names the token that the settings ask for. What discovery finds
// is inside the record instead, so that a start needs no discovery. The digest is
// part of the stored format: a new setting may join it only where it is set.
func (s *Source) digestSettings() string {
	c := &s.cfg
	sorted := func(list []string) string { return strings.Join(slices.Sorted(slices.Values(list)), " ") }
	settings := map[string]string{
		"mode":           string(c.Mode),
		"account":        c.Account,
		"issuer":         oauth.CanonicalIssuer(c.Issuer),
		"token_endpoint": c.TokenEndpoint,
		"client_id":      c.Client.ID,
		"scopes":         sorted(c.Scopes),
		"audience":       sorted(c.Audience),
		"resource":       c.Resource,
	}
	if s.server != nil {
		settings["url"] = oauth.Origin(s.server) + strings.TrimSuffix(s.server.EscapedPath(), "/") + "?" + s.server.RawQuery
	} else {
		settings["name"] = c.Name
	}
	if s.identity != nil {
		settings["identity"], settings["requested_token_type"] = s.identity.key, c.RequestedTokenType
	}
	for name, value := range c.AuthorizeParams {
		settings["authorize_params."+name] = value
	}
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		if settings[name] != "" {
			parts = append(parts, name, settings[name])
		}
	}
	return digest(parts...)
}
