package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

const (
	probeTimeout = 15 * time.Second
	maxIssuers   = 5 // tried, of those that a server lists
)

// A need says which of a provider's endpoints are about to be used.
type need int

const (
	needTokenEndpoint need = iota
	needBrowserFlow
	needMetadata
)

// A discovery is what a server and its provider say about getting a token.
type discovery struct {
	challenge *oauth.Challenge // nil if the server made none
	metadata  *oauth.Resource  // nil if the server has none
	issuers   []string         // that the server names
	resource  string           // to send; empty to omit
	scopes    []string         // that the server suggests
	provider  *oauth.Provider
}

// discovers reports whether the server gets to say who the provider is.
func (s *Source) discovers() bool {
	return s.server != nil && !s.exchanges() && s.cfg.Issuer == "" &&
		(s.cfg.TokenEndpoint == "" || s.interactive() && s.cfg.AuthorizationEndpoint == "")
}

// namesProvider reports whether the settings say where tokens come from.
func (s *Source) namesProvider() bool { return s.cfg.Issuer != "" || s.cfg.TokenEndpoint != "" }

// statedIssuer returns the name that the configured provider gives itself.
func (s *Source) statedIssuer() string { return cmp.Or(s.cfg.MetadataIssuer, s.cfg.Issuer) }

// selfSufficient reports whether the settings are enough to get a token with no
// person, even while the server is down.
func (s *Source) selfSufficient() bool {
	return !s.interactive() && !s.discovers() && (s.cfg.Scopes != nil || s.cfg.Mode != ModeClientCredentials)
}

// discover finds the provider. It returns what it learned even beside an error.
func (s *Source) discover(ctx context.Context, n need) (*discovery, error) {
	d := &discovery{resource: s.chooseResource("")}
	var err error
	if s.server != nil {
		err = s.askServer(ctx, d)
	}
	switch {
	case err != nil:
	case s.discovers():
		err = s.findProvider(ctx, d)
	default:
		d.provider, err = s.configuredProvider(ctx, n)
	}
	if err != nil {
		return d, err
	}
	return d, s.checkTrusted(d.provider.Issuer)
}

// askServer fills in what the server's challenge and metadata say.
func (s *Source) askServer(ctx context.Context, d *discovery) error {
	s.mu.Lock()
	d.challenge = s.challenge
	s.mu.Unlock()
	var err error
	if d.challenge == nil {
		d.challenge, err = s.probe(ctx)
		if oauth.IsOutage(err) && s.selfSufficient() {
			s.log.Debug("going by the settings", "because", err)
			return nil
		}
		if err != nil {
			return err
		}
	}
	c := cmp.Or(d.challenge, new(oauth.Challenge))
	pinned := s.cfg.Resource != "" || s.cfg.OmitResource && !s.discovers()
	d.scopes, d.issuers = c.Scopes, strings.Fields(c.Issuer)

	addresses := oauth.ResourceAddresses(s.server, c.ResourceMetadata)
	switch {
	case s.cfg.ResourceMetadataURL != "":
		addresses = []string{s.cfg.ResourceMetadataURL}
	case c.Issuer != "" && c.ResourceMetadata == "":
		addresses = nil
	}
	d.metadata, err = s.newAgent(true).FindResource(ctx, addresses, s.server, pinned)
	if err == nil {
		d.issuers, d.scopes = firstList(d.metadata.Issuers, d.issuers), firstList(c.Scopes, d.metadata.Scopes)
		d.resource = s.chooseResource(d.metadata.ID)
		return nil
	}
	switch {
	case s.cfg.ResourceMetadataURL != "":
		return fmt.Errorf("reading the server's OAuth metadata: %w; check resource_metadata_url", err)
	case is[*oauth.NotFoundError](err):
	case pinned && !s.discovers():
		s.log.Warn(fmt.Sprintf("going by the settings of %s, since its OAuth metadata cannot be read: %v", s.cfg.Name, err))
	default:
		return fmt.Errorf("reading the server's OAuth metadata: %w (with both issuer and resource set, mcpobo does without that metadata)", err)
	}
	if d.resource = s.chooseResource(c.Resource); pinned {
		return nil
	}
	return oauth.CheckResource(c.Resource, s.server)
}

// chooseResource returns the resource parameter, given the server's own word.
// A published identifier is sent exactly as it is spelled.
func (s *Source) chooseResource(published string) string {
	switch {
	case s.cfg.OmitResource:
		return ""
	case s.server == nil:
		return s.cfg.Resource
	}
	return cmp.Or(s.cfg.Resource, published, oauth.Bare(s.server))
}

