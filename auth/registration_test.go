package auth_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/tidwall/gjson"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// registrationWhere applies m to the registrations whose body matches.
func registrationWhere(match func(body gjson.Result) bool, m authtest.Middleware) authtest.Middleware {
	return authtest.On(authtest.Register, authtest.When(func(r *http.Request) bool {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		return match(gjson.ParseBytes(body))
	}, m))
}

// wantOneClientPerPort fails unless sign-ins shared their client. They need
// another only where some program took the port in between.
func (w *world) wantOneClientPerPort() {
	w.t.Helper()
	uris := make(map[string]bool)
	for _, r := range w.provider.Requests(authtest.Authorize) {
		uris[r.Form.Get("redirect_uri")] = true
	}
	w.wantTraffic(authtest.Register, len(uris))
}

// R3 and R6: only standard fields are registered, and the refresh grant is one.
func TestRegistrationDescribesANativeClient(t *testing.T) {
	w := signInWorld(t)
	bodies := make(chan gjson.Result, 1)
	w.provider.Intercept(registrationWhere(func(body gjson.Result) bool { bodies <- body; return false }, authtest.Reply(0, "")))
	s := w.wantAccess(auth.Config{ClientMetadata: []byte(`{"client_uri":"https://corp.example"}`)})
	body := <-bodies
	want := map[string]any{
		"client_name": "mcpobo", "application_type": "native", "software_version": "test", "software_id": "6f1d7c0e-52b4-4b8e-9a43-0c7e3d9b5a21",
		"grant_types": []any{"authorization_code", "refresh_token"}, "response_types": []any{"code"}, "token_endpoint_auth_method": "none",
		"redirect_uris": []any{w.provider.Requests(authtest.Authorize)[0].Form.Get("redirect_uri")},
		"scope":         "offline_access", "client_uri": "https://corp.example",
	}
	if diff := cmp.Diff(body.Value(), want); diff != "" {
		t.Errorf("(-got +want):\n%s", diff)
	}
	if _, err := s.Refresh(t.Context()); err != nil {
		t.Error(err)
	}
}

// R1 and R2: a provider offers no registration, or refuses ours.
func TestWithoutRegistrationAClientIsAskedFor(t *testing.T) {
	for says, quirk := range map[string]authtest.Middleware{
		"does not offer":  jsonFields{"registration_endpoint": nil}.at(authtest.Metadata),
		"Invalid session": authtest.On(authtest.Register, authtest.Reply(403, `{"errorCode":"E0000005","errorSummary":"Invalid session"}`)),
		"Forbidden":       authtest.On(authtest.Register, authtest.Reply(403, "Forbidden")),
		"an HTML page":    authtest.On(authtest.Register, authtest.Reply(404, "<html>")),
		"no client_id":    jsonFields{"client_id": nil}.at(authtest.Register),
		"Trusted Hosts":   authtest.On(authtest.Register, authtest.Reply(403, `{"error":"insufficient_scope","error_description":"Policy 'Trusted Hosts' rejected it"}`)),
	} {
		t.Run(says, func(t *testing.T) {
			w := signInWorld(t, authtest.Client{ID: "app", RedirectURIs: []string{"http://127.0.0.1/oauth/callback"}})
			w.provider.Intercept(quirk)
			err := w.stopError(auth.Config{}, says, "http://127.0.0.1:27483/oauth/callback", "client_id")
			wantError(t, wantType[*auth.AdminError](t, err), w.provider.Issuer)
			tried := len(w.provider.Requests(authtest.Register))
			w.wantAccess(auth.Config{Client: auth.Client{ID: "app"}})
			w.wantTraffic(authtest.Register, min(tried, 2))
		})
	}
}

func TestARegistrationOutageIsNoCallForAClient(t *testing.T) {
	w := signInWorld(t)
	w.provider.Intercept(authtest.On(authtest.Register, authtest.Reply(http.StatusBadGateway, "")))
	if err := w.stopError(auth.Config{}, "502"); !auth.Classify(err).Temporary {
		t.Errorf("%v is not temporary", err)
	}
	w.wantTraffic(authtest.Register, 1)
}

// R3: Keycloak refuses a registration that names a scope which it does not list.
func TestRegistrationIsRetriedWithoutScope(t *testing.T) {
	w := signInWorld(t)
	w.provider.Intercept(registrationWhere(func(body gjson.Result) bool { return body.Get("scope").Exists() }, authtest.Reply(403, `{"error":"insufficient_scope"}`)))
	w.wantAccess(auth.Config{Scopes: []string{"read"}})
	w.wantTraffic(authtest.Register, 2)
	w.wantSent(authtest.Authorize, "scope", "read offline_access")
}

func TestServersOfOneIssuerShareARegistration(t *testing.T) {
	w := signInWorld(t)
	w.wantAccess(auth.Config{})
	w.signedIn(auth.Config{URL: w.newServer(http.HandlerFunc(whoami), authtest.ResourceOptions{}).URL})
	w.wantOneClientPerPort()
}

// R4: the provider has forgotten the client, and says so.
func TestAForgottenClientIsRegisteredAgainOnce(t *testing.T) {
	t.Parallel()
	w := newWorld(t, authtest.Options{RequirePAR: true}, authtest.ResourceOptions{})
	w.wantAccess(auth.Config{})
	w.provider.ForgetClients()
	w.wantAccess(auth.Config{})
	w.wantTraffic(authtest.Register, 2)

	w.provider.Intercept(authtest.On(authtest.PAR, authtest.Reply(401, `{"error":"invalid_client"}`)))
	w.wantStop(auth.Config{}, "invalid_client")
	w.wantTraffic(authtest.Register, 3)
}

