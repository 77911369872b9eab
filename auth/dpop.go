package auth

import (
	"cmp"

	"github.com/mcpobo/mcpobo/auth/internal/dpop"
	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// newKey returns a DPoP key if the settings or the server call for one.
// The challenge and the discovery may be nil.
func (s *Source) newKey(p *oauth.Provider, c *oauth.Challenge, d *discovery) (*dpop.Key, error) {
	d = cmp.Or(d, new(discovery))
	c = cmp.Or(c, d.challenge, new(oauth.Challenge))
	metadata := cmp.Or(d.metadata, new(oauth.Resource))
	required := s.cfg.DPoP == DPoPRequired || bool(metadata.DPoPRequired) || c.DPoP && !c.Bearer
	if s.cfg.DPoP == DPoPOff || !required && !c.DPoP {
		return nil, nil
	}
	key, err := dpop.NewKey(p.DPoPAlgs, c.Algs, metadata.DPoPAlgs)
	if !required {
		return key, nil // with no algorithm in common, a bearer token will do
	}
	return key, err
}

// prover returns nil for a nil key.
func (s *Source) prover(key *dpop.Key) oauth.Prover {
	if key == nil {
		return nil
	}
	return dpop.Prover{Key: key, Peers: &s.peers}
}
