package auth_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

const (
	wellKnownResource = "/.well-known/oauth-protected-resource"
	wellKnownProvider = "/.well-known/oauth-authorization-server"
	wellKnownOpenID   = "/.well-known/openid-configuration"
)

func withoutMetadata() authtest.Middleware {
	return authtest.On(authtest.Metadata, authtest.Reply(http.StatusNotFound, ""))
}

// D1: Google's servers name its issuer with a slash that its metadata lacks.
func TestIssuerWithAndWithoutARootSlash(t *testing.T) {
	w := signInWorld(t)
	w.server.Intercept(jsonFields{"authorization_servers": []string{w.provider.Issuer + "/"}}.at(authtest.Metadata))
	w.wantAccess(auth.Config{})
	w.server.Intercept()
	w.wantAccess(auth.Config{})
	w.wantOneClientPerPort()
}

// D2: the metadata states another issuer than the one at whose address it is.
func TestIssuerMismatchNeedsBothPins(t *testing.T) {
	for name, state := range map[string]func(issuer string) string{
		"another host":     func(string) string { return "https://other.example/tenant" },
		"no tenant path":   originOfURL,
		"a trailing slash": func(issuer string) string { return issuer + "/" },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, authtest.Options{Path: "/tenant"}, authtest.ResourceOptions{})
			issuer, stated := w.provider.Issuer, state(w.provider.Issuer)
			w.provider.Intercept(jsonFields{"issuer": stated}.at(authtest.Metadata), editRedirect(func(q url.Values) { q.Set("iss", stated) }))
			for _, cfg := range []auth.Config{{}, {Issuer: issuer}, {MetadataIssuer: stated}, {Issuer: issuer, MetadataIssuer: stated + "x"}} {
				w.wantStop(cfg, `"`+issuer+`"`, `"`+stated+`"`, "metadata_issuer")
			}
			w.wantAccess(auth.Config{Issuer: issuer, MetadataIssuer: stated, TrustedIssuers: []string{issuer}})
		})
	}
}

// D3: Entra's common endpoint states a template for its issuer.
func TestIssuerTemplateIsNoWildcard(t *testing.T) {
	w := signInWorld(t)
	const template = "https://login.example.com/{tenantid}/v2.0"
	w.provider.Intercept(jsonFields{"issuer": template}.at(authtest.Metadata))
	w.wantStop(auth.Config{}, "https://login.example.com/TENANT_ID/v2.0")
	w.wantStop(auth.Config{Issuer: w.provider.Issuer, MetadataIssuer: template}, "TENANT_ID")
}

// D4 and D5: a provider serves one form of its metadata, and answers anything at the others.
func TestProviderMetadataInAnyOneForm(t *testing.T) {
	for _, path := range []string{wellKnownProvider + "/t", wellKnownOpenID + "/t", "/t" + wellKnownOpenID} {
		for status, body := range map[int]string{401: "{}", 403: "no", 200: "<html>app</html>"} {
			t.Run(fmt.Sprint(path, status), func(t *testing.T) {
				w := newWorld(t, authtest.Options{Path: "/t"}, authtest.ResourceOptions{})
				w.provider.Intercept(authtest.On(authtest.Metadata, func(next http.Handler) http.Handler {
					return http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
						if r.URL.Path != path {
							authtest.Reply(status, body)(nil).ServeHTTP(rw, r)
							return
						}
						r.URL.Path = wellKnownProvider + "/t"
						next.ServeHTTP(rw, r)
					})
				}))
				if v, err := w.source(w.config()).Survey(t.Context()); err != nil || v.ProviderMetadata != originOfURL(w.provider.Issuer)+path {
					t.Errorf("Survey = %+v, %v", v, err)
				}
			})
		}
	}
}

// D5: when no form has it, the error lists them all.
func TestMissingProviderMetadataListsEveryAttempt(t *testing.T) {
	w := signInWorld(t)
	w.provider.Intercept(authtest.Times(1, authtest.Reply(403, "")), authtest.Reply(200, "<html>"))
	w.wantStop(auth.Config{}, wellKnownProvider+" (HTTP 403)", wellKnownOpenID+" (not JSON)")
}

