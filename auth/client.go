package auth

import (
	"cmp"
	"context"
	"fmt"
	"net/url"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// listedClient returns the client that Clients has for issuer, if any.
func (s *Source) listedClient(issuer string) Client {
	for listed, client := range s.cfg.Clients {
		if oauth.SameIssuer(listed, issuer) {
			return client
		}
	}
	return Client{}
}

// givenClient returns the client that the settings give for p. It has no ID if
// there is none.
func (s *Source) givenClient(p *oauth.Provider) Client {
	client := s.cfg.Client
	switch listed := s.listedClient(p.Issuer); {
	case s.borrowsClient(p):
		// The identity's secrets are for its own provider, and give way to the server's.
		borrowed := s.identity.givenClient(p)
		if client.ID = borrowed.ID; client.Secret == nil && client.PrivateKey == nil && s.identity.isHome(p) {
			client = borrowed
		}
	case client.ID == "" && (listed.ID != "" || listed.MetadataURL != ""):
		client = listed
	}
	if client.ID == "" && p.ClientDocuments {
		client.ID = client.MetadataURL
	}
	client.AuthMethod = cmp.Or(s.cfg.Client.AuthMethod, client.AuthMethod)
	return client
}

// borrowsClient reports whether an exchange at p is made as the identity's client.
func (s *Source) borrowsClient(p *oauth.Provider) bool {
	return s.exchanges() && s.cfg.Client.ID == "" && (s.cfg.Issuer == "" || s.listedClient(p.Issuer).ID == "")
}

// isHome reports whether p is an identity's own provider, as far as its settings
// tell. One that names no provider leaves that to its servers.
func (s *Source) isHome(p *oauth.Provider) bool {
	issuer := s.statedIssuer()
	endpoint, err := url.Parse(p.TokenEndpoint)
	return issuer == "" && s.cfg.TokenEndpoint == "" ||
		issuer != "" && oauth.SameIssuer(issuer, p.Issuer) ||
		err == nil && s.namesOrigin(endpoint)
}

// clientOf returns the client to which rec's tokens belong.
func (s *Source) clientOf(ctx context.Context, rec *record) (*oauth.Client, error) {
	client := &oauth.Client{Agent: s.agent(), Provider: rec.Provider, Prover: s.prover(rec.Key)}
	if r := rec.Registration; r != nil {
		client.Credentials = oauth.Credentials{ID: r.ID, Secret: r.Secret, Method: r.Method}
		return client, nil
	}
	given := s.givenClient(rec.Provider)
	if s.interactive() && rec.ClientID != "" && rec.ClientID != given.ID {
		return nil, s.signInRequired(rec, fmt.Sprintf("it was signed in as the client %s, which the settings no longer name", rec.ClientID))
	}
	creds := &client.Credentials
	creds.ID, creds.Method, creds.Entra = given.ID, given.AuthMethod, s.cfg.Mode == ModeEntraOBO
	for _, field := range []struct {
		name  string
		from  Secret
		value *string
	}{
		{"client_secret", given.Secret, &creds.Secret},
		{"private_key", given.PrivateKey, &creds.PrivateKey},
		{"certificate", given.Certificate, &creds.Certificate},
	} {
		var err error
		if *field.value, err = field.from.read(ctx); err != nil {
			return nil, fmt.Errorf("reading the %s of %s: %w", field.name, s.cfg.Name, err)
		}
	}
	creds.ChooseMethod(rec.Provider)
	return client, nil
}
