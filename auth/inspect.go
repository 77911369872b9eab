package auth

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

const inspectTimeout = 8 * time.Second

// Inspect explains the token in use, as it is: an expired one is not renewed.
// Where none is stored and getting one needs no person, it gets one. Unless
// offline is set it asks the provider to vouch for the token, and does without
// if the provider does not answer.
func (s *Source) Inspect(ctx context.Context, offline bool) (*Report, error) {
	rec, err := s.recordInUse(ctx, offline)
	if err != nil {
		return nil, err
	}
	token := s.bearer(rec)
	r, claims := newReport(token)
	r.Issuer, r.Subject, r.User, r.ClientID, r.Scopes = rec.Issuer, rec.Subject, rec.User, rec.ClientID, rec.Scopes
	r.IssuedAt, r.ExpiresAt = rec.Obtained.Truncate(time.Second), s.expiry(&rec.label).Truncate(time.Second)
	r.ObtainedBy, r.Identity, r.Fallback = grantName(rec.Grant), rec.Identity, rec.Fallback
	r.Renewable = rec.Renewable || !s.interactive()
	if rec.Bound && !s.cfg.UseIDToken {
		r.KeyThumbprint = rec.Key.Thumbprint()
	}

	ctx, cancel := context.WithTimeout(ctx, inspectTimeout)
	defer cancel()
	switch {
	case offline:
		r.Unverified = "offline"
	case r.Format == "jwt" && rec.Provider.Issuer == "":
		r.Unverified = "the settings name no issuer whose keys could be fetched"
	case r.Format == "jwt":
		r.verify(ctx, s.agent(), s.fullProvider(ctx, rec), token)
	default:
		claims = s.introspect(ctx, rec, r)
	}
	skew := time.Duration(rec.SkewSeconds) * time.Second
	r.learn(&claims, skew)
	r.Scopes = s.splitScopes(r.Scopes)
	r.checkTime(skew)
	s.checkFit(rec, r)
	return r, nil
}

// recordInUse returns the record in use without renewing it.
func (s *Source) recordInUse(ctx context.Context, offline bool) (*record, error) {
	if s.cfg.Mode == ModeNone {
		return nil, s.noToken()
	}
	sub := &subject{record: s.recordName()}
	var err error
	if s.identity != nil {
		sub, err = s.findSubject(ctx)
	}
	if is[noSubjectError](err) && s.cfg.Fallback {
		sub, err = s.fallbackSubject(sub), nil
	}
	if err != nil {
		return nil, err
	}
	h, err := s.load(ctx, sub)
	if err == nil && s.cfg.Fallback && sub.identity != nil && !h.usable() && sub.identity.Status().State == StateExpired {
		h, err = s.load(ctx, s.fallbackSubject(sub))
	}
	if err == nil && h.rec == nil {
		if offline && !s.interactive() && s.cfg.Token == nil {
			return nil, s.readOnly()
		}
		h, err = s.valid(ctx)
	}
	if err != nil {
		return nil, err
	}
	return h.rec, nil
}

// introspect returns what the provider says of an opaque token.
func (s *Source) introspect(ctx context.Context, rec *record, r *Report) oauth.Claims {
	target := *rec
	if target.Provider = s.fullProvider(ctx, rec); target.Provider.IntrospectionEndpoint == "" {
		r.Unverified = "the token is opaque, and the provider offers no introspection"
		return oauth.Claims{}
	}
	var claims *oauth.Claims
	client, err := s.clientOf(ctx, &target)
	if err == nil {
		claims, err = client.Introspect(ctx, rec.Access)
	}
	switch {
	case err != nil:
		r.Unverified = "introspection failed: " + err.Error()
	case claims == nil:
		r.Verification = "failed"
		r.problem("inactive", "the provider calls the token inactive: it has expired or been revoked, or this client may not ask")
	default:
		r.Verification = "introspection"
		return *claims
	}
	return oauth.Claims{}
}

// checkFit adds the ways in which a token is not what this source needs.
func (s *Source) checkFit(rec *record, r *Report) {
	if s.server != nil && !s.cfg.UseIDToken {
		if problem := s.compareAudience(rec, r.Audience); problem != "" {
			r.problem("audience", "the audience is not this server: %s", problem)
		}
	}
	// Entra asks for API/NAME and reports NAME.
	missing := slices.DeleteFunc(oauth.Missing(oauth.Union(rec.Requested, s.pendingDemand().Scopes), oauth.Union(r.Scopes, rec.Scopes)), func(scope string) bool {
		short := scopeName(scope)
		return scope == scopeOffline || scope == scopeOpenID || short == ".default" || slices.Contains(r.Scopes, short)
	})
	if len(missing) > 0 {
		r.problem("scope", "scope missing: the token lacks %s", words(missing))
	}
	if p := rec.Provider; p.Issuer != "" && !oauth.SameIssuer(p.Issuer, r.Issuer) && !p.IsEntra() {
		r.problem("issuer", "the token names the issuer %s, but came from %s", r.Issuer, p.Issuer)
	}
	if err := s.acceptable(rec); err != nil {
		r.problem("policy", "%v", err)
	}
}

// grantName shortens a grant type's URN to its last part.
func grantName(grant string) string {
	switch grant {
	case oauth.GrantExchange:
		return string(ModeTokenExchange)
	case oauth.GrantJWTBearer:
		return string(ModeJWTBearer)
	case oauth.GrantDevice:
		return "device_code"
	}
	return grant
}

// InspectJWT explains any JWT. Unless offline is set, it checks the signature
// against the keys of the issuer that the token itself names, which shows who
// signed it and not whether they deserve trust. The token is sent nowhere, and
// opts needs no Store.
func InspectJWT(ctx context.Context, token string, offline bool, opts Options) (*Report, error) {
	r, claims := newReport(token)
	if r.Format != "jwt" {
		return nil, errors.New("that is not a JWT, which has three parts joined by dots; only its issuer can explain an opaque or encrypted token")
	}
	s, err := newSource(Config{}, opts)
	if err != nil {
		return nil, err
	}
	defer s.Close()

	var skew time.Duration
	switch {
	case offline:
		r.Unverified = "offline"
	case claims.Issuer == "":
		r.Unverified = "the token names no issuer"
	default:
		ctx, cancel := context.WithTimeout(ctx, inspectTimeout)
		defer cancel()
		if p, err := s.newAgent(true).FindProvider(ctx, claims.Issuer, ""); err != nil {
			r.Unverified = "finding the issuer: " + err.Error()
		} else {
			skew = p.Skew
			r.verify(ctx, s.newAgent(true), p, token)
		}
	}
	r.learn(&claims, skew)
	r.checkTime(skew)
	return r, nil
}
