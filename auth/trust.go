package auth

import (
	"fmt"
	"net/url"
	"slices"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// A Trust is the question whether a server may use a provider on another site.
// Such a server could be after a token for an account that is none of its business.
type Trust struct {
	Server string // its address
	Issuer string
	Login  string // the host of the page on which the user would sign in
}

// checkTrusted applies trusted_issuers. An empty issuer stands for endpoints that
// the user configured.
func (s *Source) checkTrusted(issuer string) error {
	if len(s.cfg.TrustedIssuers) == 0 || issuer == "" || s.trusts(issuer) {
		return nil
	}
	for _, owner := range s.withIdentity() {
		if issuer == owner.cfg.MetadataIssuer && s.trusts(owner.cfg.Issuer) {
			return nil
		}
	}
	return fmt.Errorf("%s uses the issuer %s, which trusted_issuers does not list", s.cfg.Name, oauth.Text(issuer))
}

// trusts reports whether trusted_issuers lists issuer.
func (s *Source) trusts(issuer string) bool {
	return slices.ContainsFunc(s.cfg.TrustedIssuers, func(trusted string) bool { return oauth.SameIssuer(trusted, issuer) })
}

// question returns what to ask before signing in at p's endpoint, or nil if
// there is no need.
func (s *Source) question(p *oauth.Provider, endpoint *url.URL) *Trust {
	if !s.discovers() || s.trusts(p.Issuer) {
		return nil
	}
	// The endpoint counts too: a server's own metadata can point at anyone's.
	if issuer, err := url.Parse(p.Issuer); err == nil && oauth.SameSite(issuer, s.server) && oauth.SameSite(endpoint, s.server) {
		return nil
	}
	t := &Trust{Server: oauth.Bare(s.server), Issuer: p.Issuer, Login: endpoint.Host}
	if s.answerTo(t).peek() {
		return nil
	}
	return t
}

// answerTo remembers a yes. A no is not kept, so that it can be changed.
func (s *Source) answerTo(t *Trust) note[bool] {
	return note[bool]{s.opts.Store, "trust/" + digest(oauth.Origin(s.server), oauth.CanonicalIssuer(t.Issuer), t.Login)}
}

// takeAnswer acts on the user's answer.
func (s *Source) takeAnswer(t *Trust, yes bool) error {
	if !yes {
		return &oauth.Error{Code: "access_denied", Description: fmt.Sprintf("you chose not to sign in to %s at %s", s.cfg.Name, t.Issuer)}
	}
	return s.answerTo(t).write(true)
}