// R4: the provider has forgotten the client, and tells only the browser.
func TestASignInThatNeverReturnsDropsItsRegistration(t *testing.T) {
	w := signInWorld(t)
	s := w.wantAccess(auth.Config{})
	w.provider.ForgetClients()
	in := beginSignIn(t, s, auth.SignInOptions{})
	in.tab()
	in.stop()
	wantError(t, in.wait(), "canceled")
	w.wantAccess(auth.Config{})
}

// R4: the client's secret has expired.
func TestAnExpiredRegistrationIsNotUsed(t *testing.T) {
	w := signInWorld(t)
	w.provider.Intercept(jsonFields{"client_secret_expires_at": time.Now().Add(-time.Minute).Unix()}.at(authtest.Register))
	w.wantAccess(auth.Config{})
	w.wantAccess(auth.Config{})
	w.wantTraffic(authtest.Register, 2)
}

// R5: the provider takes the client's credentials in one way only.
func TestTheGrantedAuthMethodIsTheOneUsed(t *testing.T) {
	for _, method := range []string{"none", "client_secret_basic", "client_secret_post"} {
		t.Run(method, func(t *testing.T) {
			w := signInWorld(t, authtest.Client{ID: "a:b", Secret: "s/+ %=", AuthMethod: method})
			w.provider.Intercept(jsonFields{"token_endpoint_auth_methods_supported": []string{method}}.at(authtest.Metadata))
			for _, client := range []auth.Client{{}, {ID: "a:b", Secret: literal("s/+ %=")}} {
				w.wantAccess(auth.Config{Client: client})
				if method == "client_secret_basic" {
					w.wantSent(authtest.Token, "client_id", "")
				}
			}
			w.wantTraffic(authtest.Token, 2)
		})
	}
}

// T5: a failed redemption is not tried again in another style, which would hide its cause.
func TestACodeIsRedeemedOnce(t *testing.T) {
	w := signInWorld(t, authtest.Client{ID: "app", Secret: "the-right-secret"})
	err := signIn(t.Context(), w.source(w.configWith(auth.Config{Client: auth.Client{ID: "app", Secret: literal("a-wrong-secret")}})))
	wantError(t, err, "secret is wrong", "check client_id (app)")
	w.wantTraffic(authtest.Token, 1)
	w.wantNothingStored()
}

func TestClientsAreChosenByIssuer(t *testing.T) {
	w := signInWorld(t, authtest.Client{ID: "listed", Secret: "listed-secret"}, authtest.Client{ID: "own"})
	w.server.Intercept(jsonFields{"authorization_servers": []string{w.secondProvider().Issuer, w.provider.Issuer}}.at(authtest.Metadata))
	clients := map[string]auth.Client{
		w.provider.Issuer + "/": {ID: "listed", Secret: literal("listed-secret")},
		"https://other.example": {ID: "other"},
	}
	w.wantAccess(auth.Config{Clients: clients})
	w.wantSent(authtest.Authorize, "client_id", "listed")
	w.wantAccess(auth.Config{Clients: clients, Client: auth.Client{ID: "own"}})
	w.wantSent(authtest.Authorize, "client_id", "own")
	w.wantTraffic(authtest.Register, 0)
}

func TestAClientDocumentIsUsedWhereItIsSupported(t *testing.T) {
	const address = "https://corp.example/mcpobo.json"
	for supported, registrations := range map[bool]int{true: 0, false: 1} {
		w := newWorld(t, authtest.Options{URLClientIDs: supported}, authtest.ResourceOptions{})
		if _, err := w.wantAccess(auth.Config{Client: auth.Client{MetadataURL: address}}).Refresh(t.Context()); err != nil {
			t.Error(err)
		}
		if w.wantTraffic(authtest.Register, registrations); supported {
			w.wantSent(authtest.Token, "client_id", address)
		}
	}
}

func TestClientDocument(t *testing.T) {
	cfg := auth.Config{Client: auth.Client{MetadataURL: "https://corp.example/mcpobo.json"}, Callback: auth.Callback{Host: "::1", Port: 8000, Path: "cb"}}
	doc, err := auth.ClientDocument(cfg, "1.0")
	if err != nil || !json.Valid(doc) {
		t.Fatalf("got %s, %v", doc, err)
	}
	var got []string
	for _, field := range gjson.GetManyBytes(doc, "client_id", "client_name", "redirect_uris.0", "token_endpoint_auth_method") {
		got = append(got, field.Str)
	}
	if want := cfg.Client.MetadataURL + " mcpobo http://[::1]:8000/cb none"; strings.Join(got, " ") != want {
		t.Errorf("got %q; want %q", got, want)
	}
	for _, cfg.Client.MetadataURL = range []string{"", "https://corp.example/", "http://127.0.0.1/c.json", "https://corp.example/c.json#x"} {
		_, err := auth.ClientDocument(cfg, "1.0")
		wantError(t, err, "HTTPS and have a path")
	}
}

// R4: the host closes the bridge long before the sign-in times out.
func TestABridgesTabThatNeverReturnsDropsItsRegistration(t *testing.T) {
	w := signInWorld(t)
	w.wantAccess(auth.Config{})
	w.provider.ForgetClients()
	in := beginSignIn(t, w.source(w.config()), auth.SignInOptions{Trigger: auth.TriggerRequest})
	in.tab()
	in.stop()
	wantError(t, in.wait(), "canceled")
	in = beginSignIn(t, w.source(w.config()), auth.SignInOptions{})
	if wantPage(t, in.tab(), "You are signed in"); t.Failed() {
		return
	}
	in.wantSuccess()
	w.wantAccess(auth.Config{})
	w.wantTraffic(authtest.Register, 2)
}
