package auth

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strconv"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// maxOvertakes bounds the extra renewals for a request whose tokens keep ending on their way.
const maxOvertakes = 2

// refused handles a 401 or a 403, and reports whether to send the request again.
// With neither that nor an error, the response stands.
func (t *trip) refused(ctx context.Context, resp *http.Response, c *oauth.Challenge) (again bool, err error) {
	rec := t.record()
	c.Scopes = t.splitScopes(c.Scopes)
	stepUp := c.Error == "insufficient_scope" || c.Error == "insufficient_user_authentication" || c.Claims != ""
	if resp.StatusCode == http.StatusForbidden && !stepUp && (rec != nil || !demandsToken(resp.StatusCode, c)) {
		return false, nil
	}
	if rec == nil && !t.renewed && t.headersChanged(ctx) {
		t.renewed = true
		return true, nil
	}
	if t.cfg.Mode == ModeNone {
		return false, nil
	}
	t.mu.Lock()
	t.challenge = c
	t.mu.Unlock()
	if rec == nil {
		return false, t.signInRequired(nil, "")
	}

	var renewErr error
	if !stepUp && (!t.renewed || t.overtaken()) && !t.coolingDown(rec) {
		t.renewed = true
		t.headersChanged(ctx)
		if renewErr = t.replace(ctx, want{challenge: c}); renewErr == nil {
			return true, nil
		}
		if !needsSignIn(renewErr) || !t.interactive() {
			return false, cmp.Or(t.checkMoved(ctx, rec), renewErr)
		}
	}

	// A new token of the same kind is of no use, or cannot be had.
	why := t.reason(resp, c)
	if again, err := t.stepUp(ctx, c, why, stepUp); again || err != nil {
		return again, err
	}
	if !t.interactive() && !t.rediscovered && t.movedTo(ctx, rec) != "" {
		t.rediscovered = true
		err := t.replace(ctx, want{challenge: c, rediscover: true})
		return err == nil, err
	}
	if err := t.checkMoved(ctx, rec); err != nil {
		return false, err
	}
	if renewErr != nil && !t.futile(rec) {
		return false, renewErr
	}
	t.strike(rec, renewErr != nil)
	return false, t.rejection(rec, why)
}

// overtaken reports whether the trip's token ran out or was replaced on its way.
// Its refusal then says nothing about how a new token would fare.
func (t *trip) overtaken() bool {
	t.overtakes++
	return t.overtakes <= maxOvertakes && (!t.held.fresh() || t.held.changed())
}

// replace swaps the trip's token for one that meets w.
func (t *trip) replace(ctx context.Context, w want) error {
	w.stale = t.held.rec.Serial
	h, err := t.renew(ctx, w)
	if err != nil {
		return err
	}
	t.held, t.proofs = h, 0
	return t.acceptable(h.rec)
}

// reason returns the server's own words for a refusal.
func (t *trip) reason(resp *http.Response, c *oauth.Challenge) string {
	secrets := t.secrets(t.record())
	why := "HTTP " + strconv.Itoa(resp.StatusCode)
	if c.Error != "" {
		why += " " + oauth.Text(c.Error, secrets...)
	}
	if detail := cmp.Or(oauth.Text(c.Description, secrets...), oauth.Reason(resp.Header, readSome(resp), secrets...)); detail != "" && detail != c.Error {
		why += ": " + detail
	}
	return why
}

// rejection is the error for a token that is as good as we can get.
func (s *Source) rejection(rec *record, why string) error {
	sent := "that names no audience"
	claims, _ := oauth.ReadClaims(s.bearer(rec))
	if len(claims.Audience) > 0 {
		sent = fmt.Sprintf("for the audience %q", words(claims.Audience))
	} else if asked := s.wantedAudience(rec); len(asked) > 0 {
		sent = fmt.Sprintf("that was requested for the audience %q", words(asked))
	}
	return fmt.Errorf("%s refuses even a new token (%s); it was sent one %s, and may expect another: check audience and resource", s.cfg.Name, why, sent)
}
