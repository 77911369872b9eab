package auth

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/dpop"
	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// defaultLifetime is assumed for a token that states none and costs nothing to
// replace. One that took a person's sign-in is kept until it is refused.
const defaultLifetime = 5 * time.Minute

// A label is the part of a record that is no secret. It is stored beside the
// record as well, so that it can be read without the keychain.
type label struct {
	Version int `json:"version"`

	Name     string `json:"name"`
	URL      string `json:"url,omitempty"`
	Mode     Mode   `json:"mode"`
	Account  string `json:"account,omitempty"`
	Identity string `json:"identity,omitempty"` // its name

	// Session differs for each sign-in, and a token obtained on an identity's
	// behalf has the identity's. Serial differs for each token.
	Session string `json:"session,omitempty"`
	Serial  string `json:"serial"`

	Grant     string   `json:"grant"` // how the token was obtained
	Fallback  bool     `json:"fallback,omitempty"`
	Issuer    string   `json:"issuer,omitempty"`
	ClientID  string   `json:"client_id,omitempty"`
	Subject   string   `json:"subject,omitempty"`
	User      string   `json:"user,omitempty"`
	Actors    []string `json:"actors,omitempty"`
	Scopes    []string `json:"scopes,omitempty"` // granted
	Bound     bool     `json:"bound,omitempty"`
	Renewable bool     `json:"renewable,omitempty"`

	Obtained time.Time `json:"obtained"`
	Expiry   time.Time `json:"expiry,omitzero"`
	IDExpiry time.Time `json:"id_token_expiry,omitzero"`
}

// A record is a token with all that it takes to renew it. Once stored or held it
// is never changed.
type record struct {
	label

	Access  string    `json:"access_token"`
	Refresh string    `json:"refresh_token,omitempty"`
	IDToken string    `json:"id_token,omitempty"`
	Key     *dpop.Key `json:"dpop_key,omitempty"`

	// The refresh token goes to these endpoints, whatever discovery says later.
	Provider     *oauth.Provider     `json:"provider"`
	Registration *oauth.Registration `json:"registration,omitempty"`

	Requested []string `json:"requested_scopes,omitempty"`
	Audience  []string `json:"requested_audience,omitempty"`
	Resource  string   `json:"requested_resource,omitempty"`

	SignedIn time.Time `json:"signed_in,omitzero"`
	Repeats  int       `json:"repeats,omitempty"` // sign-ins that came shortly before this one
	Met      demand    `json:"met,omitzero"`      // what the sign-in was asked to prove
	Ended    string    `json:"ended,omitempty"`   // why there is no refresh token any more

	SkewSeconds int64 `json:"skew_seconds,omitempty"` // of the provider's clock
}

// blank returns a record for this source that has no token yet.
func (s *Source) blank() *record {
	rec := &record{label: label{Version: formatVersion, Name: s.cfg.Name, Mode: s.cfg.Mode, Account: s.cfg.Account}}
	if s.server != nil {
		rec.URL = oauth.Bare(s.server)
	}
	if s.identity != nil {
		rec.Identity = s.identity.cfg.Name
	}
	return rec
}

// withToken returns a copy of r that holds t. What t leaves out is kept: most
// providers send no new refresh token unless they rotate it.
func (s *Source) withToken(r record, t *oauth.Token, grant string) *record {
	access, _ := oauth.ReadClaims(t.Access)
	id, _ := oauth.ReadClaims(t.ID)

	r.Serial, r.Grant, r.Obtained = rand.Text(), grant, now()
	r.Access, r.Refresh = t.Access, cmp.Or(t.Refresh, r.Refresh)
	r.Renewable = r.Refresh != ""
	r.Bound = r.Key != nil && (t.Type == "dpop" || access.Confirmation.Thumbprint == r.Key.Thumbprint())
	r.Issuer = cmp.Or(r.Provider.Issuer, oauth.Text(access.Issuer))
	r.Subject = cmp.Or(oauth.Text(string(cmp.Or(access.Subject, id.Subject))), r.Subject)
	r.User = cmp.Or(oauth.Text(cmp.Or(id.User(), access.User())), r.User)
	r.Actors = access.Actors()
	r.SkewSeconds = int64(t.Skew / time.Second)
	r.Scopes = firstList(s.splitScopes(firstList(t.Scopes, access.Scopes(), r.Scopes)), r.Requested)

	// A claim states a time by the provider's clock.
	local := func(exp oauth.Seconds) time.Time {
		if at := exp.Time().Add(-t.Skew); exp != 0 && at.After(r.Obtained) {
			return at
		}
		return time.Time{}
	}
	if r.Expiry = local(access.Expiry); t.Lifetime > 0 {
		r.Expiry = r.Obtained.Add(t.Lifetime)
	}
	if t.ID != "" {
		r.IDToken, r.IDExpiry = t.ID, local(id.Expiry)
	}
	return &r
}

// secrets lists what must be masked should another party echo it.
func (r *record) secrets() []string { return []string{r.Access, r.Refresh, r.IDToken} }

// bearer returns the token that this source presents.
func (s *Source) bearer(rec *record) string {
	if s.cfg.UseIDToken {
		return rec.IDToken
	}
	return rec.Access
}

// expiry returns when this source stops using a token, or zero for never.
func (s *Source) expiry(l *label) time.Time {
	at := l.Expiry
	if s.cfg.UseIDToken && !l.IDExpiry.IsZero() {
		at = l.IDExpiry
	}
	if limit := l.Obtained.Add(s.cfg.MaxTokenTTL); s.cfg.MaxTokenTTL > 0 && (at.IsZero() || limit.Before(at)) {
		return limit
	}
	return at
}

// suits reports whether rec was asked for as the settings would ask now. The dpop
// and allowed_scopes settings are not in the record's name, so that changing them
// costs a renewal rather than a sign-in.
func (s *Source) suits(rec *record) bool {
	switch {
	case s.cfg.Token != nil:
		return true
	case s.cfg.DPoP == DPoPRequired && rec.Key == nil, s.cfg.DPoP == DPoPOff && rec.Bound:
		return false
	}
	return s.interactive() || len(s.permitted(rec.Requested)) == len(rec.Requested)
}

// acceptable reports why the settings forbid using rec, if they do.
func (s *Source) acceptable(rec *record) error {
	switch {
	case s.cfg.Token != nil:
		return nil
	case s.cfg.UseIDToken && rec.IDToken == "":
		return fmt.Errorf("the provider gave %s no ID token; add openid to its scopes and sign in again", s.cfg.Name)
	case s.cfg.DPoP == DPoPRequired && !rec.Bound:
		return errors.New("dpop is required, but the provider issued a token that is bound to no key; enable DPoP for the client, or set dpop to auto")
	}
	return s.checkTrusted(rec.Provider.Issuer)
}

// firstList returns the first list that is not empty.
func firstList(lists ...[]string) []string {
	for _, list := range lists {
		if len(list) > 0 {
			return list
		}
	}
	return nil
}

// words lists names in a message.
func words(names []string) string { return oauth.Text(strings.Join(names, " ")) }
