package cli

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"net/url"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/hosts"
	"github.com/mcpobo/mcpobo/cmd/internal/mcpremote"
)

// A migration turns one entry that runs mcp-remote into one that runs mcpobo.
type migration struct {
	file         hosts.File
	old, updated hosts.Entry
	stranded     []string
	remote       *mcpremote.Server
	server       *knownServer
}

// A knownServer is a server that the config has, or will have after the import.
type knownServer struct {
	*config.Target                   // has literals in place of keychain references, once resolved is set
	resolved       bool              // see [planner.resolve]
	remote         *mcpremote.Server // the first entry that uses it; nil until then
	unsaved        bool              // the config lacks it
}

// A planner decides which server each entry becomes. It writes nothing.
type planner struct {
	*app
	installer *installer
	cfg       *config.Config
	servers   []*knownServer
}

func (a *app) newPlanner(in *installer) (*planner, error) {
	cfg, err := a.config()
	if err != nil {
		return nil, err
	}
	p := &planner{app: a, installer: in, cfg: cfg}
	for _, entry := range cfg.List(config.Server) {
		p.servers = append(p.servers, &knownServer{Target: &entry.Target})
	}
	return p, nil
}

func (p *planner) plan(ctx context.Context, file hosts.File, e hosts.Entry) (*migration, error) {
	if e.Err != nil {
		return nil, e.Err
	}
	remote, err := mcpremote.Translate(p.installer.sys, file.Host, e)
	if err != nil {
		return nil, err
	}
	m := &migration{file: file, old: e, remote: remote}
	if m.server, err = p.serverFor(ctx, e.Name, remote); err != nil {
		return nil, err
	}
	m.updated, m.stranded = p.installer.entry(file.Host, hosts.Entry{Name: e.Name, Env: remote.Env, Forward: e.Forward}, m.server.Target)
	return m, nil
}

// serverFor returns a server with the entry's settings and sign-in, which is new
// unless an earlier entry or an earlier import has made one.
func (p *planner) serverFor(ctx context.Context, entryName string, remote *mcpremote.Server) (*knownServer, error) {
	var names []string
	for _, s := range p.servers {
		names = append(names, s.Name)
	}
	name := freeName(p.cfg, cmp.Or(slug(entryName), nameForURL(remote.Settings.URL)), names)
	t, err := p.cfg.Preview(config.Server, name, remote.Settings)
	if err != nil {
		return nil, err
	}

	var neighbours, sharers []*knownServer
	for _, s := range p.servers {
		if !sameAddress(s.Settings.URL, t.Settings.URL) {
			continue
		}
		if err := p.resolve(ctx, s); err != nil {
			return nil, err
		}
		if neighbours = append(neighbours, s); s.sharesSignIn(remote, &t.Settings) {
			sharers = append(sharers, s)
		}
	}
	switch {
	case len(sharers) > 0:
		t.Settings.Account = sharers[0].Settings.Account
	case remote.Folder != "" && !slices.ContainsFunc(neighbours, func(s *knownServer) bool { return s.Settings.Account == folderAccount(remote.Folder) }):
		t.Settings.Account = folderAccount(remote.Folder)
	case len(neighbours) > 0:
		t.Settings.Account = name
	}
	for _, s := range sharers {
		if sameSettings(s.Settings, t.Settings) {
			s.remote = cmp.Or(s.remote, remote)
			return s, nil
		}
	}
	s := &knownServer{Target: t, resolved: true, remote: remote, unsaved: true}
	p.servers = append(p.servers, s)
	return s, nil
}

// folderAccount names the account of those who keep their sign-ins in a folder of
// their own. A later import, from another host, comes to the same name.
func folderAccount(folder string) string {
	sum := sha256.Sum256([]byte(folder))
	return fmt.Sprintf("%s@%x", slug(filepath.Base(folder)), sum[:3])
}

// sharesSignIn reports whether mcp-remote would use one sign-in for s and for an
// entry with the given settings.
func (s *knownServer) sharesSignIn(remote *mcpremote.Server, settings *config.Settings) bool {
	if s.remote != nil {
		return s.remote.SharesSignIn(remote)
	}
	// The config does not say which entry it came from, but it has what tells them apart.
	// An account that import did not make is someone else's.
	own := &s.Settings
	account := own.Account == "" || own.Account == s.Name
	if remote.Folder != "" {
		account = own.Account == folderAccount(remote.Folder)
	}
	return account && own.URL == settings.URL && own.Mode == settings.Mode && own.Resource == settings.Resource &&
		own.ClientMetadataURL == settings.ClientMetadataURL && own.TokenEndpoint == settings.TokenEndpoint &&
		maps.Equal(own.AuthorizeParams, settings.AuthorizeParams) && maps.EqualFunc(own.Headers, settings.Headers, config.Secret.Equal)
}

// resolve reads the secrets that an earlier import moved to the keychain, so that
// they can be compared. One that is missing matches nothing.
func (p *planner) resolve(ctx context.Context, s *knownServer) error {
	if s.resolved {
		return nil
	}
	var failure error
	literal := func(secret config.Secret) config.Secret {
		if secret.Form() != config.FormKeychain {
			return secret
		}
		value, err := p.readSecret(ctx, secret.KeychainName())
		if err == nil {
			return config.LiteralSecret(value)
		}
		if !is[*config.Error](err) {
			failure = err
		}
		return secret
	}
	s.Settings.ClientSecret = literal(s.Settings.ClientSecret)
	for name, value := range s.Settings.Headers {
		s.Settings.Headers[name] = literal(value)
	}
	s.resolved = failure == nil
	return failure
}

func sameSettings(a, b config.Settings) bool {
	secrets := maps.EqualFunc(a.Secrets(), b.Secrets(), config.Secret.Equal)
	a.ClientSecret, a.Headers = b.ClientSecret, b.Headers
	return secrets && reflect.DeepEqual(a, b)
}

// sameAddress reports whether two URLs are so alike that they could share a sign-in.
func sameAddress(a, b string) bool {
	loose := func(address string) string {
		u, err := url.Parse(address)
		if err != nil {
			return address
		}
		port := cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
		return strings.Join([]string{strings.ToLower(u.Hostname()), port, strings.TrimSuffix(u.Path, "/"), u.RawQuery}, " ")
	}
	return loose(a) == loose(b)
}
