package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// An order is everything that a grant needs to get a token with no person at hand.
type order struct {
	client  *oauth.Client // at the provider that issues the token
	rec     *record       // says what to ask for, and has no token yet
	subject *record       // the identity's token, if any
	actor   string        // the token of whoever acts for the subject, if any
}

// mint obtains a token in any mode that needs no person. Old may be nil.
func (s *Source) mint(ctx context.Context, old *record, sub *subject, w want) (*record, error) {
	kind := eventExchange
	if sub.token == nil {
		kind = eventRenewal
	}
	o, err := s.prepareOrder(ctx, old, sub, w)
	var rec *record
	if err == nil {
		rec, err = s.fill(ctx, o)
	}
	if err != nil {
		s.audit(kind, o.rec, err)
		return nil, s.mintFailed(o, err)
	}
	if rec.Expiry.IsZero() {
		rec.Expiry = rec.Obtained.Add(defaultLifetime)
	}
	s.audit(kind, rec, nil)
	if problem := s.audienceProblem(rec); problem != "" {
		s.log.Warn(s.cfg.Name + ": " + problem)
	}
	if old == nil {
		s.prune(ctx, sub.record)
	}
	return rec, s.bindClient(rec.Provider)
}

// prepareOrder settles the provider, the client and what to ask for. It returns
// an order even beside an error.
func (s *Source) prepareOrder(ctx context.Context, old *record, sub *subject, w want) (*order, error) {
	rec := s.blank()
	rec.Session, rec.Fallback, rec.Audience = sub.session, sub.fallback, s.cfg.Audience
	o := &order{rec: rec, subject: sub.token, actor: sub.actor}
	if sub.token != nil {
		rec.Subject, rec.User = sub.token.Subject, sub.token.User
	}

	var (
		found *discovery
		err   error
	)
	switch {
	case s.exchanges():
		// The server has no say in where an exchange goes, or what it asks for.
		rec.Provider, err = s.exchangeProvider(ctx, old, sub.token, w.rediscover)
		if s.cfg.Mode != ModeEntraOBO && (s.cfg.Resource != "" || len(s.cfg.Audience) == 0) {
			rec.Resource = s.chooseResource("")
		}
	// A refused token may date from when the server could not be asked for its resource.
	case old != nil && !w.rediscover && (w.challenge == nil || !s.selfSufficient()):
		rec.Provider, rec.Resource = old.Provider, s.chooseResource(old.Resource)
	default:
		if found, err = s.discover(ctx, needTokenEndpoint); err == nil {
			rec.Provider, rec.Resource = found.provider, found.resource
		}
	}
	if err != nil {
		return o, err
	}
	rec.Issuer = rec.Provider.Issuer
	if err := errors.Join(s.checkTrusted(rec.Issuer), s.checkBinding(rec.Provider)); err != nil {
		return o, err
	}
	rec.Requested = s.unattendedScopes(old, found, w.scopes)

	switch {
	case s.cfg.DPoP == DPoPOff:
	case s.exchanges() && sub.token != nil && sub.token.Bound:
		rec.Key = sub.token.Key // a bound subject token is good only with a proof by its key
	case old != nil && old.Key != nil:
		rec.Key = old.Key
	default:
		if found == nil && s.cfg.DPoP == DPoPAuto && (w.challenge != nil || old == nil && len(rec.Provider.DPoPAlgs) > 0) {
			// Whether to bind the token is all that the server has a say in here. If it
			// will not say, a bearer token is the way to find out.
			found = new(discovery)
			_ = s.askServer(ctx, found)
		}
		if rec.Key, err = s.newKey(rec.Provider, w.challenge, found); err != nil {
			return o, err
		}
	}
	if s.borrowsClient(rec.Provider) && sub.token != nil && s.identity.isHome(rec.Provider) {
		rec.Registration = sub.token.Registration
	}
	if o.client, err = s.clientOf(ctx, rec); err != nil {
		return o, err
	}
	rec.ClientID = o.client.Credentials.ID
	return o, nil
}

// exchangeProvider returns where the subject token goes: to the endpoint that the
// settings name, or else back to the identity's provider.
func (s *Source) exchangeProvider(ctx context.Context, old, subject *record, rediscover bool) (*oauth.Provider, error) {
	var home *oauth.Provider
	if subject != nil && s.identity.cfg.Token == nil {
		home = subject.Provider
	}
	switch {
	case home != nil && (!s.namesProvider() || s.cfg.TokenEndpoint == home.TokenEndpoint):
		return home, nil
	case old != nil && !rediscover:
		return old.Provider, nil
	}
	return s.configuredExchange(ctx)
}

