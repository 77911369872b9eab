package auth_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

// A signInDialect is how a well-known provider departs from the test provider.
// Each follows the provider's documents; none has been run against a live tenant.
type signInDialect struct {
	origin, path string // of its issuer
	client       authtest.Client
	metadata     jsonFields
	quirks       []authtest.Middleware
}

// start returns a world whose server names the provider by its real host, which
// the world's network leads to loopback, and settings with the provider's client.
func (d signInDialect) start(t *testing.T, p authtest.Options, r authtest.ResourceOptions) (*world, auth.Config) {
	t.Parallel()
	p.Path, p.Clients = d.path, []authtest.Client{d.client}
	w := newWorld(t, p, r)
	backend := originOfURL(w.provider.Issuer)
	target, _ := url.Parse(backend)
	rename := strings.NewReplacer(backend, d.origin, url.QueryEscape(backend), url.QueryEscape(d.origin)).Replace
	gateway := &http.Transport{DialContext: w.net.dial}
	t.Cleanup(gateway.CloseIdleConnections)
	w.net.serve(strings.TrimPrefix(d.origin, "https://"), "", rewriteReply(func(h http.Header, body string) string {
		// The redirect's own address may start like the provider's.
		if address, query, ok := strings.Cut(h.Get("Location"), "?"); ok {
			h.Set("Location", address+"?"+rename(query))
		}
		return rename(body)
	})(&httputil.ReverseProxy{Transport: gateway, Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }}))

	w.provider.Intercept(append(d.quirks, jsonFields{"registration_endpoint": nil}.at(authtest.Metadata), d.metadata.at(authtest.Metadata))...)
	w.server.Intercept(jsonFields{"authorization_servers": []string{d.origin + d.path}}.at(authtest.Metadata))
	return w, w.configWith(auth.Config{Client: auth.Client{ID: d.client.ID, Secret: literal(d.client.Secret)}})
}

// signInAfar signs in at a provider that only the world's network can reach.
func (w *world) signInAfar(cfg auth.Config) (*auth.Source, error) {
	w.t.Helper()
	s, pasted := w.source(cfg), make(chan string, 1)
	opts := answering(true, new([]auth.Trust))
	opts.Pasted = pasted
	in := beginSignIn(w.t, s, opts)
	pasted <- redirectFrom(w, in.tab())
	return s, in.wait()
}

// wantLastingAccess signs in, and fails unless the token and its successor work.
func (w *world) wantLastingAccess(cfg auth.Config) *auth.Token {
	w.t.Helper()
	s, err := w.signInAfar(cfg)
	if err != nil {
		w.t.Fatal(err)
	}
	var token *auth.Token
	for range 2 {
		mustCall(w.t, s, w.server.URL)
		if token, err = s.Refresh(w.t.Context()); err != nil {
			w.t.Fatal(err)
		}
	}
	return token
}

// refuseSignIn sends the browser back with an error if the request is one that bad describes.
func refuseSignIn(code, description string, bad func(url.Values) bool) authtest.Middleware {
	return authtest.When(func(r *http.Request) bool { return bad(r.Form) }, editRedirect(func(q url.Values) {
		q.Del("code")
		q.Set("error", code)
		q.Set("error_description", description)
	}))
}

// editForm changes what an endpoint is asked.
func editForm(e authtest.Endpoint, edit func(url.Values)) authtest.Middleware {
	return authtest.On(e, func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			edit(r.Form)
			next.ServeHTTP(w, r)
		})
	})
}

