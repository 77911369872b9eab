package auth

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// Each mode that needs no person is one function from an order to a token.
// [Source.fill] chooses among them.

// form starts a token request for what the order asks.
func (s *Source) form(grantType string, o *order) url.Values {
	form := url.Values{"grant_type": {grantType}}
	setIfAny(form, "scope", s.joinScopes(o.rec.Requested))
	setIfAny(form, "resource", o.rec.Resource)
	if len(o.rec.Audience) > 0 {
		form["audience"] = o.rec.Audience
	}
	return form
}

func (s *Source) clientCredentials(ctx context.Context, o *order) (*oauth.Token, error) {
	if o.client.Credentials.ID == "" {
		return nil, &AdminError{fmt.Errorf("client credentials need a client at %s; set client_id, and client_secret or private_key", o.rec.Issuer)}
	}
	return o.client.Grant(ctx, s.form(oauth.GrantClientCredentials, o))
}

func (s *Source) tokenExchange(ctx context.Context, o *order) (*oauth.Token, error) {
	return s.exchange(ctx, o, s.subjectToken(o.subject), s.cfg.SubjectTokenType)
}

// exchange is RFC 8693. It always names the type that it wants: Auth0 insists,
// and zitadel/oidc otherwise issues the wrong kind.
func (s *Source) exchange(ctx context.Context, o *order, subject, subjectType string) (*oauth.Token, error) {
	form := s.form(oauth.GrantExchange, o)
	form.Set("subject_token", subject)
	form.Set("subject_token_type", subjectType)
	form.Set("requested_token_type", cmp.Or(s.cfg.RequestedTokenType, oauth.TypeAccessToken))
	if o.actor != "" {
		form.Set("actor_token", o.actor)
		form.Set("actor_token_type", cmp.Or(s.cfg.ActorTokenType, oauth.TypeAccessToken))
	}
	token, err := o.client.Grant(ctx, form)
	if err == nil && token.Access == o.actor {
		return nil, fmt.Errorf("%s handed back the actor token, which must not reach a server", o.rec.Provider.TokenEndpoint)
	}
	return token, err
}

// onBehalfOf is Entra's dialect, in which the scopes name the target.
func (s *Source) onBehalfOf(ctx context.Context, o *order) (*oauth.Token, error) {
	form := url.Values{
		"grant_type":          {oauth.GrantJWTBearer},
		"requested_token_use": {"on_behalf_of"},
		"assertion":           {s.subjectToken(o.subject)},
		"scope":               {s.joinScopes(o.rec.Requested)},
	}
	setIfAny(form, "claims", o.subject.Met.claims())
	return o.client.Grant(ctx, form)
}

// identityAssertion is enterprise-managed authorization: the identity's provider
// turns an ID token into a grant, which the server's provider redeems.
func (s *Source) identityAssertion(ctx context.Context, o *order) (*oauth.Token, error) {
	audience := firstList(s.cfg.Audience, []string{cmp.Or(o.rec.Issuer, o.rec.Provider.TokenEndpoint)})
	if err := s.checkAddressee(o, "the grant", audience); err != nil {
		return nil, err
	}
	home := *o.subject
	if s.identity.cfg.Token != nil {
		var err error
		if home.Provider, err = s.identity.configuredProvider(ctx, needTokenEndpoint); err != nil {
			return nil, err
		}
	}
	if err := s.identity.checkTrusted(home.Provider.Issuer); err != nil {
		return nil, err
	}
	client, err := s.identity.clientOf(ctx, &home)
	if err != nil {
		return nil, err
	}
	form := s.form(oauth.GrantExchange, o)
	form["audience"] = audience
	form.Set("subject_token", s.subjectToken(o.subject))
	form.Set("subject_token_type", s.cfg.SubjectTokenType)
	form.Set("requested_token_type", oauth.TypeIDJAG)
	grant, err := client.Grant(ctx, form)
	if err != nil {
		o.rec.ClientID = client.Credentials.ID // the one that the remedy must name
		return nil, fmt.Errorf("asking the provider of %s for a grant: %w", s.identity.cfg.Name, err)
	}
	if slices.Contains(o.subject.secrets(), grant.Access) || cmp.Or(grant.IssuedType, oauth.TypeIDJAG) != oauth.TypeIDJAG {
		return nil, fmt.Errorf("the provider of %s answered with something other than an ID-JAG; enable cross-app access for its client", s.identity.cfg.Name)
	}

	o.rec.Audience = nil // it named the provider, not the token's audience
	return s.redeem(ctx, o, grant.Access)
}

// jwtBearer presents the identity's token itself, as in workload identity.
func (s *Source) jwtBearer(ctx context.Context, o *order) (*oauth.Token, error) {
	assertion := s.subjectToken(o.subject)
	claims, _ := oauth.ReadClaims(assertion)
	if err := s.checkAddressee(o, "the token of "+s.identity.cfg.Name, claims.Audience); err != nil {
		return nil, err
	}
	return s.redeem(ctx, o, assertion)
}

// checkAddressee keeps an assertion from a discovered issuer that its audience
// does not name. A server could name a provider of its own and collect it.
func (s *Source) checkAddressee(o *order, assertion string, audience []string) error {
	if !s.discovers() || slices.ContainsFunc(audience, func(name string) bool {
		return strings.TrimSuffix(name, "/") == strings.TrimSuffix(o.rec.Issuer, "/")
	}) {
		return nil
	}
	return s.deny(o.rec, fmt.Errorf("the server names the issuer %q, but the audience of %s is %q; if that issuer is right, set issuer",
		o.rec.Issuer, assertion, words(audience)))
}

// redeem is RFC 7523, section 2.1.
func (s *Source) redeem(ctx context.Context, o *order, assertion string) (*oauth.Token, error) {
	form := s.form(oauth.GrantJWTBearer, o)
	form.Set("assertion", assertion)
	token, err := o.client.Grant(ctx, form)
	if err == nil && token.Access == assertion {
		return nil, fmt.Errorf("%s handed back the assertion, which must not reach a server", o.rec.Provider.TokenEndpoint)
	}
	return token, err
}

func setIfAny(form url.Values, name, value string) {
	if value != "" {
		form.Set(name, value)
	}
}
