package auth_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
)

// The fixture pins the names of records and notes, which follow from the settings,
// as well as their content. A change that fails these tests signs users out.
// Its times are around the moment at which a bubble starts.

const (
	fixtureServer = "https://mcp.example.com"
	fixtureIssuer = "https://id.example.net"
)

// A restored is a bubble whose store holds the fixture.
type restored struct {
	*bubble
	docs        auth.Config
	accountNote string
	notes       []string
	posted      chan url.Values // to the provider, which refuses them all
}

func inFixture(t *testing.T, test func(*testing.T, *restored)) {
	t.Helper()
	data, err := os.ReadFile("../testdata/formats/auth-v1.json")
	succeeds(t, err)
	var fixture struct {
		Records []struct {
			Name          string
			Label, Secret json.RawMessage
		}
		Notes       map[string]json.RawMessage
		AccountNote string `json:"account_note"`
	}
	succeeds(t, json.Unmarshal(data, &fixture))

	inPlainBubble(t, func(t *testing.T, b *bubble) {
		for _, r := range fixture.Records {
			b.putRecord(r.Name, r.Secret, r.Label)
		}
		for name, note := range fixture.Notes {
			succeeds(t, b.store.WriteNote(name, note))
		}
		f := &restored{b, auth.Config{Name: "docs", URL: fixtureServer + "/mcp"}, fixture.AccountNote, slices.Collect(maps.Keys(fixture.Notes)), make(chan url.Values, 8)}
		b.host("mcp.example.com", func(w http.ResponseWriter, r *http.Request) {
			switch token := r.Header.Get("Authorization"); {
			case r.Method == http.MethodGet:
				fmt.Fprintf(w, `{"resource":%q,"authorization_servers":[%q]}`, f.docs.URL, fixtureIssuer)
			case token == "" || r.URL.Path == "/refuse":
				w.WriteHeader(http.StatusUnauthorized)
			default:
				fmt.Fprint(w, token)
			}
		})
		b.host("id.example.net", func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodGet {
				fmt.Fprintf(w, `{"issuer":%q,"token_endpoint":"%[1]s/token","device_authorization_endpoint":"%[1]s/device","registration_endpoint":"%[1]s/register"}`, fixtureIssuer)
				return
			}
			_ = r.ParseForm() // a bad form fails the test's checks
			f.posted <- r.PostForm
			w.WriteHeader(http.StatusServiceUnavailable)
		})
		test(t, f)
	})
}

// wantPosted checks the provider's next request.
func (f *restored) wantPosted(want map[string]string) {
	f.t.Helper()
	form := <-f.posted
	for name, value := range want {
		same(f.t, name, form.Get(name), value)
	}
}

func TestFormat1Records(t *testing.T) {
	inFixture(t, func(t *testing.T, f *restored) {
		corp := auth.Config{
			Name: "corp", Issuer: fixtureIssuer, Client: auth.Client{ID: "desktop"},
			Scopes: []string{"openid", "email"}, AuthorizeParams: map[string]string{"login_hint": "alice"},
		}
		billing := auth.Config{
			URL: fixtureServer + "/billing/?team=1", Mode: auth.ModeTokenExchange, Identity: &corp, Account: "work", TokenEndpoint: fixtureIssuer + "/token",
			Audience: []string{"api://b", "api://a"}, Resource: "urn:billing", RequestedTokenType: tokenTypes + "jwt",
		}
		ci := func(token string) auth.Config {
			return auth.Config{
				URL: fixtureServer + "/ci", Mode: auth.ModeTokenExchange, TokenEndpoint: fixtureIssuer + "/token", Fallback: true,
				Identity: &auth.Config{Name: "job", Token: literal(token)}, ActorToken: literal("agent-token"),
			}
		}
		for want, cfg := range map[string]auth.Config{
			"DPoP docs-access": f.docs, "Bearer billing-access": billing, "Bearer ci-access": ci("job-token"), "Bearer fallback-access": ci(""),
		} {
			s := f.source(cfg)
			same(t, "state", s.Status().State, auth.StateValid)
			same(t, "Authorization", mustCall(t, s, cfg.URL), want)
		}

		docs := f.source(f.docs)
		same(t, "user", docs.Status().User, "alice@example.com")
		same(t, "key", inspected(t, docs, true).KeyThumbprint, "Scm4xEt98E0MNriKAiKjUWK5VRR5s0VOAZBYtX6Q3j8")
		note, _ := docs.AccountNote(t.Context())
		same(t, "account's note", note, f.accountNote)
		for pass(0); len(f.posted) > 0; {
			<-f.posted // a renewal that the calls above began
		}
		_, err := docs.Refresh(t.Context())
		wantError(t, err, "503")
		f.wantPosted(map[string]string{
			"refresh_token": "docs-refresh", "client_id": "registered", "client_secret": "registered-secret", "scope": "read", "resource": f.docs.URL,
		})

		pass(time.Hour)
		_, err = f.source(corp).Token(t.Context())
		wantError(t, err, "the grant was revoked")
	})
}

func TestFormat1RegistrationAndNotes(t *testing.T) {
	inFixture(t, func(t *testing.T, f *restored) {
		home, robot := f.docs, f.docs
		home.Account = "home"
		robot.Mode, robot.Client = auth.ModeClientCredentials, auth.Client{ID: "robot", Secret: literal("robot-secret")}
		docs, loggedOut := f.source(f.docs), f.source(home)

		_, err := call(t.Context(), docs, fixtureServer+"/refuse")
		wantError(t, err, "refuses even a new token")
		_, err = f.source(robot).Token(t.Context())
		wantError(t, err, "belongs to https://old.example.org")
		pass(90 * time.Second)
		_, err = docs.Token(t.Context())
		wantError(t, err, "down for maintenance")

		opts := auth.SignInOptions{Trigger: auth.TriggerNeed, Device: true, Show: func(p auth.Prompt) { t.Errorf("shown %+v", p) }}
		wantError(t, docs.SignIn(t.Context(), opts), "nobody answered")
		wantError(t, loggedOut.SignIn(t.Context(), opts), "you logged out")

		// The provider is on another site, so only the remembered answer lets this start.
		opts.Trigger = auth.TriggerCommand
		wantError(t, docs.SignIn(t.Context(), opts), "503")
		f.wantPosted(map[string]string{"client_id": "registered-device", "scope": "write", "acr_values": "mfa", "max_age": "60", "claims": `{"id_token":{}}`})
	})
}

func TestANoteOfANewerFormatIsNotOverwritten(t *testing.T) {
	inFixture(t, func(t *testing.T, f *restored) {
		const newer = `{"version":2}`
		for _, name := range f.notes {
			succeeds(t, f.store.WriteNote(name, []byte(newer)))
		}
		// The refusal and the provider's outage are both news for other processes.
		_, err := call(t.Context(), f.source(f.docs), fixtureServer+"/refuse")
		wantError(t, err, "503")
		for _, name := range f.notes {
			got, err := f.store.ReadNote(name)
			succeeds(t, err)
			same(t, name, string(got), newer)
		}
	})
}

func TestADamagedNoteOfAClientsIssuerNamesARemedyThatWorks(t *testing.T) {
	inFixture(t, func(t *testing.T, f *restored) {
		for _, name := range f.notes {
			succeeds(t, f.store.WriteNote(name, []byte("{")))
		}
		robot := f.docs
		robot.Mode, robot.Client = auth.ModeClientCredentials, auth.Client{ID: "robot", Secret: literal("robot-secret")}
		_, err := f.source(robot).Token(t.Context())
		wantError(t, err, "is damaged; set issuer")
	})
}
