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
