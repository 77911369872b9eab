package oauth

import (
	"net/url"
	"slices"
	"strings"
	"testing"
)

func parse(t *testing.T, raw string) *url.URL {
	t.Helper()
	u, err := url.Parse(raw)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

func TestCheckURL(t *testing.T) {
	for _, raw := range []string{
		"https://as.example.com/a?b=c&d=e", "HTTPS://AS.example.com.:8443", "https://3m.example", "https://host1", "https://cafe",
		"http://127.0.0.1:1/", "http://[::1]/", "http://LOCALHOST/", "https://203.0.113.1",
	} {
		if _, err := CheckURL(raw, false); err != nil {
			t.Errorf("CheckURL(%q): %v", raw, err)
		}
	}
	for _, raw := range []string{"http://as.example.com", "http://localhost.example.com", "http://127.0.0.1.example.com"} {
		_, err := CheckURL(raw, false)
		wantError(t, err, "--allow-http")
		if _, err := CheckURL(raw, true); err != nil {
			t.Errorf("CheckURL(%q) with HTTP allowed: %v", raw, err)
		}
	}
	for _, raw := range []string{
		"", "/authorize", "javascript:alert(1)", "file:///etc/hosts", "a:$(calc)", "-flag", "https:///path", "https:opaque",
		"https://user:hunter22@as.example.com", "https://as.example.com/a b", "https://as.example.com/`id`", `https://as.example.com/"|x`,
		`https://good.example\@bad.example`, "https://as.example.com/\x1b[2J", "https://аs.example.com", "https://as%c2%9b.example.com",
		"https://as%e2%80%ae.example.com", "https://2130706433", "https://0x7f.1", "https://0177.0.0.1", "https://1.0xA", "https://127.0.0.1.",
		"https://as.example.com/" + strings.Repeat("x", maxURL),
	} {
		_, err := CheckURL(raw, true)
		if err == nil || strings.Contains(err.Error(), "hunter22") || !printable(err.Error()) {
			t.Errorf("CheckURL(%.60q) = %v; want a refusal that is safe to show", raw, err)
		}
	}
}

func TestSameIssuerEquatesOnlyAnEmptyPathAndASlash(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"https://a.example", "https://a.example/"}:     true,
		{"https://a.example/t", "https://a.example/t"}:  true,
		{"https://a.example/t", "https://a.example/t/"}: false,
		{"https://a.example/t", "https://a.example"}:    false,
		{"https://a.example", "https://a.example//"}:    false,
		{"https://a.example", "https://A.example"}:      false,
		{"https://a.example", "http://a.example"}:       false,
	} {
		if got := SameIssuer(pair[0], pair[1]); got != want {
			t.Errorf("SameIssuer%q = %v; want %v", pair, got, want)
		}
	}
}

func TestSameSite(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"mcp.example.com", "login.EXAMPLE.com:8443"}: true,
		{"127.0.0.1:1", "127.0.0.1:2"}:                true,
		{"example.com", "example.org"}:                false,
		{"a.co.uk", "b.co.uk"}:                        false,
		{"a.workers.dev", "b.workers.dev"}:            false,
		{"192.0.2.1", "198.51.2.1"}:                   false,
	} {
		if got := SameSite(parse(t, "https://"+pair[0]), parse(t, "https://"+pair[1])); got != want {
			t.Errorf("SameSite%q = %v; want %v", pair, got, want)
		}
	}
}

func TestCovers(t *testing.T) {
	server := parse(t, "https://mcp.example.com/team/mcp?key=1")
	for resource, want := range map[string]bool{
		"https://mcp.example.com/team/mcp":      true,
		"https://MCP.example.com:443/team/mcp/": true,
		"https://mcp.example.com/team":          true,
		"https://mcp.example.com":               true,
		"https://mcp.example.com/te":            false,
		"https://mcp.example.com/team/other":    false,
		"https://mcp.example.com/team/mcp/more": false,
		"https://mcp.example.com/team/../other": false,
		"https://mcp.example.com:8443/team/mcp": false,
		"http://mcp.example.com/team/mcp":       false,
		"https://example.com":                   false,
		"api://billing":                         false,
	} {
		if got := covers(resource, server); got != want {
			t.Errorf("covers(%q) = %v; want %v", resource, got, want)
		}
	}
}

func TestTextIsOneSafeLine(t *testing.T) {
	const secret = "s3cret/+value"
	for in, want := range map[string]string{
		"a\r\n\tb\x1b[2J\u009b\u202ec": "a b [2J c",
		"naïve 日本":                     "naïve 日本",
		"bad " + secret:                "bad [redacted]",
		`s3cret%2F%2Bvalue`:            "[redacted]",
		`s3cret\/+value`:               "[redacted]",
		strings.Repeat("é", maxText+1): strings.Repeat("é", maxText) + "…",
	} {
		if got := Text(in, secret, "", "a"); got != want {
			t.Errorf("Text(%q) = %q; want %q", in, got, want)
		}
	}
}

func TestScopeSetsKeepTheirOrder(t *testing.T) {
	a, b := []string{"z", "m", "a"}, []string{"b", "z", "a"}
	for _, tt := range [][2][]string{
		{Union(a, b), {"z", "m", "a", "b"}},
		{Missing(a, b), {"m"}},
		{Common(a, b), {"z", "a"}},
		{SplitScopes(" z,m  a,\tz "), a},
	} {
		if !slices.Equal(tt[0], tt[1]) {
			t.Errorf("got %q; want %q", tt[0], tt[1])
		}
	}
}
