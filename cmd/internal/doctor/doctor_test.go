package doctor

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/sensitive"
)

func TestRedactor(t *testing.T) {
	r := Redactor{Home: "/srv/ann", Users: []string{"ann", ""}}
	r.Secret("Bearer hunter2-hunter2")
	r.Secret("2")
	r.Secret("")
	r.Secret("\xff")
	r.Private("u-17", "")
	for text, want := range map[string]string{
		"refused hunter2-hunter2.":                              "refused [redacted].",
		"version 2 of TLS 1.2 in 2026":                          "version [redacted] of TLS 1.2 in 2026",
		"sent eyJhbGc.eyJzdWI.c2ln":                             "sent [redacted]",
		"valid, as u-17":                                        "valid, as [redacted]",
		"for Zoë.Ö+x@mail.example.com":                          "for [redacted]",
		"at http://me:p@ss@proxy:3128":                          "at http://proxy:3128",
		"at https://a.test/mcp?k=v&t=w: no":                     "at https://a.test/mcp?k=[redacted]&t=[redacted]: no",
		"https://a.test/s/NjQ5YmM0ZDYtYWJjZC00ZWYw/mcp":         "https://a.test/s/" + sensitive.Elide("NjQ5YmM0ZDYtYWJjZC00ZWYw") + "/mcp",
		"https://a.test/.well-known/oauth-authorization-server": "https://a.test/.well-known/oauth-authorization-server",
		"in /srv/ann/.config":                                   "in ~/.config",
		"in /srv/annex/x":                                       "in /srv/annex/x",
		"in /tmp/build-ann/x and /mnt/Ann":                      "in /tmp/build-[redacted]/x and /mnt/[redacted]",
		"in /ann/ann/ann":                                       "in /[redacted]/[redacted]/[redacted]",
		"in /home/bob: see a/b":                                 "in /home/[redacted]: see a/b",
		`in C:\Users\Bob Smith\AppData`:                         `in C:\Users\[redacted]\AppData`,
	} {
		got := r.ForAnyone(Checkup{Target: text, Steps: []Step{{Detail: text, Remedy: text}}})
		if got.Target != want || got.Steps[0].Detail != want || got.Steps[0].Remedy != want {
			t.Errorf("%s: got %v, want %s", text, got, want)
		}
	}
	const own = "u-17 in /srv/ann"
	if got := r.ForUser(Checkup{Target: own + " hunter2-hunter2"}).Target; got != own+" "+redacted {
		t.Errorf("got %q for the user, want only the secret hidden", got)
	}
}

// A zone is a resolver that knows one address for each of its names.
type zone map[string]string

func (z zone) LookupHost(_ context.Context, host string) ([]string, error) {
	if z[host] == "" {
		return nil, &net.DNSError{Err: "no such host", Name: host, IsNotFound: true}
	}
	return []string{z[host]}, nil
}

func TestAContactAwaitsNoAnswer(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	defer server.Close()
	address, _ := url.Parse(server.URL)
	e := exam{contact: contact{url: address}}
	e.contact.attempt(t.Context(), server.Client().Transport.(*http.Transport))
	if got := e.tls(t.Context()); !errors.Is(e.contact.err, context.Canceled) || got.Outcome != OK || !strings.Contains(got.Detail, "Acme Co") {
		t.Errorf("got %v and %v, want the certificate, and the request abandoned", got, e.contact.err)
	}
}

func TestDNSLooksUpTheHostThatIsDialled(t *testing.T) {
	for _, test := range []struct {
		server, proxy string
		outcome       Outcome
		detail        string
	}{
		{"known.test", "", OK, "known.test is 192.0.2.1"},
		{"unknown.test", "", Failed, "cannot look up unknown.test: no such host"},
		{"unknown.test", "known.test", OK, "the proxy known.test is 192.0.2.1"},
		{"known.test", "unknown.test", Failed, "cannot look up the proxy unknown.test: no such host"},
		{"[::1]", "", OK, "::1 needs no look-up"},
	} {
		e := exam{redactor: new(Redactor), Patient: Patient{
			Target:    &config.Target{Settings: config.Settings{URL: "https://" + test.server}},
			Transport: new(http.Transport),
			Resolver:  zone{"known.test": "192.0.2.1"},
		}}
		if test.proxy != "" {
			e.Transport.Proxy = http.ProxyURL(&url.URL{Scheme: "http", Host: test.proxy})
		}
		if got := e.dns(t.Context()); got.Outcome != test.outcome || got.Detail != test.detail {
			t.Errorf("got %v, want %s: %s", got, test.outcome, test.detail)
		}
	}
}