// D1, S3, T4: the server names the issuer with a slash too many, offline_access is
// refused in favour of access_type, and tokens are opaque.
func TestSignInAtGoogle(t *testing.T) {
	w, cfg := signInDialect{
		origin:   "https://accounts.google.com",
		client:   authtest.Client{ID: "1.apps.googleusercontent.com", Secret: "google-secret"},
		metadata: jsonFields{"scopes_supported": []string{"openid", "email"}},
		quirks: []authtest.Middleware{
			servedAt(wellKnownProvider, ""),
			refuseSignIn("invalid_scope", "", func(f url.Values) bool { return strings.Contains(f.Get("scope"), "offline_access") }),
			editForm(authtest.Authorize, func(f url.Values) {
				if f.Get("access_type") == "offline" && f.Get("prompt") == "consent" {
					f.Set("scope", f.Get("scope")+" offline_access")
				}
			}),
		},
	}.start(t, authtest.Options{Refresh: authtest.RefreshOffline, Opaque: true}, authtest.ResourceOptions{})
	const drive = "https://www.googleapis.com/auth/drive"
	w.server.Intercept(jsonFields{"authorization_servers": "https://accounts.google.com/", "scopes_supported": []string{drive, "offline_access"}}.at(authtest.Metadata))
	w.wantLastingAccess(cfg)
	w.wantSent(authtest.Authorize, "scope", drive)
}

// R1, T1, T3: no client can register, tokens have no expiry, and replies are forms
// with status 200 even for an error.
func TestSignInAtGitHub(t *testing.T) {
	asForm := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			rec := httptest.NewRecorder()
			next.ServeHTTP(rec, r)
			reply := gjson.Parse(rec.Body.String())
			form := url.Values{"access_token": {reply.Get("access_token").Str}, "token_type": {"bearer"}, "scope": {"repo,read:org"}}
			if rec.Code != http.StatusOK {
				form = url.Values{"error": {"incorrect_client_credentials"}}
			}
			fmt.Fprint(w, form.Encode()) // with status 200 either way
		})
	}
	w, cfg := signInDialect{
		origin: "https://github.com", path: "/login/oauth",
		client:   authtest.Client{ID: "Iv1.abc", Secret: "github-secret"},
		metadata: jsonFields{"scopes_supported": nil, "token_endpoint_auth_methods_supported": nil},
		quirks:   []authtest.Middleware{authtest.On(authtest.Token, asForm)},
	}.start(t, authtest.Options{Opaque: true}, authtest.ResourceOptions{Scopes: []string{"repo", "read:org"}})
	w.wantStop(auth.Config{}, "needs a client at https://github.com/login/oauth")

	wrong := cfg
	wrong.Client.Secret = literal("another-secret")
	_, err := w.signInAfar(wrong)
	wantError(t, err, "incorrect_client_credentials")

	s, err := w.signInAfar(cfg)
	if err != nil {
		t.Fatal(err)
	}
	mustCall(t, s, w.server.URL)
	if token, err := s.Token(t.Context()); err != nil || !token.Expiry.IsZero() || !slices.Equal(token.Scopes, []string{"repo", "read:org"}) {
		t.Errorf("want a token with both scopes and no expiry; error = %v", err)
	}
}

// B1, D2, T2: the redirect URI is fixed, the metadata states another issuer, and
// the token is nested in the reply.
func TestSignInAtSlack(t *testing.T) {
	const stated = "https://slack.com"
	w, cfg := signInDialect{
		origin: "https://mcp.slack.com",
		client: authtest.Client{ID: "1234.5600", Secret: "slack-secret", AuthMethod: "client_secret_post", RedirectURIs: []string{"http://localhost/callback"}},
		metadata: jsonFields{
			"issuer": stated, "scopes_supported": nil, "authorization_response_iss_parameter_supported": nil,
			"token_endpoint_auth_methods_supported": []string{"client_secret_post"},
		},
		quirks: []authtest.Middleware{
			editRedirect(func(q url.Values) { q.Del("iss") }),
			authtest.On(authtest.Token, rewriteReply(func(_ http.Header, body string) string {
				return `{"ok":true,"team":{"id":"T1"},"authed_user":` + strings.Replace(body, `"Bearer"`, `"user"`, 1) + `}`
			})),
		},
	}.start(t, authtest.Options{Opaque: true}, authtest.ResourceOptions{Scopes: []string{"search:read"}})
	w.wantStop(cfg, "issuer mismatch", stated)
	cfg.Issuer, cfg.MetadataIssuer, cfg.Callback = "https://mcp.slack.com", stated, auth.Callback{Host: "localhost", Path: "/callback"}
	w.wantLastingAccess(cfg)
}

