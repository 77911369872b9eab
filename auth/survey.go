package auth

import (
	"context"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// A Survey is what a server and its provider say about getting a token. Its text
// is safe to print.
type Survey struct {
	Challenged       bool     // the server refuses a request that has no token
	ResourceMetadata string   // where it was found, if anywhere
	Scopes           []string // that the server suggests

	Issuer           string
	ProviderMetadata string        // where it was found, if anywhere
	TokenEndpoint    string        // empty if no provider was found
	Skew             time.Duration // of the provider's clock

	// ClientID is the client that the settings give. If it is empty and ClientErr
	// is nil, one is registered at sign-in.
	ClientID  string
	ClientErr error // why a sign-in or a grant could not start
}

// Survey runs discovery and changes nothing. It returns what it learned even
// beside an error, which is [ErrNoSignIn] for a server that needs no token.
func (s *Source) Survey(ctx context.Context) (*Survey, error) {
	d := new(discovery)
	var err error
	switch {
	case s.server == nil && s.cfg.Token != nil && !s.namesProvider():
		err = s.noSignIn()
	case s.cfg.Mode == ModeNone || s.exchanges():
		if d.challenge, err = s.probe(ctx); err == nil && s.exchanges() {
			d.provider, err = s.configuredExchange(ctx)
		}
	case s.interactive():
		d, err = s.discover(ctx, needBrowserFlow)
	default:
		d, err = s.discover(ctx, needTokenEndpoint)
	}

	v := &Survey{Challenged: d.challenge != nil, Scopes: d.scopes}
	if d.metadata != nil {
		v.ResourceMetadata = oauth.Text(d.metadata.Address)
	}
	if p := d.provider; p != nil {
		v.Issuer, v.ProviderMetadata, v.TokenEndpoint, v.Skew = p.Issuer, p.Address, oauth.Text(p.TokenEndpoint), p.Skew
		if v.ClientID = s.givenClient(p).ID; s.interactive() {
			_, v.ClientErr = s.checkFlow(ctx, p, false)
		} else {
			v.ClientErr = s.checkBinding(p)
		}
		if v.ClientErr == nil {
			_, v.ClientErr = s.clientOf(ctx, &record{Provider: p}) // can its secrets be read?
		}
	}
	return v, err
}
