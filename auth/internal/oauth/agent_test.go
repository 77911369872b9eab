package oauth

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"
)

// A web is a transport that answers from a handler, with no socket, and keeps
// the requests. Their bodies are in bodies.
type web struct {
	handler  http.HandlerFunc
	requests []*http.Request
	bodies   []string
}

func (w *web) RoundTrip(req *http.Request) (*http.Response, error) {
	var body []byte
	if req.Body != nil {
		body, _ = io.ReadAll(req.Body)
	}
	w.requests, w.bodies = append(w.requests, req), append(w.bodies, string(body))
	rec := httptest.NewRecorder()
	w.handler(rec, req)
	return rec.Result(), req.Context().Err()
}

func (w *web) agent() Agent { return Agent{Transport: w} }

type answer struct {
	status int
	body   string
}

// answering gives each request the next answer, and repeats the last.
func answering(answers ...answer) *web {
	w := new(web)
	w.handler = func(rw http.ResponseWriter, _ *http.Request) {
		a := answers[min(len(w.requests), len(answers))-1]
		rw.Header().Set("Location", "https://elsewhere.example/next?secret=1")
		rw.WriteHeader(a.status)
		fmt.Fprint(rw, a.body)
	}
	return w
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("error = %v; want one with %q", err, part)
		}
	}
}

func printable(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) })
}

const issuer = "https://as.example.com/t"

func metadataOf(issuer string) answer {
	return answer{200, fmt.Sprintf(`{"issuer":%q,"token_endpoint":"https://as.example.com/token"}`, issuer)}
}

func TestFindProviderTriesEachFormInOrder(t *testing.T) {
	const root = "https://as.example.com"
	for issuer, want := range map[string][]string{
		root + "/t":  {"/.well-known/oauth-authorization-server/t", "/.well-known/openid-configuration/t", "/t/.well-known/openid-configuration"},
		root + "/t/": {"/.well-known/oauth-authorization-server/t", "/.well-known/openid-configuration/t", "/t/.well-known/openid-configuration"},
		root + "/":   {"/.well-known/oauth-authorization-server", "/.well-known/openid-configuration"},
	} {
		w := answering(answer{404, ""})
		_, err := w.agent().FindProvider(t.Context(), issuer, "")
		wantError(t, err, want...)
		var got []string
		for _, req := range w.requests {
			got = append(got, req.URL.Path)
		}
		if !slices.Equal(got, want) {
			t.Errorf("for %s tried %q; want %q", issuer, got, want)
		}
	}
}

func TestFindProviderPassesOverWhatIsNotMetadata(t *testing.T) {
	for _, wrong := range []answer{
		{401, "{}"}, {403, "no"}, {200, "<html>"}, {200, ""}, {200, "[]"}, {200, "null"}, {200, `{"status":"ok"}`},
		{400, ""}, {405, ""}, {500, ""}, {501, ""}, metadataOf("https://other.example"),
	} {
		if _, err := answering(wrong, metadataOf(issuer)).agent().FindProvider(t.Context(), issuer, ""); err != nil {
			t.Errorf("after %v: %v", wrong, err)
		}
	}
}

func TestFindProviderTellsAnOutageFromAbsence(t *testing.T) {
	for status, want := range map[int]bool{404: false, 403: false, 501: false, 408: true, 429: true, 503: true} {
		_, err := answering(answer{status, ""}, answer{404, ""}).agent().FindProvider(t.Context(), issuer, "")
		if _, absent := errors.AsType[*NotFoundError](err); IsOutage(err) != want || absent == want {
			t.Errorf("HTTP %d gives %T; outage should be %v", status, err, want)
		}
	}
}

func TestMetadataIsReadInAnyHarmlessSpelling(t *testing.T) {
	p, err := answering(answer{200, "\ufeff " + `{"issuer":"` + issuer + `","token_endpoint":"https://as.example.com/token",
		"jwks_uri":null,"registration_endpoint":false,"scopes_supported":"a b","grant_types_supported":{},"unknown":[{}],
		"code_challenge_methods_supported":[1,null,"S256"],"client_id_metadata_document_supported":"true"}`}).agent().FindProvider(t.Context(), issuer, "")
	if err != nil || !slices.Equal(p.Scopes, List{"a", "b"}) || !slices.Equal(p.ChallengeMethods, List{"S256"}) || !bool(p.ClientDocuments) {
		t.Errorf("got %+v, %v", p, err)
	}
}

func TestMetadataHasASizeLimit(t *testing.T) {
	_, err := answering(answer{200, strings.Repeat(" ", maxBody) + metadataOf(issuer).body}).agent().FindProvider(t.Context(), issuer, "")
	wantError(t, err, "limit of 1 MiB")
}

func TestMetadataRedirectsAreCheckedAndCounted(t *testing.T) {
	if _, err := answering(answer{302, ""}, metadataOf(issuer)).agent().FindProvider(t.Context(), issuer, ""); err != nil {
		t.Errorf("after one redirect: %v", err)
	}
	for target, want := range map[string]string{"/again": "too many redirects", "http://as.example.com/": "HTTPS", "file:///etc/hosts": "not a web address"} {
		w := &web{handler: func(rw http.ResponseWriter, r *http.Request) { http.Redirect(rw, r, target, http.StatusFound) }}
		_, err := w.agent().get(t.Context(), issuer, new(Provider))
		if wantError(t, err, want); len(w.requests) > maxHops+1 {
			t.Errorf("%d requests; want at most %d", len(w.requests), maxHops+1)
		}
	}
}

func TestASilentHostCostsOneDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &web{handler: func(rw http.ResponseWriter, r *http.Request) {
			if r.URL.Host == "mcp.example.com" {
				fmt.Fprint(rw, `{"authorization_servers":"`+issuer+`"}`)
				return
			}
			<-r.Context().Done()
		}}
		start := time.Now()
		if _, err := w.agent().FindProvider(t.Context(), issuer, ""); !IsOutage(err) || time.Since(start) != fetchTimeout {
			t.Errorf("got %v after %s; want an outage after %s", err, time.Since(start), fetchTimeout)
		}

		// A server behind a gateway may name itself by a host that only the gateway knows.
		server := parse(t, "https://mcp.example.com/mcp")
		r, err := w.agent().FindResource(t.Context(), ResourceAddresses(server, "https://backend.example/prm"), server, false)
		if err != nil || !slices.Equal(r.Issuers, List{issuer}) {
			t.Errorf("got %+v, %v; want the server's own metadata", r, err)
		}
	})
}

func TestGivingUpIsNoOutage(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := answering(answer{200, ""}).agent().FindProvider(ctx, issuer, ""); IsOutage(err) || !errors.Is(err, context.Canceled) {
		t.Errorf("error = %v; want the context's", err)
	}
}

func TestAnUntrustedCertificateIsNoOutage(t *testing.T) {
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	server.StartTLS()
	defer server.Close()
	_, err := Agent{Transport: new(http.Transport)}.FindProvider(t.Context(), server.URL, "")
	if wantError(t, err, "ca_file"); IsOutage(err) {
		t.Error("it counts as an outage")
	}
}
