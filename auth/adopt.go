package auth

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// ErrSignedIn means that [Source.Adopt] left an existing sign-in as it was.
var ErrSignedIn = errors.New("already signed in")

// A ForeignSignIn is a sign-in that another program made.
type ForeignSignIn struct {
	Issuer       string // empty if that program did not record it
	AccessToken  string
	RefreshToken string
	IDToken      string
	Expiry       time.Time // zero when unknown
	Scopes       []string

	// The client that the program registered, unless the settings name the one
	// that it used.
	ClientID     string
	ClientSecret string
	AuthMethod   string
}

// Adopt stores f as the source's sign-in. It looks the provider up, and refuses a
// sign-in that came from another, but sends no token anywhere.
func (s *Source) Adopt(ctx context.Context, f ForeignSignIn) error {
	if !s.interactive() {
		return s.noSignIn()
	}
	if f.AccessToken == "" || !oauth.FitsHeader(f.AccessToken+f.IDToken) {
		return errors.New("the sign-in has no usable access token")
	}
	in := &signIn{Source: s, priorLogout: s.lastLogout()}
	if l, err := s.readLabel(s.recordName()); err != nil || l != nil {
		return errors.Join(err, ErrSignedIn)
	}
	d, err := s.discover(ctx, needBrowserFlow)
	if err != nil {
		return err
	}
	p := d.provider
	if f.Issuer != "" && !oauth.SameIssuer(f.Issuer, p.Issuer) && !oauth.SameIssuer(f.Issuer, s.cfg.Issuer) {
		return fmt.Errorf("the sign-in came from %s, but %s now uses %s", oauth.Text(f.Issuer), s.cfg.Name, p.Issuer)
	}
	if err := s.checkBinding(p); err != nil {
		return err
	}

	rec := s.blank()
	rec.Provider, rec.Resource, rec.ClientID = p, d.resource, s.givenClient(p).ID
	rec.Requested = s.splitScopes(oauth.SplitScopes(strings.Join(f.Scopes, " ")))
	if f.ClientID != "" && f.ClientID != rec.ClientID {
		creds := oauth.Credentials{Secret: f.ClientSecret, Method: f.AuthMethod}
		creds.ChooseMethod(p)
		rec.Registration = &oauth.Registration{ID: f.ClientID, Secret: f.ClientSecret, Method: creds.Method}
		rec.ClientID = oauth.Text(f.ClientID)
	}
	if rec.ClientID == "" {
		return errors.New("the client that the sign-in belongs to is unknown")
	}
	rec = s.withToken(*rec, &oauth.Token{Access: f.AccessToken, Refresh: f.RefreshToken, ID: f.IDToken}, "imported")
	if rec.Session = rand.Text(); !f.Expiry.IsZero() {
		rec.Expiry = f.Expiry
	}
	if !rec.Expiry.IsZero() && !rec.Expiry.After(rec.Obtained) {
		rec.Obtained = rec.Expiry.Add(-time.Hour) // unknown, but before it expired
	}
	if err := s.acceptable(rec); err != nil {
		return err
	}
	if err = in.commit(ctx, rec); errors.Is(err, errOvertaken) {
		return ErrSignedIn
	}
	s.audit(eventSignIn, rec, err)
	return err
}