// probe sends a harmless request with no token, and returns the challenge that it
// draws, if any. An HTTP+SSE server may guard only its GET.
func (s *Source) probe(ctx context.Context) (*oauth.Challenge, error) {
	const discover = `{"jsonrpc":"2.0","id":0,"method":"server/discover","params":{"_meta":{` +
		`"io.modelcontextprotocol/protocolVersion":"` + oauth.ProtocolVersion + `","io.modelcontextprotocol/clientCapabilities":{}}}}`
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	for _, try := range []struct{ method, body string }{{http.MethodPost, discover}, {http.MethodGet, ""}} {
		req, err := http.NewRequestWithContext(ctx, try.method, s.cfg.URL, strings.NewReader(try.body))
		if err != nil {
			return nil, errors.New("the server's address is not a URL")
		}
		req.Header.Set("Accept", "application/json, text/event-stream")
		req.Header.Set("MCP-Protocol-Version", oauth.ProtocolVersion)
		if try.body != "" {
			req.Header.Set("Content-Type", "application/json")
			req.Header.Set("Mcp-Method", "server/discover")
		}
		if err := s.decorate(req, nil); err != nil {
			return nil, err
		}
		resp, err := s.trace(s.opts.Transport, req, nil)
		if err != nil {
			return nil, oauth.Unreachable(s.server.Host, err)
		}
		resp.Body.Close()
		switch c := oauth.ParseChallenge(resp.Header); {
		case demandsToken(resp.StatusCode, &c):
			c.Scopes = s.splitScopes(c.Scopes)
			return &c, nil
		case resp.StatusCode >= http.StatusBadGateway, resp.StatusCode == http.StatusTooManyRequests:
			return nil, &oauth.OutageError{Err: fmt.Errorf("%s answered HTTP %d", oauth.Bare(s.server), resp.StatusCode), Status: resp.StatusCode}
		case resp.StatusCode != http.StatusNotFound && resp.StatusCode != http.StatusMethodNotAllowed:
			return nil, nil
		}
	}
	return nil, nil
}

// demandsToken reports whether a response to a request with no token asks for one.
func demandsToken(status int, c *oauth.Challenge) bool {
	return status == http.StatusUnauthorized || status == http.StatusForbidden && (c.Bearer || c.DPoP)
}

// findProvider looks up the issuers that the server names, or else its origin.
func (s *Source) findProvider(ctx context.Context, d *discovery) error {
	origin := s.server.Scheme + "://" + s.server.Host
	// An issuer for which the user has a client comes first.
	named := firstList(d.issuers, []string{origin})
	withClient := slices.DeleteFunc(slices.Clone(named), func(issuer string) bool { return s.listedClient(issuer).ID == "" })
	issuers := oauth.Union(withClient, named)
	var first error
	for _, issuer := range issuers[:min(len(issuers), maxIssuers)] {
		err := s.checkTrusted(issuer)
		if err != nil && (len(d.issuers) > 0 || d.challenge != nil) {
			first = cmp.Or(first, s.deny(nil, err))
			continue
		}
		if d.provider, err = s.agent().FindProvider(ctx, issuer, ""); err == nil {
			break
		}
		first = cmp.Or(first, fmt.Errorf("finding the provider %s: %w", oauth.Text(issuer), err))
	}
	switch {
	case d.provider != nil:
	case len(d.issuers) > 0, !is[*oauth.NotFoundError](first):
		return first
	case d.challenge == nil:
		return fmt.Errorf("%s %w: it asks for no token and names no provider", s.cfg.Name, ErrNoSignIn)
	default:
		s.log.Debug("assuming the default endpoints", "because", first)
		d.provider = oauth.DefaultProvider(origin)
	}
	s.overrideEndpoints(d.provider)
	return nil
}

// configuredProvider returns the provider that the settings name.
func (s *Source) configuredProvider(ctx context.Context, n need) (*oauth.Provider, error) {
	c := &s.cfg
	p := &oauth.Provider{Issuer: s.statedIssuer()}
	complete := c.TokenEndpoint != "" && (n == needTokenEndpoint || n == needBrowserFlow && c.AuthorizationEndpoint != "" && s.givenClient(p).ID != "")
	switch {
	case c.Issuer != "" && !complete:
		var err error
		if p, err = s.agent().FindProvider(ctx, c.Issuer, c.MetadataIssuer); err != nil {
			if is[*oauth.NotFoundError](err) {
				err = fmt.Errorf("%w; check issuer, or set authorization_endpoint, token_endpoint and client_id", err)
			}
			return nil, fmt.Errorf("finding the provider %s: %w", c.Issuer, err)
		}
	case c.TokenEndpoint == "":
		return nil, fmt.Errorf("%s needs an issuer or a token_endpoint", c.Name)
	}
	s.overrideEndpoints(p)
	return p, nil
}

func (s *Source) overrideEndpoints(p *oauth.Provider) {
	p.AuthorizationEndpoint = cmp.Or(s.cfg.AuthorizationEndpoint, p.AuthorizationEndpoint)
	p.TokenEndpoint = cmp.Or(s.cfg.TokenEndpoint, p.TokenEndpoint)
}

// fullProvider returns rec's provider with its metadata, which is not fetched
// for a grant while the endpoints are configured.
func (s *Source) fullProvider(ctx context.Context, rec *record) *oauth.Provider {
	p := rec.Provider
	if p.KeysURL != "" || p.RevocationEndpoint != "" || s.discovers() {
		return p
	}
	for _, owner := range s.withIdentity() {
		if owner.cfg.Issuer == "" || !oauth.SameIssuer(owner.statedIssuer(), rec.Issuer) {
			continue
		}
		if full, err := owner.configuredProvider(ctx, needMetadata); err == nil {
			return full
		}
	}
	return p
}
