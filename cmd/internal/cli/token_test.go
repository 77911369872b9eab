package cli_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// inspected pins the JSON of "token inspect".
type inspected struct {
	Target       string   `json:"target"`
	Format       string   `json:"format"`
	Issuer       string   `json:"issuer"`
	Subject      string   `json:"subject"`
	Audience     []string `json:"audience"`
	Scopes       []string `json:"scopes"`
	ClientID     string   `json:"client_id"`
	Verification string   `json:"verification"`
	ObtainedBy   string   `json:"obtained_by"`
	Identity     string   `json:"identity"`
	Store        string   `json:"store"`
	Renewable    bool     `json:"renewable"`
	Problems     []struct {
		Code string `json:"code"`
	} `json:"problems"`
}

func TestInspectExplainsAnExchangedToken(t *testing.T) {
	t.Parallel()
	s := newCompany(t)
	s.Must("login", "corp")
	got := decodeJSON[inspected](t, s.Must("token", "inspect", "billing", "--json").Stdout)
	want := inspected{
		Target: "billing", Format: "jwt", Issuer: s.provider.Issuer, Subject: "alice",
		Audience: []string{"api://billing"}, Scopes: []string{"read", "write"}, ClientID: "exchanger",
		Verification: "signature", ObtainedBy: "token_exchange", Identity: "corp", Store: "file", Renewable: true,
		Problems: got.Problems[:0],
	}
	if diff := cmp.Diff(got, want); diff != "" {
		t.Errorf("-got +want:\n%s", diff)
	}

	token := strings.TrimSpace(s.Must("token", "print", "billing").Stdout)
	s.provider.Intercept(rig.HangUp)
	text := s.Must("token", "inspect", "billing").Stdout
	rig.Contains(t, text, "api://billing", "on behalf of corp", "not checked")
	if strings.Contains(text, token[strings.LastIndexByte(token, '.'):]) {
		t.Error("the token was shown")
	}
}

func TestInspectReadsAnyJWT(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	token := s.provider.Mint(authtest.Claims{
		Subject: "carol\x1b[2J",
		Expiry:  time.Now().Add(-time.Hour),
		Actor:   &authtest.Actor{Subject: "sub-agent", Actor: &authtest.Actor{Subject: "agent"}},
	})
	r := s.Pipe(strings.NewReader("Authorization: Bearer "+token[:40]+"\r\n"+token[40:]+"\n"), "token", "inspect", "-")
	rig.Contains(t, r.Stdout, "carol", "└─ agent\n", "   └─ sub-agent (acting now)", "expired 1h", "the signature matches")
	if strings.Contains(r.Stdout, "\x1b") {
		t.Errorf("got %q, want no escape character", r.Stdout)
	}

	r = s.Pipe(strings.NewReader(token[:len(token)-8]+"AAAAAAAA"), "token", "inspect", "-", "--json")
	if got := decodeJSON[inspected](t, r.Stdout).Verification; got != "failed" {
		t.Errorf("got verification %q for a forged token, want failed", got)
	}
	if r := s.Pipe(strings.NewReader("opaque-secret"), "token", "inspect", "-"); r.Code != 1 || strings.Contains(r.Stderr, "opaque-secret") {
		t.Errorf("got %v, want an error without the input", r)
	}
	if r := s.Expect(2, "token", "inspect", token); strings.Contains(r.Stderr, token) {
		t.Errorf("got %v, want an error without the token", r)
	}
}

func TestTokenPrintAndRefresh(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{}, "headers: {X-Tenant: acme}")
	if r := s.Expect(4, "token", "print", "wiki"); r.Stdout != "" {
		t.Errorf("got %q on stdout, want nothing", r.Stdout)
	}
	s.wantTabs(t, 0)

	s.Must("login", "wiki")
	before := s.Must("token", "print", "wiki").Stdout
	refreshed := s.Must("token", "refresh", "wiki", "--json").Stdout
	after := strings.TrimSpace(s.Must("token", "print", "wiki").Stdout)
	if _, active := s.provider.Inspect(after); !active || after+"\n" == before || strings.Contains(refreshed, after) {
		t.Errorf("want a new, active token that refresh did not print; refresh printed %s", refreshed)
	}
	got := decodeJSON[map[string]string](t, s.Must("token", "print", "wiki", "--format", "headers").Stdout)
	if diff := cmp.Diff(got, map[string]string{"Authorization": "Bearer " + after, "X-Tenant": "acme"}); diff != "" {
		t.Errorf("-got +want:\n%s", diff)
	}
}

func TestABoundTokenIsSaidToBeUseless(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{DPoP: &authtest.DPoP{Required: true, Nonce: true}})
	s.Must("login", "wiki")
	rig.Contains(t, s.Must("token", "print", "wiki").Stderr, "useless without")
	rig.Contains(t, s.Expect(1, "token", "print", "wiki", "--format", "headers").Stderr, "DPoP")
	rig.Contains(t, s.Must("token", "inspect", "wiki").Stdout, "DPoP, thumbprint")
}