// D6 and S1: the resource may be the server's origin, and is sent as it is spelled.
func TestResourceIsSentAsPublished(t *testing.T) {
	for _, suffix := range []string{"", "/", "/mcp/"} {
		w := newWorld(t, authtest.Options{}, authtest.ResourceOptions{})
		resource := originOfURL(w.server.URL) + suffix
		w.server.Intercept(servedAt(wellKnownResource+"/mcp", wellKnownResource), jsonFields{"resource": resource}.at(authtest.Metadata))
		s := w.signedIn(w.config())
		w.wantSent(authtest.Authorize, "resource", resource)
		w.wantSent(authtest.Token, "resource", resource)
		if _, err := s.Refresh(t.Context()); err != nil {
			t.Fatal(err)
		}
		w.wantSent(authtest.Token, "grant_type", "refresh_token", "resource", resource)
	}
}

// D6: a server must not get a token that is meant for another.
func TestAnotherResourceNeedsAPin(t *testing.T) {
	w := signInWorld(t)
	for _, resource := range []string{"https://bank.example/mcp", originOfURL(w.server.URL) + "/admin", w.server.URL + "x", "api://billing"} {
		for _, claim := range []authtest.Middleware{
			jsonFields{"resource": resource}.at(authtest.Metadata),
			challengeAs("WWW-Authenticate", fmt.Sprintf("Bearer issuer=%q, resource=%q", w.provider.Issuer, resource)),
		} {
			w.server.Intercept(claim)
			w.wantStop(auth.Config{}, resource, "set resource")
			w.signedIn(w.configWith(auth.Config{Resource: resource}))
			w.wantSent(authtest.Token, "resource", resource)
		}
	}
}

// D7 and its kin: each way in which a server can lead to its provider.
func TestEveryWayToFindTheProvider(t *testing.T) {
	const own = wellKnownResource + "/mcp"
	bare := challengeAs("WWW-Authenticate", "Bearer")
	for name, quirks := range map[string]func(*world) []authtest.Middleware{
		"path form": func(*world) []authtest.Middleware { return []authtest.Middleware{bare} },
		"root form": func(*world) []authtest.Middleware {
			return []authtest.Middleware{bare, servedAt(own, wellKnownResource)}
		},
		"no header": func(*world) []authtest.Middleware { return []authtest.Middleware{challengeAs("X-Other", "1")} },
		"renamed header": func(w *world) []authtest.Middleware {
			return []authtest.Middleware{servedAt(own, "/prm"), challengeAs("X-Amzn-Remapped-WWW-Authenticate", "Bearer resource_metadata="+originOfURL(w.server.URL)+"/prm")}
		},
		"relative address": func(*world) []authtest.Middleware {
			return []authtest.Middleware{servedAt(own, "/prm"), challengeAs("WWW-Authenticate", `Bearer resource_metadata="/prm"`)}
		},
		"address behind a gateway": func(*world) []authtest.Middleware {
			return []authtest.Middleware{challengeAs("WWW-Authenticate", `Bearer resource_metadata="https://backend.test/prm"`)}
		},
		"issuer in the challenge": func(w *world) []authtest.Middleware {
			return []authtest.Middleware{withoutMetadata(), challengeAs("WWW-Authenticate", fmt.Sprintf("Bearer issuer=%q, resource=%q", w.provider.Issuer, w.server.URL))}
		},
		"issuer only in the challenge": func(w *world) []authtest.Middleware {
			return []authtest.Middleware{
				jsonFields{"authorization_servers": nil}.at(authtest.Metadata),
				challengeAs("WWW-Authenticate", fmt.Sprintf("Bearer issuer=%q, resource_metadata=%q", w.provider.Issuer, w.server.MetadataURL)),
			}
		},
		"second of two issuers": func(w *world) []authtest.Middleware {
			return []authtest.Middleware{jsonFields{"authorization_servers": []string{"https://gone.test", w.provider.Issuer}}.at(authtest.Metadata)}
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := signInWorld(t)
			w.server.Intercept(quirks(w)...)
			w.wantAccess(auth.Config{})
		})
	}
}