// S4, T4: resource is ignored, so the token is useless without an audience.
func TestSignInAtAuth0(t *testing.T) {
	const api = "https://api.example.com"
	ignoreResource := func(f url.Values) { f.Del("resource") }
	w, cfg := signInDialect{
		origin:   "https://corp.auth0.com",
		client:   authtest.Client{ID: "native-app"},
		metadata: jsonFields{"issuer": "https://corp.auth0.com/", "authorization_response_iss_parameter_supported": nil},
		quirks: []authtest.Middleware{
			editRedirect(func(q url.Values) { q.Del("iss") }),
			editForm(authtest.Authorize, ignoreResource), editForm(authtest.Token, ignoreResource),
		},
	}.start(t, authtest.Options{Opaque: true, Refresh: authtest.RefreshKeep}, authtest.ResourceOptions{Audience: api})
	s, err := w.signInAfar(cfg)
	if err != nil {
		t.Fatal(err)
	}
	_, err = call(t.Context(), s, w.server.URL)
	wantError(t, err, "check audience")

	byKey, byParam := cfg, cfg
	byKey.Audience, byParam.AuthorizeParams = []string{api}, map[string]string{"audience": api, "organization": "org_1"}
	w.wantLastingAccess(byKey)
	w.wantLastingAccess(byParam)
	w.wantSent(authtest.Authorize, "organization", "org_1")
}

// D8, R1, S1, S2, T1: PKCE is not advertised, no client can register, the server's URL
// as resource and prompt=consent are refused, and expires_in is a string.
func TestSignInAtEntra(t *testing.T) {
	const api = "api://billing"
	toAPI := func(f url.Values) { f.Set("resource", api) } // the scopes name it
	d := signInDialect{
		origin: "https://login.microsoftonline.com", path: "/tenant/v2.0",
		client:   authtest.Client{ID: "app", Secret: "entra~secret", AuthMethod: "client_secret_post"},
		metadata: jsonFields{"code_challenge_methods_supported": nil},
		quirks: []authtest.Middleware{
			servedAt(wellKnownProvider+"/tenant/v2.0", ""),
			refuseSignIn("consent_required", "AADSTS90094", func(f url.Values) bool { return f.Get("prompt") == "consent" }),
			refuseSignIn("invalid_target", "AADSTS9010010", func(f url.Values) bool { return f.Has("resource") && f.Get("resource") != api }),
			authtest.When(func(r *http.Request) bool { return r.Form.Has("refresh_token") && !r.Form.Has("scope") },
				authtest.Reply(http.StatusBadRequest, `{"error":"invalid_request","error_description":"AADSTS90009"}`)),
			editForm(authtest.Authorize, toAPI),
			jsonFields{"expires_in": "3599"}.at(authtest.Token),
		},
	}
	w, cfg := d.start(t, authtest.Options{Refresh: authtest.RefreshOffline}, authtest.ResourceOptions{Audience: api, Scopes: []string{api + "/mcp"}})
	cfg.Issuer = d.origin + d.path
	w.wantStop(auth.Config{Client: cfg.Client}, "set issuer to "+cfg.Issuer)
	_, err := w.signInAfar(cfg)
	wantError(t, err, "AADSTS9010010", "set resource")

	omitted, named := cfg, cfg
	omitted.OmitResource, named.Resource = true, api
	for resource, cfg := range map[string]auth.Config{"": omitted, api: named} {
		if token := w.wantLastingAccess(cfg); token.Expiry.IsZero() {
			t.Error("the token has no expiry")
		}
		w.wantSent(authtest.Authorize, "resource", resource, "scope", api+"/mcp offline_access", "code_challenge_method", "S256")
	}
}

// S2: prompt=consent would stop all but administrators.
func TestEntraUnderACustomDomainGetsNoConsentPrompt(t *testing.T) {
	w := signInWorld(t)
	const tenant = "https://login.corp.example/tenant/oauth2/v2.0"
	in := beginSignIn(t, w.source(auth.Config{
		Name: "corp", Client: auth.Client{ID: "app"}, Scopes: []string{"offline_access"},
		AuthorizationEndpoint: tenant + "/authorize", TokenEndpoint: tenant + "/token",
	}), auth.SignInOptions{})
	same(t, "prompt", paramOf(in.tab(), "prompt"), "")
}