func TestDelegateNarrowsAndIsAudited(t *testing.T) {
	t.Parallel()
	s := newCompany(t)
	s.Must("login", "corp")
	actor := s.WriteFile("actor.jwt", s.provider.Mint(authtest.Claims{Subject: "helper"}))
	r := s.Must("token", "delegate", "billing", "--scopes", "read", "--actor-token", "file:"+actor)
	rig.Contains(t, r.Stderr, "expires in")
	claims, _ := s.provider.Inspect(strings.TrimSpace(r.Stdout))
	if !slices.Equal(claims.Scopes, []string{"read"}) || claims.Actor == nil || claims.Actor.Subject != "helper" {
		t.Errorf("got %+v, want the scope read and the actor helper", claims)
	}
	rig.Contains(t, s.Expect(1, "token", "delegate", "billing", "--scopes", "read,admin").Stderr, "admin", "wider")

	type event struct {
		Event, Server, Identity, Subject string
		Actors, Audience                 []string
		Outcome                          string
	}
	none, billing := []string{}, []string{"api://billing"}
	got := decodeJSON[[]event](t, s.Must("audit", "--json", "--since", "1h").Stdout)
	want := []event{
		{"sign_in", "", "corp", "alice", none, none, "ok"},
		{"exchange", "billing", "corp", "alice", none, billing, "ok"},
		{"delegation", "billing", "corp", "alice", []string{"helper"}, billing, "ok"},
		{"denial", "billing", "corp", "alice", none, billing, "denied"},
	}
	if diff := cmp.Diff(got, want); diff != "" {
		t.Errorf("-got +want:\n%s", diff)
	}
	if got := decodeJSON[[]event](t, s.Must("audit", "--json", "--server", "billing", "--event", "exchange,delegation", "--last", "1").Stdout); !cmp.Equal(got, want[2:3]) {
		t.Errorf("got %v, want %v", got, want[2:3])
	}
}

func TestStatusMakesNoRequest(t *testing.T) {
	t.Parallel()
	type row struct {
		Name, Kind, Mode, State, Store, Subject string
		ClientID                                string `json:"client_id"`
		Scopes                                  []string
	}
	s := newCompany(t)
	for _, got := range decodeJSON[[]row](t, s.Must("status", "--json").Stdout) {
		if got.State != "signed_out" {
			t.Errorf("got %+v, want it signed out", got)
		}
	}
	s.Must("login", "billing")
	forbid := func(http.Handler) http.Handler {
		return http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { t.Errorf("status requested %s", r.URL.Path) })
	}
	s.provider.Intercept(forbid)
	s.server.Intercept(forbid)

	got := decodeJSON[[]row](t, s.Must("status", "--json").Stdout)
	want := []row{
		{"corp", "identity", "oauth", "valid", "file", "alice", "mcpobo", []string{"openid", "offline_access"}},
		{"billing", "server", "token_exchange", "valid", "file", "alice", "exchanger", []string{"read", "write"}},
		{"wiki", "server", "token_exchange", "ready", "file", "alice", "", []string{}},
	}
	if diff := cmp.Diff(got, want); diff != "" {
		t.Errorf("-got +want:\n%s", diff)
	}
}

func TestStatusShowsABrokenEntryBesideTheOthers(t *testing.T) {
	t.Parallel()
	u := rig.NewUser(t)
	u.Configure("servers:\n  good: {url: 'https://good.example/mcp?token=MARK'}\n  bad: {url: https://bad.example/mcp, scops: x}\n")
	out := u.Must("status").Stdout
	rig.Contains(t, out, "signed_out", "config.yaml:3", "scopes")
	if strings.Contains(out, "MARK") {
		t.Errorf("got %q, want no secret", out)
	}
}

func TestASecretThatNoClientIDGoesWithIsRefused(t *testing.T) {
	t.Parallel()
	s := newCompany(t)
	for _, mode := range []string{"id_jag", "jwt_bearer"} {
		rig.Contains(t, s.Expect(2, "token", "print", "wiki", "--mode", mode, "--client-secret", "s").Stderr, "needs client_id")
	}
}

func TestASignInWithOtherFlagsIsPointedOut(t *testing.T) {
	t.Parallel()
	s := newScene(t, authtest.Options{})
	rig.Contains(t, s.Expect(4, "token", "print", "wiki").Stderr, "not signed in to wiki\n")
	s.Must("login", "wiki", "--scopes", "read,write")
	rig.Contains(t, s.Expect(4, "token", "print", "wiki").Stderr, "made with other scopes")
}

func TestASignInUnderAnAccountIsNotOverlooked(t *testing.T) {
	t.Parallel()
	server := rig.Server(t, rig.Provider(t, authtest.Options{}), authtest.ResourceOptions{})
	u := rig.NewUser(t)
	u.Must("login", server.URL, "--account", "work")
	rig.Contains(t, u.Run("token", "inspect").Stdout, "alice")
	rig.Contains(t, u.Must("logout", server.URL).Stderr, "mcpobo logout "+server.URL+" --account work")
}
