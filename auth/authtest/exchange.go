package authtest

import (
	"net/http"
	"slices"
	"strings"
	"time"
)

// accepted finds an active token of this provider or of a trusted one.
func (p *Provider) accepted(text string) *token {
	for _, issuer := range append([]*Provider{p}, p.opts.Trusted...) {
		if t, active := issuer.lookup(text); active {
			return t
		}
	}
	return nil
}

// presented finds the token in the parameter name, and checks it against the
// type stated beside it.
func (p *Provider) presented(req tokenRequest, name string) (*token, *refusal) {
	text, kind := req.Get(name), req.Get(name+"_type")
	if text == "" || kind == "" {
		return nil, refuse("invalid_request", "%s and %[1]s_type are both needed", name)
	}
	t := p.accepted(text)
	if t == nil {
		return nil, refuse("invalid_grant", "the %s is unknown, expired or revoked", name)
	}
	if isJWT := strings.Contains(text, "."); kind != t.kind && (kind != typeJWT || !isJWT) {
		return nil, refuse("invalid_request", "the %s is not of the stated type", name)
	}
	return t, nil
}

// exchange serves RFC 8693. A token for a new audience may have any scopes;
// one for an audience of the subject token may only have fewer.
func (p *Provider) exchange(req tokenRequest) http.Handler {
	subject, no := p.presented(req, "subject_token")
	if no != nil {
		return no
	}
	claims := onBehalfOf(subject, req)
	claims.Audience = audienceOf(req.Values, subject.claims.Audience...)
	if overlap(claims.Audience, subject.claims.Audience) {
		if !subset(claims.Scopes, subject.claims.Scopes) {
			return refuse("invalid_scope", "the scope is wider than the subject token's")
		}
		if len(claims.Scopes) == 0 {
			claims.Scopes = subject.claims.Scopes
		}
	}
	if req.Has("actor_token") || req.Has("actor_token_type") {
		actor, no := p.presented(req, "actor_token")
		if no != nil {
			return no
		}
		claims.Actor = &Actor{Subject: actor.claims.Subject, Actor: claims.Actor}
	}

	switch requested := req.Get("requested_token_type"); requested {
	case typeIDJAG:
		return p.issueIDJAG(req, subject, claims)
	case "", typeAccessToken, typeJWT:
		p.counts.Exchanges++
		reply := p.newGrant(req, claims)
		reply.IssuedTokenType = typeAccessToken
		if requested == typeJWT && !p.opts.Opaque {
			reply.IssuedTokenType = typeJWT
		}
		return reply
	default:
		return refuse("invalid_request", "the requested_token_type is not supported")
	}
}

// onBehalfOf starts the claims of a token that derives from subject.
func onBehalfOf(subject *token, req tokenRequest) Claims {
	return Claims{
		Subject:  subject.claims.Subject,
		Scopes:   scopesOf(req.Values),
		ClientID: req.client.ID,
		Actor:    subject.claims.Actor,
		ACR:      subject.claims.ACR,
		AuthTime: subject.claims.AuthTime,
	}
}

// issueIDJAG turns an ID token into a grant that another provider redeems.
func (p *Provider) issueIDJAG(req tokenRequest, subject *token, claims Claims) http.Handler {
	if subject.kind != typeIDToken || !slices.Contains(subject.claims.Audience, req.client.ID) {
		return refuse("invalid_grant", "an ID-JAG needs an ID token that was issued to this client")
	}
	if len(req.Values["audience"]) != 1 {
		return refuse("invalid_target", "audience must name the provider that will redeem the ID-JAG")
	}
	// The ID-JAG is addressed to the other provider, and its grant to the resource.
	claims.Audience = req.Values["resource"]
	g := &grant{claims: claims}
	claims.Audience = req.Values["audience"]
	extra := map[string]any{}
	if req.Has("resource") {
		extra["resource"] = req.Get("resource")
	}
	p.counts.Exchanges++
	return &tokenReply{
		AccessToken:     p.issue(typeIDJAG, claims, g, extra),
		TokenType:       "N_A",
		IssuedTokenType: typeIDJAG,
		ExpiresIn:       int64(p.lifetime / time.Second),
		Scope:           strings.Join(claims.Scopes, " "),
	}
}

// jwtBearer serves RFC 7523, section 2.1, and Entra's on-behalf-of flow.
func (p *Provider) jwtBearer(req tokenRequest) http.Handler {
	assertion := p.accepted(req.Get("assertion"))
	if assertion == nil {
		return refuse("invalid_grant", "the assertion is unknown, expired or revoked")
	}
	claims := onBehalfOf(assertion, req)
	claims.Audience = audienceOf(req.Values, req.client.ID)

	if req.Has("requested_token_use") {
		if no := checkOnBehalfOf(req, assertion); no != nil {
			return no
		}
	} else if !overlap(assertion.claims.Audience, []string{p.Issuer, p.URL(Token)}) {
		return refuse("invalid_grant", "the assertion is not addressed to this provider")
	}
	if assertion.kind == typeIDJAG {
		// What the ID-JAG leaves open, the request may choose.
		granted := assertion.grant.claims
		if len(granted.Audience) == 0 {
			granted.Audience = claims.Audience
		}
		if len(granted.Scopes) == 0 {
			granted.Scopes = claims.Scopes
		}
		var no *refusal
		if claims, no = narrow(granted, req.Values); no != nil {
			return no
		}
	}
	p.counts.Exchanges++
	return p.newGrant(req, claims)
}

// checkOnBehalfOf refuses what Microsoft Entra documents that it refuses.
func checkOnBehalfOf(req tokenRequest, assertion *token) *refusal {
	id := req.client.ID
	switch {
	case req.Get("requested_token_use") != "on_behalf_of":
		return refuse("invalid_request", "requested_token_use must be on_behalf_of")
	case req.client.AuthMethod == authNone:
		return refuse("invalid_client", "a public client cannot act on behalf of a user")
	case req.Get("scope") == "":
		return refuse("invalid_request", "scope must name the target API")
	case !overlap(assertion.claims.Audience, []string{id, "api://" + id}):
		return refuse("invalid_grant", "the assertion's audience is not the client that presents it")
	case assertion.claims.Subject == assertion.claims.ClientID:
		return refuse("invalid_grant", "the assertion is an application's token, not a user's")
	}
	return nil
}
