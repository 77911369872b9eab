package auth_test

import (
	"context"
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// foreignSignIn returns the tokens of a sign-in that is kept under another account.
func (w *world) foreignSignIn(client auth.Client) auth.Foreign {
	w.t.Helper()
	replies := make(chan map[string]any, 1)
	w.provider.Intercept(authtest.On(authtest.Token, authtest.EditJSON(func(reply map[string]any) { replies <- reply })))
	defer w.provider.Intercept()
	w.wantAccess(auth.Config{Account: "another program", Client: client})
	reply := <-replies
	return auth.Foreign{AccessToken: reply["access_token"].(string), RefreshToken: reply["refresh_token"].(string)}
}

func TestAnAdoptedSignInIsRenewedAsItsOwnClient(t *testing.T) {
	w := signInWorld(t, authtest.Client{ID: "theirs", Secret: "their-secret"})
	f := w.foreignSignIn(auth.Client{ID: "theirs", Secret: literal("their-secret")})
	f.Issuer, f.ClientID, f.ClientSecret, f.Expiry = w.provider.Issuer+"/", "theirs", "their-secret", time.Now().Add(-time.Hour)
	s := w.source(w.config())
	if err := s.Adopt(t.Context(), f); err != nil {
		t.Fatal(err)
	}
	w.wantTraffic(authtest.Token, 1)
	mustCall(t, s, w.server.URL)
	w.wantSent(authtest.Token, "grant_type", "refresh_token", "resource", w.server.URL)
	if err := s.Adopt(t.Context(), f); !errors.Is(err, auth.ErrSignedIn) {
		t.Errorf("adopting again: %v; want ErrSignedIn", err)
	}
}

func TestAnAdoptedSignInMayBelongToTheConfiguredClient(t *testing.T) {
	w := signInWorld(t, authtest.Client{ID: "app", Secret: "app-secret"})
	client := auth.Client{ID: "app", Secret: literal("app-secret")}
	s := w.source(w.configWith(auth.Config{Client: client}))
	if err := s.Adopt(t.Context(), w.foreignSignIn(client)); err != nil {
		t.Fatal(err)
	}
	mustCall(t, s, w.server.URL)
	w.wantTraffic(authtest.Token, 1)
	if _, err := s.Refresh(t.Context()); err != nil {
		t.Error(err)
	}
}

func TestAdoptRefusesWhatCannotBeUsed(t *testing.T) {
	w := signInWorld(t)
	for _, tt := range []struct {
		cfg  auth.Config
		f    auth.Foreign
		says string
	}{
		{auth.Config{}, auth.Foreign{ClientID: "c"}, "no usable access token"},
		{auth.Config{}, auth.Foreign{ClientID: "c", AccessToken: "a\r\nb"}, "no usable access token"},
		{auth.Config{}, auth.Foreign{AccessToken: "a"}, "client"},
		{auth.Config{}, auth.Foreign{ClientID: "c", AccessToken: "a", Issuer: "https://old.example"}, "came from https://old.example"},
		{auth.Config{DPoP: auth.DPoPRequired}, auth.Foreign{ClientID: "c", AccessToken: "a"}, "bound to no key"},
		{auth.Config{Mode: auth.ModeNone}, auth.Foreign{ClientID: "c", AccessToken: "a"}, "needs no sign-in"},
	} {
		wantError(t, w.source(w.configWith(tt.cfg)).Adopt(t.Context(), tt.f), tt.says)
		w.wantNothingStored()
	}
}

func TestAdoptYieldsToASignInThatOvertakesIt(t *testing.T) {
	w := signInWorld(t)
	other := w.source(w.config())
	w.provider.Intercept(authtest.Times(1, authtest.EditJSON(func(map[string]any) {
		if err := signIn(t.Context(), other); err != nil {
			t.Error(err)
		}
	})))
	if err := w.source(w.config()).Adopt(t.Context(), auth.Foreign{ClientID: "c", AccessToken: "a"}); !errors.Is(err, auth.ErrSignedIn) {
		t.Errorf("error = %v; want ErrSignedIn", err)
	}
	mustCall(t, other, w.server.URL)
}

func TestSurveyReportsDiscoveryAndChangesNothing(t *testing.T) {
	w := newWorld(t, authtest.Options{}, authtest.ResourceOptions{Scopes: []string{"read"}})
	got, err := w.source(w.config()).Survey(t.Context())
	want := &auth.Survey{
		Challenged: true, ResourceMetadata: w.server.MetadataURL, Scopes: []string{"read"},
		Issuer: w.provider.Issuer, ProviderMetadata: w.provider.Issuer + wellKnownProvider, TokenEndpoint: w.provider.URL(authtest.Token),
	}
	if diff := cmp.Diff(got, want); diff != "" || err != nil {
		t.Errorf("%v (-got +want):\n%s", err, diff)
	}
	w.wantTraffic(authtest.Register, 0)
	w.wantNothingStored()
}

func TestSurveyNamesWhatStandsInTheWay(t *testing.T) {
	w := signInWorld(t)
	survey := func(cfg auth.Config) (*auth.Survey, error) { return w.source(cfg).Survey(t.Context()) }

	unreadable := func(context.Context) (string, error) { return "", errors.New("no such variable") }
	identity := &auth.Config{Name: "corp", Issuer: w.provider.Issuer, Client: auth.Client{ID: "app", Secret: unreadable}}
	for _, cfg := range []auth.Config{
		{Client: identity.Client}, {Mode: auth.ModeClientCredentials, Client: identity.Client}, {Mode: auth.ModeTokenExchange, Identity: identity},
	} {
		v, err := survey(w.configWith(cfg))
		if wantError(t, v.ClientErr, "client_secret", "no such variable"); err != nil || v.ClientID != "app" || v.Issuer != w.provider.Issuer {
			t.Errorf("mode %q: %+v, %v", cfg.Mode, v, err)
		}
	}

	w.provider.Intercept(jsonFields{"registration_endpoint": nil}.at(authtest.Metadata), rewriteReply(func(h http.Header, body string) string {
		h.Set("Date", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat))
		return body
	}))
	v, _ := survey(w.config())
	if wantError(t, v.ClientErr, "needs a client"); v.Skew.Round(time.Hour) != time.Hour {
		t.Errorf("Skew = %s; want an hour", v.Skew)
	}

	w.provider.Intercept(withoutMetadata())
	v, err := survey(w.config())
	if wantError(t, err, "finding the provider"); v.ResourceMetadata == "" || v.TokenEndpoint != "" {
		t.Errorf("beside the error: %+v", v)
	}
	if _, err := survey(auth.Config{Name: "ci", Token: literal("t")}); !errors.Is(err, auth.ErrNoSignIn) {
		t.Errorf("an identity with its own token: %v; want ErrNoSignIn", err)
	}
}
