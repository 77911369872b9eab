package cli

import (
	"cmp"
	"context"
	"slices"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/network"
)

// networkOptions joins a server's network settings with its identity's, since
// one transport reaches both the server and the provider.
func networkOptions(t *config.Target) network.Options {
	own, other := t.Settings, cmp.Or(t.Identity, t).Settings
	proxy := cmp.Or(own.Proxy, other.Proxy)
	return network.Options{
		CAFiles:        slices.DeleteFunc(slices.Compact([]string{own.CAFile, other.CAFile}), func(file string) bool { return file == "" }),
		Proxy:          proxy,
		Direct:         proxy == config.None,
		IPv4:           own.IPv4 || other.IPv4,
		ConnectTimeout: cmp.Or(own.ConnectTimeout, other.ConnectTimeout),
		HeadersTimeout: max(0, own.HeadersTimeout),
	}
}

// authConfig translates a target's settings.
func (a *app) authConfig(cfg *config.Config, t *config.Target) auth.Config {
	s := &t.Settings
	c := auth.Config{
		Name:    a.displayName(t),
		URL:     s.URL,
		Mode:    auth.Mode(s.Mode),
		Account: s.Account,

		Client:         a.authClient(s),
		Clients:        make(map[string]auth.Client),
		ClientMetadata: s.ClientMetadata,

		Issuer:                s.Issuer,
		MetadataIssuer:        s.MetadataIssuer,
		AuthorizationEndpoint: s.AuthorizationEndpoint,
		TokenEndpoint:         s.TokenEndpoint,
		ResourceMetadataURL:   s.ResourceMetadataURL,
		AuthorizeParams:       s.AuthorizeParams,
		Callback:              auth.Callback{Host: s.CallbackHost, Port: s.CallbackPort, Path: s.CallbackPath, SuccessURL: s.AuthSuccessURL},
		SignInTimeout:         s.AuthTimeout,

		Scopes:         s.Scopes,
		ScopeDelimiter: s.ScopeDelimiter,
		Audience:       s.Audience,
		Resource:       s.Resource,
		DPoP:           auth.DPoP(s.DPoP),

		SubjectTokenType:   s.SubjectTokenType,
		RequestedTokenType: s.RequestedTokenType,
		ActorToken:         a.authSecret(s.ActorToken),
		ActorTokenType:     s.ActorTokenType,
		Fallback:           s.Fallback != "",
		Token:              a.authSecret(s.Token),
		TokenType:          s.TokenType,

		Headers:     make(map[string]auth.Secret),
		TokenHeader: s.TokenHeader,
		TokenFormat: s.TokenFormat,
		UseIDToken:  s.UseIDToken,

		AllowedScopes:      s.AllowedScopes,
		MaxTokenTTL:        s.MaxTokenTTL,
		MaxDelegationDepth: s.MaxDelegationDepth,
		TrustedIssuers:     cfg.TrustedIssuers,
		AllowHTTP:          s.AllowHTTP,
	}
	if s.Resource == config.None {
		c.Resource, c.OmitResource = "", true
	}
	if t.Identity != nil {
		c.Identity = new(a.authConfig(cfg, t.Identity))
	}
	for name, value := range s.Headers {
		c.Headers[name] = a.authSecret(value)
	}
	for _, entry := range cfg.List(config.Client) {
		client := a.authClient(&entry.Settings)
		if entry.Err != nil {
			// It fails when it is used, rather than giving way to a registration.
			client.ID = cmp.Or(client.ID, "unreadable")
			client.Secret = func(context.Context) (string, error) { return "", entry.Err }
		}
		c.Clients[entry.Name] = client
	}
	return c
}

func (a *app) authClient(s *config.Settings) auth.Client {
	return auth.Client{
		ID:          s.ClientID,
		Secret:      a.authSecret(s.ClientSecret),
		PrivateKey:  a.authSecret(s.PrivateKey),
		Certificate: a.authSecret(s.Certificate),
		AuthMethod:  s.TokenEndpointAuthMethod,
		MetadataURL: s.ClientMetadataURL,
	}
}

func (a *app) authSecret(s config.Secret) auth.Secret {
	if s.IsZero() {
		return nil
	}
	return func(ctx context.Context) (string, error) { return s.Resolve(ctx, a.readSecret) }
}