// configuredExchange returns the provider that the server's settings name, or
// else the one that the identity's do.
func (s *Source) configuredExchange(ctx context.Context) (*oauth.Provider, error) {
	if s.namesProvider() {
		return s.configuredProvider(ctx, needTokenEndpoint)
	}
	return s.identity.configuredProvider(ctx, needTokenEndpoint)
}

// fill runs the mode's grant and checks what it brought.
func (s *Source) fill(ctx context.Context, o *order) (*record, error) {
	grant, run := oauth.GrantClientCredentials, s.clientCredentials
	switch {
	case o.subject == nil:
	case s.cfg.Mode == ModeTokenExchange:
		grant, run = oauth.GrantExchange, s.tokenExchange
	case s.cfg.Mode == ModeEntraOBO:
		grant, run = string(ModeEntraOBO), s.onBehalfOf
	case s.cfg.Mode == ModeIDJAG:
		grant, run = string(ModeIDJAG), s.identityAssertion
	case s.cfg.Mode == ModeJWTBearer:
		grant, run = oauth.GrantJWTBearer, s.jwtBearer
	}
	token, err := run(ctx, o)
	if err != nil {
		return nil, err
	}
	return s.receive(o, token, grant)
}

// receive turns a grant's token into a record, unless it must not reach a server.
func (s *Source) receive(o *order, token *oauth.Token, grant string) (*record, error) {
	token.Refresh = "" // the grant itself is how this token is renewed
	rec := s.withToken(*o.rec, token, grant)
	switch {
	case o.subject != nil && slices.ContainsFunc(o.subject.secrets(), func(secret string) bool {
		return secret != "" && (secret == rec.Access || secret == s.bearer(rec))
	}):
		return nil, errors.New("the provider handed back the subject token, which must not reach a server; check that it performs the exchange for this audience")
	case token.IssuedType == oauth.TypeIDJAG, token.IssuedType == oauth.TypeRefreshToken,
		token.Type == "n_a" && s.cfg.RequestedTokenType != oauth.TypeIDToken:
		return nil, fmt.Errorf("the provider issued something that is no access token (%s); check requested_token_type", oauth.Text(cmp.Or(token.IssuedType, "token_type N_A")))
	}
	return rec, s.acceptable(rec)
}

// mintFailed adds the remedy to a grant's error.
func (s *Source) mintFailed(o *order, err error) error {
	refusal, ok := errors.AsType[*oauth.Error](err)
	if !ok {
		return fmt.Errorf("getting a token for %s: %w", s.cfg.Name, err)
	}
	switch {
	case refusal.Code == "invalid_client":
		err = clientRefused(o.rec.ClientID, err)
	case refusal.Code == "unauthorized_client", refusal.Code == "unsupported_grant_type",
		refusal.Code == "consent_required", strings.Contains(refusal.Description, "AADSTS65001"):
		err = &AdminError{fmt.Errorf("%w; an administrator must allow the client %s to use %s for this server", err, o.rec.ClientID, s.cfg.Mode)}
	case o.subject != nil && (refusal.Claims != "" || refusal.Code == "interaction_required"):
		if ask := s.identity.askFor(o.subject, demand{Claims: cmp.Or(refusal.Claims, "{}")}, "the provider wants further proof ("+err.Error()+")"); ask != nil {
			return ask
		}
	case refusal.Code == "invalid_dpop_proof" && o.rec.Key == nil:
		err = proofWanted(err)
	case refusesResource(err) && o.rec.Resource != "":
		err = fmt.Errorf("%w; check audience and resource (sent: %s), or set resource to none", err, words(append(slices.Clone(o.rec.Audience), o.rec.Resource)))
	case refusal.Code == "invalid_target", refusal.Code == "invalid_scope":
		err = fmt.Errorf("%w; check audience (sent: %q) and scopes (sent: %q)", err, words(o.rec.Audience), words(o.rec.Requested))
	case o.subject != nil && s.exchanges():
		claims, _ := oauth.ReadClaims(s.subjectToken(o.subject))
		if len(claims.Audience) > 0 && !audienceCovers(claims.Audience, o.rec.ClientID) && (claims.Client() != o.rec.ClientID || s.cfg.Mode == ModeEntraOBO) {
			err = fmt.Errorf("%w; the subject token's audience is %q, and the provider may need it to include the exchanging client %q: see the scopes of %s",
				err, words(claims.Audience), o.rec.ClientID, s.identity.cfg.Name)
		}
	}
	return fmt.Errorf("the provider refused a token for %s: %w", s.cfg.Name, err)
}