// D7: a server with no resource metadata is its own provider, perhaps with no metadata at all.
func TestTheServersOriginIsTheLastResort(t *testing.T) {
	for _, metadata := range []authtest.Middleware{nil, withoutMetadata()} {
		w := newWorld(t, authtest.Options{}, authtest.ResourceOptions{})
		w.provider.Intercept(metadata, authtest.On("", authtest.Reply(http.StatusUnauthorized, "")))
		w.signedIn(auth.Config{URL: w.provider.Issuer + "/v1/mcp?key=1"})
		w.wantSent(authtest.Token, "resource", w.provider.Issuer+"/v1/mcp")
	}
}

func TestAnOutageDoesNotLeadToDefaultEndpoints(t *testing.T) {
	w := signInWorld(t)
	w.server.Intercept(authtest.On(authtest.Metadata, authtest.Reply(http.StatusServiceUnavailable, "")))
	if err := w.stopError(auth.Config{}, "503"); !auth.Classify(err).Temporary {
		t.Error("the error is not temporary")
	}
}

func TestResourceMetadataURLOverrides(t *testing.T) {
	w := signInWorld(t)
	address := originOfURL(w.server.URL) + "/prm"
	w.wantStop(auth.Config{ResourceMetadataURL: address}, address)
	w.server.Intercept(servedAt(wellKnownResource+"/mcp", "/prm"))
	w.wantAccess(auth.Config{ResourceMetadataURL: address})
}

func TestAConfiguredIssuerBeatsTheServersWord(t *testing.T) {
	w := signInWorld(t)
	other := w.secondProvider()
	w.server.Intercept(jsonFields{"authorization_servers": []string{other.Issuer}}.at(authtest.Metadata))
	w.wantAccess(auth.Config{Issuer: w.provider.Issuer})
	if got := other.Requests(authtest.Metadata); len(got) > 0 {
		t.Errorf("the other provider was asked: %v", got)
	}
}

func TestConfiguredEndpointsNeedNoMetadata(t *testing.T) {
	w := signInWorld(t, authtest.Client{ID: "app"})
	cfg := auth.Config{AuthorizationEndpoint: w.provider.URL(authtest.Authorize), TokenEndpoint: w.provider.URL(authtest.Token)}
	w.wantStop(cfg, "needs a client at "+cfg.TokenEndpoint)
	cfg.Client.ID = "app"
	w.wantAccess(cfg)
	w.wantTraffic(authtest.Metadata, 0)
}

// D8: Cognito and Entra do PKCE without saying so.
func TestUnadvertisedPKCENeedsAPin(t *testing.T) {
	w := signInWorld(t)
	for _, methods := range []any{nil, []string{}, []string{"plain"}} {
		w.provider.Intercept(jsonFields{"code_challenge_methods_supported": methods}.at(authtest.Metadata))
		w.wantStop(auth.Config{}, "S256", "set issuer to "+w.provider.Issuer)
		w.wantAccess(auth.Config{Issuer: w.provider.Issuer})
		w.wantSent(authtest.Authorize, "code_challenge_method", "S256")
	}
}

// D9: Google's servers ask for a token only at a tool call.
func TestSignInWithoutAChallenge(t *testing.T) {
	w := signInWorld(t)
	w.server.Intercept(authtest.On(authtest.Protected, authtest.Times(2, authtest.Reply(http.StatusOK, "{}"))))
	s := w.source(w.config())
	mustCall(t, s, w.server.URL)
	w.wantAccess(auth.Config{Account: "signed in before any 401"})
	w.wantSignInAsked(s)
	w.meetNeed(s)
	mustCall(t, s, w.server.URL)
}

func TestAServerThatGuardsOnlyItsStream(t *testing.T) {
	w := signInWorld(t)
	w.server.Intercept(authtest.When(func(r *http.Request) bool { return r.Method == http.MethodPost }, authtest.Reply(http.StatusMethodNotAllowed, "")))
	if v, err := w.source(w.config()).Survey(t.Context()); err != nil || !v.Challenged {
		t.Errorf("Survey = %+v, %v; want a challenge", v, err)
	}
}

