package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

const notableSkew = 30 * time.Second

// A Report explains a token without giving it away. Its text is safe to print.
type Report struct {
	Format        string    `json:"format"` // "jwt" or "opaque"
	Issuer        string    `json:"issuer,omitempty"`
	Subject       string    `json:"subject,omitempty"`
	User          string    `json:"user,omitempty"`
	Audience      []string  `json:"audience"`
	Scopes        []string  `json:"scopes"`
	ClientID      string    `json:"client_id,omitempty"`
	Actors        []string  `json:"actors"`                   // the current one first
	KeyThumbprint string    `json:"key_thumbprint,omitempty"` // of the DPoP key that it is bound to
	IssuedAt      time.Time `json:"issued_at,omitzero"`
	ExpiresAt     time.Time `json:"expires_at,omitzero"`

	// Verification is "signature" or "introspection" for a token that the issuer
	// vouches for in that way, "failed" for one that it does not, else "none".
	Verification string `json:"verification"`
	Unverified   string `json:"unverified_because,omitempty"`

	ObtainedBy string `json:"obtained_by,omitempty"` // the grant, or "given"
	Identity   string `json:"identity,omitempty"`    // on whose behalf
	Fallback   bool   `json:"fallback"`
	Renewable  bool   `json:"renewable"` // with no person

	Problems []Problem `json:"problems"`
}

// A Problem is a reason why a server may refuse a token.
type Problem struct {
	// Code is expired, not_yet_valid, audience, scope, clock_skew, signature,
	// inactive, issuer or policy.
	Code    string `json:"code"`
	Message string `json:"message"`
}

func (r *Report) problem(code, format string, args ...any) {
	r.Problems = append(r.Problems, Problem{code, fmt.Sprintf(format, args...)})
}

// learn fills in what claims say. Skew is that of the issuer's clock.
func (r *Report) learn(c *oauth.Claims, skew time.Duration) {
	r.Issuer = cmp.Or(oauth.Text(c.Issuer), r.Issuer)
	r.Subject = cmp.Or(oauth.Text(string(c.Subject)), r.Subject)
	r.User = cmp.Or(oauth.Text(c.User()), r.User)
	r.ClientID = cmp.Or(oauth.Text(c.Client()), r.ClientID)
	r.KeyThumbprint = cmp.Or(oauth.Text(c.Confirmation.Thumbprint), r.KeyThumbprint)
	r.Scopes = append([]string{}, firstList(c.Scopes(), r.Scopes)...)
	r.Actors = append([]string{}, c.Actors()...)
	r.Audience = []string{}
	for _, name := range c.Audience {
		r.Audience = append(r.Audience, oauth.Text(name))
	}
	if c.IssuedAt != 0 {
		r.IssuedAt = c.IssuedAt.Time()
	}
	if at := c.Expiry.Time().Add(-skew); c.Expiry != 0 && (r.ExpiresAt.IsZero() || at.Before(r.ExpiresAt)) {
		r.ExpiresAt = at
	}
	if early := max(c.NotBefore, c.IssuedAt).Time().Sub(now()); early > notableSkew && skew == 0 {
		r.problem("not_yet_valid", "the token is dated %s into the future; that is clock skew between this machine and the provider", early.Round(time.Second))
	}
}

// checkTime adds the problems that the clock shows.
func (r *Report) checkTime(skew time.Duration) {
	if ago := now().Sub(r.ExpiresAt); !r.ExpiresAt.IsZero() && ago >= 0 {
		remedy := ""
		if r.Renewable {
			remedy = "; it is renewed on its next use"
		}
		r.problem("expired", "the token expired %s ago%s", ago.Round(time.Second), remedy)
	}
	if skew.Abs() > notableSkew {
		r.problem("clock_skew", "clock skew: this machine is %s off the provider; set the clock by the network", skew.Abs())
	}
}

// verify checks token's signature against p's keys.
func (r *Report) verify(ctx context.Context, agent oauth.Agent, p *oauth.Provider, token string) {
	switch err := agent.Verify(ctx, p, token); {
	case err == nil:
		r.Verification = "signature"
	case errors.Is(err, oauth.ErrBadSignature):
		r.Verification = "failed"
		r.problem("signature", "the signature is invalid: %v", err)
	default:
		r.Unverified = err.Error()
	}
}

func newReport(token string) (*Report, oauth.Claims) {
	r := &Report{Format: "opaque", Verification: "none", Problems: []Problem{}}
	claims, isJWT := oauth.ReadClaims(token)
	if isJWT {
		r.Format = "jwt"
	}
	return r, claims
}
