package auth

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
	"github.com/mcpobo/mcpobo/keychain"
)

// A registrationRecord is a dynamically registered client, kept for later
// sign-ins at its issuer. Each grant has its own copy, so replacing or
// forgetting this one signs nobody out.
type registrationRecord struct {
	Version int `json:"version"`
	oauth.Registration
}

func registrationPrefix(p *oauth.Provider) string {
	return "client/" + digest(oauth.CanonicalIssuer(p.Issuer)) + "/"
}

// registrationName tells apart the registrations at one issuer that cannot stand
// in for each other.
func (s *Source) registrationName(p *oauth.Provider, device bool) string {
	c := s.cfg.Callback.withDefaults()
	return registrationPrefix(p) + digest(c.Host, c.Path, fmt.Sprint(device), s.cfg.Client.AuthMethod, string(s.cfg.ClientMetadata))
}

// storedRegistration returns nil if there is none that can still be used.
// A damaged one is as good as none, since another can be had for the asking.
func (s *Source) storedRegistration(ctx context.Context, name string) (*oauth.Registration, error) {
	var r registrationRecord
	data, _, err := s.opts.Store.Get(ctx, name)
	if err == nil {
		err = decodeVersioned(name, data, &r)
	}
	if is[*keychain.DamagedError](err) || errors.Is(err, keychain.ErrNotFound) {
		return nil, nil
	}
	if err != nil || !r.SecretExpiry.IsZero() && r.SecretExpiry.Before(now()) {
		return nil, err
	}
	return &r.Registration, nil
}

// checkClient reports when there is no client for p and no way to get one.
func (s *Source) checkClient(p *oauth.Provider) error {
	if s.givenClient(p).ID != "" || p.RegistrationEndpoint != "" {
		return s.checkBinding(p)
	}
	return s.noClient(p, errors.New("it does not offer registration"))
}

func (s *Source) noClient(p *oauth.Provider, why error) error {
	return &AdminError{fmt.Errorf("%s needs a client at %s, and mcpobo cannot register one (%w); create one there with the redirect URI %s, then set client_id, and client_secret if it has one",
		s.cfg.Name, cmp.Or(p.Issuer, p.TokenEndpoint), why, s.cfg.Callback.uri())}
}

// register returns a client for redirectURI, or for the device flow if that is
// empty. It reuses the stored one where it fits.
func (s *Source) register(ctx context.Context, p *oauth.Provider, redirectURI string, scopes []string) (r *oauth.Registration, reused bool, err error) {
	device := redirectURI == ""
	name := s.registrationName(p, device)
	lock, err := s.lock(ctx, name)
	if err != nil {
		return nil, false, err
	}
	defer lock.Unlock()
	if r, err = s.storedRegistration(ctx, name); err != nil || r != nil && (device || r.RedirectURI == redirectURI) {
		return r, true, err
	}

	meta := oauth.ClientMetadata(s.opts.Version, []string{redirectURI})
	if device {
		meta.RedirectURIs = []string{s.cfg.Callback.uri()}
		meta.GrantTypes = append(meta.GrantTypes, oauth.GrantDevice)
	}
	if s.cfg.Client.AuthMethod != "" {
		meta.TokenEndpointAuthMethod = s.cfg.Client.AuthMethod
	}
	meta.Scope = strings.Join(scopes, " ")
	r, err = s.agent().Register(ctx, p, meta, s.cfg.ClientMetadata)
	if is[*oauth.Error](err) {
		return nil, false, s.noClient(p, err)
	}
	if err != nil {
		return nil, false, fmt.Errorf("registering with %s: %w", p.Issuer, err)
	}
	data, err := json.Marshal(registrationRecord{formatVersion, *r})
	if err != nil {
		return nil, false, err
	}
	return r, false, lock.Put(context.WithoutCancel(ctx), data, nil)
}

// forgetRegistration makes the next sign-in at p register anew, if it would
// otherwise use the client id. At worst it fails, and that sign-in tries again.
func (s *Source) forgetRegistration(ctx context.Context, p *oauth.Provider, id string) {
	ctx = context.WithoutCancel(ctx)
	infos, _ := s.opts.Store.List(registrationPrefix(p))
	for _, info := range infos {
		lock, err := s.lock(ctx, info.Name)
		if err != nil {
			continue
		}
		if r, _ := s.storedRegistration(ctx, info.Name); r != nil && r.ID == id {
			_ = lock.Delete(ctx)
		}
		lock.Unlock()
	}
}
