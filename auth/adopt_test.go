package auth_test

import (
	"errors"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// foreignSignIn returns the tokens of a sign-in that is kept under another account.
func (w *world) foreignSignIn(client auth.Client) auth.ForeignSignIn {
	w.t.Helper()
	replies := make(chan map[string]any, 1)
	w.provider.Intercept(authtest.On(authtest.Token, authtest.EditJSON(func(reply map[string]any) { replies <- reply })))
	defer w.provider.Intercept()
	w.wantAccess(auth.Config{Account: "another program", Client: client})
	reply := <-replies
	return auth.ForeignSignIn{AccessToken: reply["access_token"].(string), RefreshToken: reply["refresh_token"].(string)}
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
		f    auth.ForeignSignIn
		says string
	}{
		{auth.Config{}, auth.ForeignSignIn{ClientID: "c"}, "no usable access token"},
		{auth.Config{}, auth.ForeignSignIn{ClientID: "c", AccessToken: "a\r\nb"}, "no usable access token"},
		{auth.Config{}, auth.ForeignSignIn{AccessToken: "a"}, "client"},
		{auth.Config{}, auth.ForeignSignIn{ClientID: "c", AccessToken: "a", Issuer: "https://old.example"}, "came from https://old.example"},
		{auth.Config{DPoP: auth.DPoPRequired}, auth.ForeignSignIn{ClientID: "c", AccessToken: "a"}, "bound to no key"},
		{auth.Config{Mode: auth.ModeNone}, auth.ForeignSignIn{ClientID: "c", AccessToken: "a"}, "needs no sign-in"},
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
	if err := w.source(w.config()).Adopt(t.Context(), auth.ForeignSignIn{ClientID: "c", AccessToken: "a"}); !errors.Is(err, auth.ErrSignedIn) {
		t.Errorf("error = %v; want ErrSignedIn", err)
	}
	mustCall(t, other, w.server.URL)
}
