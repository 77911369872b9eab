package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/audit"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/network"
	"github.com/mcpobo/mcpobo/keychain"
)

// A link is a server or an identity, ready for use. It must be closed.
type link struct {
	*config.Target
	name       string // safe to show, unlike a URL with a key in it
	overridden bool   // by flags
	source     *auth.Source
	transport  *http.Transport
	store      *keychain.Store
	record     func(audit.Event)
}

// linkOptions say how a link may be used.
type linkOptions struct {
	flags      *config.Flags // may be nil
	serverOnly bool          // refuse an identity's name
	readOnly   bool          // never obtain or change a token
}

// withLink runs use with the target that arg names. An error that a sign-in would
// mend comes back with the command for it.
func (a *app) withLink(arg string, opts linkOptions, use func(*link) error) error {
	l, err := a.openLink(arg, opts)
	if err != nil {
		return err
	}
	return errors.Join(l.hint(use(l)), l.close())
}

func (a *app) openLink(arg string, opts linkOptions) (*link, error) {
	cfg, err := a.config()
	if err != nil {
		return nil, err
	}
	lookup := cfg.Lookup
	if opts.serverOnly {
		lookup = cfg.LookupServer
	}
	target, err := lookup(arg, opts.flags)
	if err != nil {
		return nil, err
	}
	return a.newLink(target, opts)
}

func (a *app) newLink(target *config.Target, opts linkOptions) (*link, error) {
	l := &link{Target: target, name: displayName(target), overridden: opts.flags != nil && opts.flags.Given()}
	cfg, err := a.config()
	if err != nil {
		return nil, err
	}
	if l.store, err = a.store(); err != nil {
		return nil, err
	}
	if l.transport, err = network.NewTransport(networkOptions(target)); err != nil {
		return nil, &config.Error{Message: l.name + ": " + err.Error()}
	}
	home, _ := a.home() // the store has needed it already
	log := audit.Open(home)
	l.record = func(e audit.Event) {
		if err := log.Append(e); err != nil {
			a.log.Warn("cannot write the audit log: " + err.Error())
		}
	}

	options := auth.Options{Store: l.store, Transport: l.transport, Logger: a.log, Version: a.version, ReadOnly: opts.readOnly}
	if !opts.readOnly {
		options.Audit = func(e auth.Event) { l.record(auditEvent(e)) }
	}
	if l.source, err = auth.New(a.authConfig(cfg, target), options); err != nil {
		return nil, &config.Error{Message: err.Error()}
	}
	return l, nil
}

func (l *link) close() error {
	defer l.transport.CloseIdleConnections()
	return l.source.Close()
}

// hint adds the login command to an error that a sign-in would mend.
func (l *link) hint(err error) error {
	if required, ok := errors.AsType[*auth.SignInRequiredError](err); ok && !is[hintedError](err) {
		stored, _ := auth.Stored(l.store) // the error stands without this
		if required.Reason == "" && slices.ContainsFunc(stored, func(st auth.Status) bool { return st.Name == required.Name }) {
			err = fmt.Errorf("%w with these settings; its stored sign-in was made with other scopes, client, issuer, audience, resource or account, and needs the same again", err)
		}
		return hintedError{err, l.loginCommand(required)}
	}
	return err
}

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
		Name:    displayName(t),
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

// auditEvent translates an event for the audit log.
func auditEvent(e auth.Event) audit.Event {
	event := describeHolder(e.Token)
	event.Kind, event.Outcome, event.Audience = audit.Kind(e.Kind), audit.OK, strings.Join(e.Audience, " ")
	if e.Token.Fallback {
		event.Detail = "fell back on client credentials"
	}
	if e.Err != nil {
		event.Outcome, event.Detail = audit.Failed, e.Err.Error()
	}
	if event.Kind == audit.Denial {
		event.Outcome = audit.Denied
	}
	return event
}

// describeHolder fills in who holds a token, and for what.
func describeHolder(st auth.Status) audit.Event {
	event := audit.Event{
		Server:   st.Name,
		Identity: st.Identity,
		Mode:     string(st.Mode),
		Issuer:   st.Issuer,
		Subject:  st.Subject,
		Actor:    strings.Join(st.Actors, " < "),
		ClientID: st.ClientID,
		Scopes:   st.Scopes,
	}
	if st.URL == "" {
		event.Server, event.Identity = "", st.Name
	}
	return event
}
