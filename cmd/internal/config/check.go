package config

import (
	"fmt"
	"slices"
	"strings"
)

// check refuses settings that are surely wrong, and leaves the rest to the provider.
func (c *Config) check(d *draft) error {
	s := &d.Settings
	for _, k := range keys() {
		switch {
		case !k.isSet(s):
		case d.Kind == Server && !k.usableIn(s.Mode):
			remedy := "choose another mode"
			if k.modes[0][0] != '!' {
				remedy = fmt.Sprintf("set %s to %s", d.spell("mode"), either(k.modes))
			}
			return d.errorIn(k.name, "mode %s cannot use %s; remove it, or %s", s.Mode, d.spell(k.name), remedy)
		case k.syntax.fetched && !s.AllowHTTP && !IsEncrypted(k.in(s).String()):
			name, remedy := d.spell(k.name), ""
			if k.name == "url" {
				name = "the server's URL"
			}
			if d.Kind != Client {
				remedy = ", or on a network that you trust, set " + d.spell("allow_http")
			}
			return d.errorIn(k.name, "%s is not encrypted; use https://%s", name, remedy)
		}
	}
	if err := d.checkClient(); err != nil {
		return err
	}
	for _, scope := range s.Scopes {
		if s.AllowedScopes != nil && !slices.Contains(s.AllowedScopes, scope) {
			return d.errorIn("scopes", "the scope %s is not in allowed_scopes; add it there, or do not ask for it", quote(scope))
		}
	}
	switch d.Kind {
	case Server:
		return c.checkServer(d)
	case Identity:
		return d.checkIdentity()
	}
	if _, err := parseURL(d.Name); err != nil {
		return d.errorAt(d.line, "a client is named for its issuer, which %v", err)
	}
	if s.ClientID == "" && s.ClientMetadataURL == "" {
		return d.lacks("it", "client_id")
	}
	return nil
}

func (d *draft) checkClient() error {
	s := &d.Settings
	// An exchange may add its own credentials to its identity's client ID.
	named := s.ClientID != "" || s.ClientMetadataURL != "" || s.Mode == ModeTokenExchange || s.Mode == ModeEntraOBO
	switch {
	case !named && !s.ClientSecret.IsZero():
		return d.lacks(d.spell("client_secret"), "client_id")
	case !named && !s.PrivateKey.IsZero():
		return d.lacks(d.spell("private_key"), "client_id")
	case s.PrivateKey.IsZero() && !s.Certificate.IsZero():
		return d.lacks(d.spell("certificate"), "private_key")
	case s.PrivateKey.IsZero() && s.ClientID != "" && s.TokenEndpointAuthMethod == "private_key_jwt":
		return d.lacks("private_key_jwt", "private_key")
	}
	return nil
}

func (c *Config) checkServer(d *draft) error {
	s := &d.Settings
	mode := "mode " + string(s.Mode)
	switch {
	case s.URL == "":
		return d.lacks("it", "url")
	case s.Mode.delegated() && s.Identity == "":
		return d.lacks(mode, "identity")
	case s.Mode == ModeEntraOBO && len(s.Scopes) == 0:
		return d.lacks(mode, "scopes")
	case s.Mode == ModeEntraOBO && s.Resource != "" && s.Resource != None:
		return d.errorIn("resource", "%s cannot use %s; remove it, and name the API in the scopes", mode, d.spell("resource"))
	case s.Mode == ModeClientCredentials && s.ClientID == "" && s.ClientMetadataURL == "" && !c.mayHaveClient(s.Issuer):
		return d.lacks(mode, "client_id")
	}
	return nil
}

// mayHaveClient reports whether clients has an entry for the issuer, or for any if it is yet to be discovered.
func (c *Config) mayHaveClient(issuer string) bool {
	return slices.ContainsFunc(c.entries, func(e *entry) bool {
		return e.kind == Client && (issuer == "" || strings.TrimSuffix(e.name, "/") == strings.TrimSuffix(issuer, "/"))
	})
}

func (d *draft) checkIdentity() error {
	switch s := &d.Settings; {
	case !s.Token.IsZero():
	case s.TokenType != "":
		return d.lacks(d.spell("token_type"), "token")
	case s.Issuer == "" && (s.AuthorizationEndpoint == "" || s.TokenEndpoint == ""):
		return d.errorAt(d.line, "it has no provider; add %s, or both %s and %s, or else a %s",
			d.spell("issuer"), d.spell("authorization_endpoint"), d.spell("token_endpoint"), d.spell("token"))
	}
	return nil
}

// checkDelegation makes sure that the settings say where the identity's token goes.
// An exchange has no consent screen, so the MCP server must never get to choose that.
func (d *draft) checkDelegation() error {
	hasProvider := func(s *Settings) bool { return s.Issuer != "" || s.TokenEndpoint != "" }
	switch s := &d.Settings; {
	case s.Mode == ModeJWTBearer || hasProvider(&d.Identity.Settings):
	case s.Mode == ModeIDJAG:
		return d.errorIn("identity", "mode id_jag needs the identity's provider; add issuer or token_endpoint to %s", quote(s.Identity))
	case !hasProvider(s):
		return d.errorIn("identity", "mode %s needs a provider to exchange with; add %s or %s, here or to %s",
			s.Mode, d.spell("token_endpoint"), d.spell("issuer"), quote(s.Identity))
	}
	return nil
}
