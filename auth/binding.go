package auth

import (
	"cmp"
	"fmt"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
	"github.com/mcpobo/mcpobo/keychain"
)

// binding remembers the issuer with which a server's configured client was first
// used. It outlasts a logout. With no person to ask it holds for Clients too, or
// a server could pick any of them.
func (s *Source) binding() (n note[string], applies bool) {
	id := s.ownClientID()
	if id == "" && s.interactive() || !s.discovers() {
		return n, false
	}
	return note[string]{s.opts.Store, "binding/" + digest(oauth.Origin(s.server), s.server.Path, id)}, true
}

// ownClientID names the source's own client. A metadata document is good at any
// issuer, and so counts only with credentials to protect.
func (s *Source) ownClientID() string {
	c := s.cfg.Client
	if c.ID == "" && (c.Secret != nil || c.PrivateKey != nil) {
		return c.MetadataURL
	}
	return c.ID
}

// checkBinding keeps a configured client's credentials from an issuer that the
// server has come to name since.
func (s *Source) checkBinding(p *oauth.Provider) error {
	n, applies := s.binding()
	if !applies {
		return nil
	}
	bound, err := n.read()
	if is[*keychain.DamagedError](err) { // whose remedy, a logout, leaves this note alone
		return fmt.Errorf("the note that says which issuer the client of %s belongs to is damaged; set issuer", s.cfg.Name)
	}
	if err != nil || bound == "" || oauth.SameIssuer(bound, p.Issuer) {
		return err
	}
	return s.deny(nil, fmt.Errorf("%s now names the issuer %s, but its client %s belongs to %s; if the change is right, set issuer, and the client that you have there",
		s.cfg.Name, p.Issuer, cmp.Or(s.ownClientID(), s.listedClient(bound).ID), bound))
}

// bindClient records that the configured client works at p.
func (s *Source) bindClient(p *oauth.Provider) error {
	if n, applies := s.binding(); applies && n.peek() == "" {
		return n.write(p.Issuer)
	}
	return nil
}

// secretMayGoTo reports whether the settings let the configured client's secret go to p.
func (s *Source) secretMayGoTo(p *oauth.Provider) bool {
	for _, owner := range s.withIdentity() {
		if owner.cfg.TokenEndpoint == p.TokenEndpoint ||
			p.Issuer != "" && (oauth.SameIssuer(owner.cfg.Issuer, p.Issuer) || owner.cfg.MetadataIssuer == p.Issuer) {
			return true
		}
	}
	if n, applies := s.binding(); applies {
		return oauth.SameIssuer(n.peek(), p.Issuer)
	}
	return s.cfg.Client.ID == ""
}
