package auth_test

import (
	"net/http"
	"testing"

	"go.uber.org/goleak"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

func TestASignInServesLaterProcesses(t *testing.T) {
	w := newWorld(t, authtest.Options{}, authtest.ResourceOptions{})
	w.signedIn(w.config())
	if got := mustCall(t, w.source(w.config()), w.server.URL); got != "alice" {
		t.Errorf("the server saw %q; want alice", got)
	}
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	w := newWorld(t, authtest.Options{}, authtest.ResourceOptions{})
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	s := w.signedIn(w.config())
	w.provider.WithdrawAccessTokens()
	mustCall(t, s, w.server.URL)
	succeeds(t, s.Close())
	succeeds(t, s.Close())
	w.net.transport.CloseIdleConnections() // which are the caller's

	_, err := s.Refresh(t.Context())
	wantError(t, err, "closed")
}

func TestNewRefusesSettingsThatCannotWork(t *testing.T) {
	const address = "https://mcp.example.com"
	corp := &auth.Config{Name: "corp"}
	for want, cfg := range map[string]auth.Config{
		"unknown mode":      {URL: address, Mode: "magic"},
		"unknown dpop":      {URL: address, DPoP: "Required"},
		"only an identity":  {URL: address, Token: literal("the-identity-token")},
		"Options.Store":     {URL: address},
		"an identity":       {URL: address, Mode: auth.ModeTokenExchange},
		"neither a url":     {URL: address, Mode: auth.ModeTokenExchange, Identity: &auth.Config{URL: address}},
		"needs scopes":      {URL: address, Mode: auth.ModeEntraOBO, Identity: corp},
		"scopes has admin":  {URL: address, Scopes: []string{"admin"}, AllowedScopes: []string{"read"}},
		"address is not a ": {URL: "https://[::1"},
	} {
		_, err := auth.New(cfg, auth.Options{Transport: new(http.Transport)})
		wantError(t, err, want)
	}
}

func TestNewNamesTheRemedyForAReplacedDefaultTransport(t *testing.T) {
	standard := http.DefaultTransport
	defer func() { http.DefaultTransport = standard }()
	http.DefaultTransport = struct{ http.RoundTripper }{standard}
	_, err := auth.New(auth.Config{}, auth.Options{})
	wantError(t, err, "set Options.Transport")
}

func TestASignInNeedsAWayToShowItsPage(t *testing.T) {
	w := signInWorld(t)
	wantError(t, w.source(w.config()).SignIn(t.Context(), auth.SignInOptions{}), "Show")
}