func TestAnOpenServerHasNoSignIn(t *testing.T) {
	w := signInWorld(t)
	w.server.Intercept(withoutMetadata(), authtest.Reply(http.StatusOK, "{}"))
	for _, cfg := range []auth.Config{{}, {TrustedIssuers: []string{"https://corp.example"}}, {Mode: auth.ModeNone}} {
		if err := w.stopError(cfg); !errors.Is(err, auth.ErrNoSignIn) {
			t.Errorf("error = %v; want ErrNoSignIn", err)
		}
	}
}

// A1: the address for the browser is a web address, whatever the metadata says.
func TestOnlyWebAddressesAreOpened(t *testing.T) {
	w := signInWorld(t)
	for _, field := range []string{"authorization_endpoint", "token_endpoint", "registration_endpoint"} {
		for _, address := range []string{
			"a:$(calc)", "file:///bin/sh", "javascript:alert(1)", "--flag", "http://as.test/", "https://as.test/`id`",
			"https://user@as.test/", "https://as.test/\x1b[2J", "https://as%c2%9b2J.test/",
		} {
			w.provider.Intercept(jsonFields{field: address}.at(authtest.Metadata))
			if err := w.stopError(auth.Config{}); strings.ContainsAny(err.Error(), "\x1b\u009b") {
				t.Errorf("the error has an escape: %q", err)
			}
		}
	}
}

// A2: a public server names addresses inside the user's network.
func TestAPublicServerCannotPointInward(t *testing.T) {
	w := signInWorld(t)
	const server, issuer, inner = "https://mcp.example.com/mcp", "https://as.example.com", "https://inner.example.com"
	w.net.resolve("inner.example.com", "10.0.0.7")
	var docs sync.Map // by host: a document, or the target of a redirect
	serve := func(rw http.ResponseWriter, r *http.Request) {
		switch doc, _ := docs.Load(r.Host); doc := doc.(type) {
		case string:
			http.Redirect(rw, r, doc, http.StatusFound)
		default:
			_ = json.NewEncoder(rw).Encode(doc)
		}
	}
	w.net.serve("mcp.example.com", "", http.HandlerFunc(serve))
	w.net.serve("as.example.com", "", http.HandlerFunc(serve))
	naming := func(issuer string) jsonFields { return jsonFields{"authorization_servers": issuer} }
	metadata := func(field string) jsonFields {
		doc := jsonFields{
			"issuer": issuer, "authorization_endpoint": issuer, "token_endpoint": issuer, "registration_endpoint": issuer,
			"device_authorization_endpoint": issuer, "code_challenge_methods_supported": "S256",
			"client_id": "c", "device_code": "d", "verification_uri": issuer, // it is the reply of every endpoint too
		}
		doc[field] = inner
		return doc
	}

	for name, tt := range map[string]struct {
		resource, provider any
		device             bool
	}{
		"resource metadata redirect": {resource: inner},
		"issuer":                     {resource: naming(inner)},
		"issuer on loopback":         {resource: naming(w.provider.Issuer)},
		"provider metadata redirect": {resource: naming(issuer), provider: inner},
		"sign-in page":               {resource: naming(issuer), provider: metadata("authorization_endpoint")},
		"registration":               {resource: naming(issuer), provider: metadata("registration_endpoint")},
		"device page":                {resource: naming(issuer), provider: metadata("verification_uri"), device: true},
	} {
		docs.Store("mcp.example.com", tt.resource)
		docs.Store("as.example.com", tt.provider)
		err := w.wantNoTab(w.source(auth.Config{URL: server}), auth.SignInOptions{Device: tt.device})
		if err == nil || !strings.Contains(err.Error(), "refusing to contact") {
			t.Errorf("%s: error = %v; want a refusal", name, err)
		}
	}
	if i := slices.IndexFunc(w.net.dialled(), func(a string) bool { return !strings.HasPrefix(a, "203.0.113.") && a != "mcp.example.com:443" }); i >= 0 {
		t.Errorf("dialled %s", w.net.dialled()[i])
	}

	docs.Store("mcp.example.com", naming(w.provider.Issuer))
	w.signedIn(auth.Config{URL: server, Issuer: w.provider.Issuer})
}

