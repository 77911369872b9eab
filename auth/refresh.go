package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

const reasonIDExpired = "its ID token has expired, and the provider does not renew it"

// checkRefreshable reports why only a person can replace h's token, if so.
func (s *Source) checkRefreshable(h *held) error {
	switch rec := h.rec; {
	case rec == nil:
		return s.signInRequired(nil, "")
	case rec.Bound && s.cfg.DPoP == DPoPOff:
		return s.signInRequired(rec, "its token is bound to a key, and dpop is now off")
	case rec.Refresh == "" && h.unsuited:
		return s.signInRequired(rec, "its token is bound to no key, and dpop is now required")
	case rec.Refresh == "":
		return s.signInRequired(rec, cmp.Or(rec.Ended, "its token has run out or was refused, and the provider gave no refresh token"))
	case !h.expiry.IsZero() && !h.expiry.After(rec.Obtained):
		return s.signInRequired(rec, reasonIDExpired)
	}
	return s.checkTrusted(h.rec.Provider.Issuer)
}

// refresh spends old's refresh token. If the provider declares that token dead,
// or replaces it and gives nothing else, it returns old amended, beside the error.
func (s *Source) refresh(ctx context.Context, client *oauth.Client, old *record, w want) (*record, error) {
	next := *old
	next.Name = s.cfg.Name // a logout goes by it, and the old one may pass to another server
	if s.cfg.DPoP == DPoPOff {
		next.Key, client.Prover = nil, nil
	} else if next.Key == nil {
		var err error
		if next.Key, err = s.newKey(old.Provider, w.challenge, nil); err != nil {
			return nil, err
		}
		client.Prover = s.prover(next.Key)
	}

	form := url.Values{"grant_type": {oauth.GrantRefresh}, "refresh_token": {old.Refresh}}
	setIfAny(form, "resource", old.Resource)
	setIfAny(form, "scope", s.joinScopes(s.permitted(refreshScopes(old))))
	token, err := client.Grant(ctx, form)
	// Entra insists on the scope parameter; Salesforce and others refuse it.
	if refusal, ok := errors.AsType[*oauth.Error](err); ok && form.Has("scope") &&
		(refusal.Code == "invalid_scope" || refusal.Code == "invalid_request" && strings.Contains(refusal.Description, "scope")) {
		form.Del("scope")
		token, err = client.Grant(ctx, form)
	}
	if err != nil {
		s.audit(eventRenewal, old, err)
		if token != nil {
			next.Refresh = token.Refresh
			return &next, s.renewalError(err)
		}
		return s.refreshFailed(ctx, old, err)
	}
	rec := s.withToken(next, token, oauth.GrantRefresh)
	if s.cfg.UseIDToken && !rec.IDExpiry.IsZero() && !rec.IDExpiry.After(rec.Obtained) {
		return rec, s.signInRequired(rec, reasonIDExpired)
	}
	return rec, s.acceptable(rec)
}

// refreshScopes returns the original scopes, less those that were not granted.
func refreshScopes(rec *record) []string {
	if rec.Provider.IsEntra() {
		return rec.Requested // it reports what .default stood for, and will not take that back
	}
	// Providers leave out of their report the scopes that grant no access.
	kept := oauth.Common(rec.Requested, slices.Concat(rec.Scopes, []string{scopeOpenID, scopeOffline}))
	if len(rec.Requested) > 0 && len(oauth.Common(kept, rec.Scopes)) == 0 {
		return oauth.Union(rec.Scopes, kept)
	}
	return kept
}

// refreshFailed decides what a failed refresh means. Only the provider's plain
// word that the refresh token is dead makes us drop it.
func (s *Source) refreshFailed(ctx context.Context, old *record, err error) (*record, error) {
	refusal, ok := errors.AsType[*oauth.Error](err)
	if !ok {
		return nil, s.renewalError(err)
	}
	reason := "the provider refused to renew it (" + err.Error() + ")"
	if refusal.Claims != "" {
		s.demandNote().post(demand{Claims: refusal.Claims, At: now()})
	}
	switch refusal.Code {
	case "invalid_client", "unauthorized_client":
		if old.Registration == nil {
			return nil, s.renewalError(clientRefused(old.ClientID, err))
		}
		s.forgetRegistration(ctx, old.Provider, old.ClientID)
	case "invalid_dpop_proof", "use_dpop_nonce":
		if old.Key == nil && s.cfg.DPoP != DPoPRequired {
			err = proofWanted(err)
		}
		return nil, s.renewalError(err)
	case "invalid_grant", "bad_refresh_token", "invalid_refresh_token", "refresh_token_not_found", "refresh_token_already_used":
		dead := *old
		dead.Refresh, dead.Renewable, dead.Ended = "", false, reason
		return &dead, s.signInRequired(old, reason)
	}
	return nil, s.signInRequired(old, reason)
}

func (s *Source) renewalError(err error) error {
	return fmt.Errorf("renewing the token of %s: %w", s.cfg.Name, err)
}