// A3: a refresh token goes where it was issued, whatever the metadata says later.
func TestLaterMetadataDoesNotMoveTheTokenEndpoint(t *testing.T) {
	w := signInWorld(t)
	other := w.secondProvider()
	w.wantAccess(auth.Config{})
	w.provider.Intercept(jsonFields{"token_endpoint": other.URL(authtest.Token)}.at(authtest.Metadata))
	if _, err := w.source(w.config()).Refresh(t.Context()); err != nil {
		t.Error(err)
	}

	w.provider.Intercept(authtest.On(authtest.Token, answerWith(http.RedirectHandler(other.URL(authtest.Token), http.StatusTemporaryRedirect).ServeHTTP)))
	_, err := w.source(w.config()).Refresh(t.Context())
	wantError(t, err, "never follow a redirect")
	wantError(t, signIn(t.Context(), w.source(w.config())), "never follow a redirect")
	if got := other.Requests(authtest.Token); len(got) > 0 {
		t.Errorf("the other endpoint got %d requests", len(got))
	}
}

// A5 and N3: requests identify themselves, and a custom header goes to the server alone.
func TestHeadersDuringASignIn(t *testing.T) {
	w := signInWorld(t)
	const key = "gateway-key-123"
	w.wantAccess(auth.Config{Headers: map[string]auth.Secret{"X-Key": literal(key)}})
	for want, requests := range map[string][]authtest.Request{
		key: w.server.Requests(authtest.Metadata),
		"":  slices.Concat(w.provider.Requests(authtest.Metadata), w.provider.Requests(authtest.Register), w.provider.Requests(authtest.Token)),
	} {
		for _, r := range requests {
			if r.Header.Get("X-Key") != want || r.Header.Get("User-Agent") != "mcpobo/test" || r.Endpoint == authtest.Metadata && r.Header.Get("MCP-Protocol-Version") == "" {
				t.Errorf("%s got the header %v", r.Path, r.Header)
			}
		}
	}
	if log := w.logged(); strings.Contains(log, key) || !strings.Contains(log, "X-Key") {
		t.Errorf("the log should have the header's name alone:\n%s", log)
	}
}

func TestAGatewayGetsItsHeadersOnTheServersOwnEndpoints(t *testing.T) {
	w := signInWorld(t)
	w.provider.Intercept(authtest.On("", authtest.Reply(http.StatusUnauthorized, "")))
	w.signedIn(auth.Config{URL: w.provider.Issuer + "/mcp", Headers: map[string]auth.Secret{
		"X-Key": literal("k"), "Authorization": literal("Basic Z2F0ZTp3YXk="), "Content-Type": literal("text/plain"),
	}})
	if h := w.provider.Requests(authtest.Token)[0].Header; h.Get("X-Key") != "k" || h.Get("Authorization") != "" {
		t.Errorf("the token request has the header %v", h)
	}
}

// D5, S1: a gateway answers unknown paths with 500, or Entra's name for the API is the resource.
func TestAPinnedIssuerAndResourceNeedNoServerMetadata(t *testing.T) {
	for name, fault := range map[string]authtest.Middleware{
		"an error":         authtest.On(authtest.Metadata, authtest.Reply(http.StatusInternalServerError, "")),
		"another resource": jsonFields{"resource": "api://docs"}.at(authtest.Metadata),
	} {
		t.Run(name, func(t *testing.T) {
			w := signInWorld(t)
			w.server.Intercept(fault)
			for _, cfg := range []auth.Config{{Issuer: w.provider.Issuer}, {OmitResource: true}} {
				w.wantStop(cfg, "issuer and resource")
			}
			w.wantAccess(auth.Config{Issuer: w.provider.Issuer, Resource: w.server.URL})
			w.wantAccess(auth.Config{Issuer: w.provider.Issuer, OmitResource: true, Audience: []string{w.server.URL}})
		})
	}
}
