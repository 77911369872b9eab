package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"
)

const (
	fixture   = "../../../testdata/formats/config-v1.yaml"
	serverURL = "https://a.example/mcp"
	// canary stands for a secret. No error may contain it.
	canary = "s3cr3t"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func writeFile(t testing.TB, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func homeWith(t testing.TB, text string) string {
	t.Helper()
	home := t.TempDir()
	writeFile(t, filepath.Join(home, "config.yaml"), text)
	return home
}

func lookup(home, name string, flags *Flags) (*Target, error) {
	c, err := Load(home)
	if err != nil {
		return nil, err
	}
	return c.Lookup(name, flags)
}

func wantEqual(t *testing.T, got, want any) {
	t.Helper()
	if diff := cmp.Diff(got, want); diff != "" {
		t.Errorf("(-got +want):\n%s", diff)
	}
}

// wantError checks for an *Error that says want and gives no secret away.
func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if _, ok := errors.AsType[*Error](err); !ok || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want an *Error with %q", err, want)
	} else if strings.Contains(err.Error(), canary) {
		t.Errorf("the error reveals a secret: %v", err)
	}
}

func TestVersion1IsRead(t *testing.T) {
	home := homeWith(t, string(must(os.ReadFile(fixture))))
	c := must(Load(home))
	secret := func(ref string) Secret { return must(parseSecret(ref, home)) }
	const urn = "urn:ietf:params:oauth:token-type:"
	want := map[string]Settings{
		"https://github.com/login/oauth": {ClientID: "Iv1.0123", ClientSecret: KeychainSecret("github")},

		"corp":   {Issuer: "https://idp.example.com", ClientID: "mcpobo", Scopes: []string{"openid", "offline_access"}},
		"ci":     {Token: secret("file:ci/token"), TokenType: urn + "jwt"},
		"linear": {URL: "https://mcp.linear.app/mcp", Mode: ModeOAuth},
		"billing": {
			URL: "https://billing.example.com/mcp", Mode: ModeTokenExchange, Identity: "corp", ClientID: "billing-exchange",
			PrivateKey: secret("file:keys/billing.pem"), Certificate: secret("file:keys/billing.crt"),
			TokenEndpointAuthMethod: "private_key_jwt", Audience: []string{"api://billing"}, Scopes: []string{"tools.read"},
			SubjectTokenType: urn + "id_token", RequestedTokenType: urn + "access_token",
			ActorToken: secret("cmd:agent-token --for 'billing team'"), ActorTokenType: "urn:example:agent",
			Fallback: ModeClientCredentials, MaxDelegationDepth: 3, DPoP: DPoPRequired,
			AllowedScopes: []string{"tools.read", "tools.write"}, MaxTokenTTL: 15 * time.Minute,
			AllowTools: []string{"get_*", "list_*"}, IgnoreTools: []string{"get_salary"}, AuditCalls: true,
		},
		"chat": {
			URL: "http://chat.internal/sse", Mode: ModeOAuth, AllowHTTP: true, ClientID: "1234.5600", ClientSecret: secret("${CHAT_SECRET}"),
			ClientMetadataURL: "https://client.example.com/mcpobo.json", ClientMetadata: json.RawMessage(`{"client_name":"Chat"}`),
			Issuer: "https://idp.example.com", MetadataIssuer: "https://idp.example.com/{tenantid}",
			AuthorizationEndpoint: "https://idp.example.com/authorize", TokenEndpoint: "https://idp.example.com/token",
			ResourceMetadataURL: "https://chat.internal/metadata", AuthorizeParams: map[string]string{"prompt": "consent"},
			CallbackHost: "localhost", CallbackPort: 3118, CallbackPath: "/callback", DeviceCode: true,
			AuthTimeout: 90 * time.Second, AuthSuccessURL: "https://example.com/done", ScopeDelimiter: ",", Resource: None,
			Headers:     map[string]Secret{"X-Tenant": secret("acme"), "X-Api-Key": secret("Key ${CHAT_KEY}")},
			TokenHeader: "X-Token", TokenFormat: "Token {token}", UseIDToken: true, Account: "work",
			Transport: TransportSSE, Protocol: ProtocolLegacy, MaxMessageSize: 1 << 20, PingInterval: 30 * time.Second,
			DisableCookies: true, CAFile: filepath.Join(home, "ca.pem"), Proxy: "http://proxy.example.com:3128", IPv4: true,
			ConnectTimeout: 2500 * time.Millisecond, HeadersTimeout: time.Hour, BodyTimeout: NoLimit,
		},
	}
	got := map[string]Settings{}
	for _, e := range slices.Concat(c.List(Client), c.List(Identity), c.List(Server)) {
		wantEqual(t, e.Err, nil)
		got[e.Name] = e.Settings
	}
	wantEqual(t, got, want)
	wantEqual(t, c.TrustedIssuers, []string{"https://idp.example.com", "https://github.com/login/oauth"})
	wantEqual(t, must(c.Lookup("billing", nil)).Identity.Settings, want["corp"])
	wantEqual(t, must(c.Lookup("chat", nil)).Variables, []string{"CHAT_KEY", "CHAT_SECRET"})
}

func TestSpellingsMeanTheSame(t *testing.T) {
	const clean = "servers:\n  a:\n    url: " + serverURL + "\n    client_id: '1234.5600'\n    scopes: [x, y]\n    auth_timeout: 300\n    account: é😀\n"
	const asJSON = "{\n\t\"servers\": {\"a\": {\"url\": \"https:\\/\\/a.example\\/mcp\", \"clientId\": 1234.5600,\n" +
		"\t\"scopes\": [\"x\", \"y\"], \"auth_timeout\": 300, \"account\": \"\\u00e9\\ud83d\\ude00\", \"issuer\": null}}\n}"
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		return must(unicode.UTF16(order, bom).NewEncoder().String(clean))
	}
	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	want := Settings{URL: serverURL, Mode: ModeOAuth, ClientID: "1234.5600", Scopes: []string{"x", "y"}, AuthTimeout: 5 * time.Minute, Account: "é😀"}
	for name, text := range map[string]string{
		"clean":              clean,
		"byte-order mark":    "\ufeff" + clean,
		"CRLF":               with("\n", "\r\n"),
		"CR":                 with("\n", "\r"),
		"UTF-16LE":           utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":           utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, no mark":  utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE, no mark":  utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"JSON":               asJSON,
		"JSON with comments": "// mine\n" + strings.Replace(asJSON, "null", "null, /* none */", 1),
		"key case":           with("servers", "Servers", "url", "URL", "client_id", "client-id", "auth_timeout", "authTimeout"),
		"scopes in a string": with("[x, y]", "x y"),
		"scopes with commas": with("[x, y]", "x, y"),
		"number":             with("'", ""),
		"spaces":             with(serverURL, `" `+serverURL+` "`),
		"duration":           with("300", "5m"),
		"exponent":           with("300", "3e2"),
		"document marks":     "---\n" + clean + "---\n",
		"alias and blanks":   clean + "    auth_type: OAuth-Connect\n    issuer:\n    proxy: ''\n",
		"merge": "x-base: &b {scopes: [x, y], account: no}\nmore: &m {scopes: z, Client-ID: no}\n" +
			with("scopes: [x, y]", "<<: [*b, *m]"),
		"merge cycle": with("a:\n", "a: &a\n    <<: *a\n"),
	} {
		t.Run(name, func(t *testing.T) {
			wantEqual(t, must(lookup(homeWith(t, text), "a", nil)).Settings, want)
		})
	}
}

func TestMistakesNameLineAndRemedy(t *testing.T) {
	const a = "servers:\n  a:\n    url: " + serverURL + "\n    "
	const ids = "\nidentities:\n  corp: {issuer: 'https://idp.example'}\n  ci: {token: '${T}'}\n  bad: {client_id: x}"
	for _, tt := range []struct{ text, want string }{
		{"future: 1\nversion: 2", ":2: the file has version 2, and this mcpobo reads up to version 1; upgrade"},
		{"version: one", ":1: version must be"},
		{"trusted_issuer: x", `:1: the key "trusted_issuer" is unknown; did you mean "trusted_issuers"?`},
		{"trusted_issuers: [idp]", ":1: each of trusted_issuers must be a URL"},
		{"servers:\nServers:", ":2: the key \"Servers\" repeats line 1"},
		{"servers: [a]", ":1: servers must be made of"},
		{canary, ":1: the file must be made of"},
		{"a: \xff", "save it as UTF-8"},
		{strings.Repeat("#", maxSize+1), "limit of 1 MiB"},
		{strings.Repeat(`{"a":`, 100_000), "not valid YAML"},
		{"servers:\n\ta:", ":2: not valid YAML: this line is indented with a tab"},
		{"version:\u00a01\nservers:", ":1: not valid YAML: this line has a non-breaking space"},
		{"```yaml\nservers:\n```", ":1: not valid YAML: this line is a Markdown fence"},
		{a + "\n---\nservers:", ":5: a second YAML document"},
		{"servers:\n  a: " + serverURL, `:2: server "a": the entry must be made of`},
		{"servers:\n  a:", `:2: server "a": it needs url`},
		{"servers:\n  a:\n    url: http://a.example", ":3: server \"a\": the server's URL is not encrypted"},
		{"servers:\n  a:\n    url: https://u:" + canary + "@a.example", "must not hold a user name"},
		{"{\"servers\": {\n\"a\": {\n\"urll\": 1}}}", `:3: server "a": the key "urll" is unknown`},
		{a + "\n  a: {}", ":5: server \"a\": the name is used on lines 2 and 5"},
		{a + "\nidentities:\n  a: {}", "the name is used on lines 2 and 6"},
		{a + "scope: x", `:4: server "a": the key "scope" is unknown; did you mean "scopes"?`},
		{a + "mode: none\n    auth_type: none", ":5: server \"a\": mode is already set on line 4"},
		{a + "token: " + canary, "set it on an identity"},
		{a + "client_secret: *" + canary, ":4: not valid YAML: a value starts with *"},
		{a + "client_secret: !" + canary, ":4: server \"a\": client_secret starts with ! or &"},
		{a + "client_secret: &" + canary, "put quotes around it"},
		{a + "client_secret: @" + canary, ":4: not valid YAML"},
		{a + "client_secret: {" + canary + "}", "must be a single value"},
		{a + "client_secret: cmd:get '" + canary, "never closed"},
		{a + "<<: {client_secret:" + canary + "}", "a key on this line is unknown"},
		{a + "client_secret: " + canary, "client_secret needs client_id"},
		{a + "certificate: c.pem", "certificate needs private_key"},
		{a + "headers: {Bearer " + canary + ": x}", "not valid for a header"},
		{a + "headers: {A: b, a: " + canary + "}", "the same name"},
		{a + "header: 'X-Key: " + canary + "'", "other headers go under headers"},
		{a + "token_format: Bearer " + canary, "{token}"},
		{a + "proxy: u:" + canary + "@proxy", "must be a URL such as"},
		{a + "authorize_params: {state: x}", "cannot set state"},
		{a + "client_metadata: '[1]'", "JSON object"},
		{a + "callback_port: 70000", "from 0 to 65535"},
		{a + "auth_timeout: -1", "number of seconds"},
		{a + "max_message_size: 9999999999999GiB", "number of bytes"},
		{a + "allow_tools: []", "allow_tools is empty"},
		{a + "ignore_tools: '{get,set}_*'", "a pattern that is not valid"},
		{a + "transport: ws", "must be auto, sse-first, http or sse"},
		{a + "token_endpoint: http://idp.example/t", "token_endpoint is not encrypted"},
		{a + "client_id: ${MCPOBO_TEST_UNSET}", "MCPOBO_TEST_UNSET is not set"},
		{a + "audience: [a, '${API}']", `:4: server "a": audience cannot hold a ${VAR}; write the value out`},
		{a + "resource: api://${env:API}", "resource cannot hold a ${VAR}"},
		{a + "ca_file: ${HOME}/ca.pem", "ca_file cannot hold a ${VAR}"},
		{a + "authorize_params: {login_hint: '${EMAIL}'}", "authorize_params cannot hold a ${VAR}"},
		{a + "client_metadata: {client_name: '${NAME}'}", "client_metadata cannot hold a ${VAR}"},
		{a + "token_format: Bearer ${token}", "token_format cannot hold a ${VAR}"},
		{a + "proxy: http://me:${PASSWORD}@proxy:3128", "proxy cannot hold a ${VAR}"},
		{a + "callback_port: ${PORT}", "callback_port cannot hold a ${VAR}"},
		{a + "account: ${USER:-me}", "account cannot hold a ${VAR}"},
		{a + "account: $${USER}", "account cannot hold a ${VAR}"},
		{a + "client_id: “app”", `:4: server "a": client_id has curly quotes; type straight ones`},
		{a + "scopes: [a, ‘b’]", "scopes has curly quotes"},
		{a + "headers: {A: “" + canary + "”}", "headers has curly quotes"},
		{"\xff\xfe#\x00\x00\xd8", "save it as UTF-8"},
		{a + "scopes: a b\n    allowed_scopes: a", `"b" is not in allowed_scopes`},
		{a + "identity: corp" + ids, ":4: server \"a\": mode oauth cannot use identity; remove it, or set mode to token_exchange"},
		{a + "mode: none\n    client_id: x", ":5: server \"a\": mode none cannot use client_id"},
		{a + "mode: id_jag", ":2: server \"a\": mode id_jag needs identity"},
		{a + "mode: client_credentials", "needs client_id"},
		{a + "mode: entra_obo\n    identity: corp" + ids, "needs scopes"},
		{a + "mode: jwt_bearer\n    identity: crop" + ids, `:5: server "a": no identity is named "crop"; did you mean "corp"?`},
		{a + "mode: token_exchange\n    identity: ci" + ids, "needs a provider to exchange with"},
		{a + "mode: id_jag\n    identity: ci" + ids, "needs the identity's provider"},
		{a + "mode: token_exchange\n    identity: bad" + ids, `:9: identity "bad": it has no provider`},
	} {
		_, err := lookup(homeWith(t, tt.text), "a", nil)
		wantError(t, err, tt.want)
	}
}

func TestWholeNumbersMayEndInAPoint(t *testing.T) {
	home := homeWith(t, `{"version": 1.0, "servers": {"a": {"url": "https://a", "callback_port": 80.0, "max_message_size": 1024.0}}}`)
	wantEqual(t, must(lookup(home, "a", nil)).Settings, Settings{URL: "https://a", Mode: ModeOAuth, CallbackPort: 80, MaxMessageSize: 1024})
}

func TestQuotesKeepACurlyQuote(t *testing.T) {
	for _, text := range []string{"servers: {a: {url: 'https://a', account: '“x”'}}", `{"servers": {"a": {"url": "https://a", "account": "“x”"}}}`} {
		wantEqual(t, must(lookup(homeWith(t, text), "a", nil)).Settings.Account, "“x”")
	}
}

func TestLookup(t *testing.T) {
	t.Setenv("MCPOBO_TEST_ID", "from-env")
	c := must(Load(homeWith(t, `
clients: {'https://idp.example/': {client_id: c}}
identities: {corp: {token: t}}
servers:
  linear: {url: 'https://one.example', client_id: '${MCPOBO_TEST_ID}'}
  broken: {typo: 1, url: 'https://broken.example'}
  work: {url: 'https://two.example', mode: client_credentials, issuer: 'https://idp.example'}
  home: {url: 'https://two.example', mode: jwt_bearer, identity: corp}
`)))
	for arg, want := range map[string]string{
		"linear": "linear", "corp": "corp", "work": "work", "home": "home",
		"https://ONE.example:443/": "linear",
		"https://one.example/mcp":  "https://one.example/mcp",
		"https://two.example":      "https://two.example",
		"http://localhost:1":       "http://localhost:1",
		"http://[::1]:1":           "http://[::1]:1",
	} {
		wantEqual(t, must(c.Lookup(arg, nil)).String(), want)
	}
	for arg, want := range map[string]string{
		"Lineer":                      `did you mean "linear"?`,
		"one.example/?k=" + canary:    "must start with https://",
		"ftp://one.example/" + canary: "must be a URL",
		"http://localhost.example":    "set --allow-http",
		"https://broken.example":      `"typo" is unknown`,
		"corp":                        "is an identity",
	} {
		_, err := c.LookupServer(arg, nil)
		wantError(t, err, want)
	}
	wantEqual(t, must(c.Lookup("linear", nil)).Settings.ClientID, "from-env")
	var listed []string
	for _, e := range c.List(Server) {
		listed = append(listed, fmt.Sprint(e.Name, " ", e.Settings.URL, " ", e.Err != nil))
	}
	wantEqual(t, listed[:2], []string{"linear https://one.example false", "broken https://broken.example true"})
}

func TestMissingFileIsEmpty(t *testing.T) {
	home := filepath.Join(t.TempDir(), "absent")
	wantEqual(t, must(lookup(home, serverURL, nil)).Settings, Settings{URL: serverURL, Mode: ModeOAuth})
	_, err := lookup(home, "a", nil)
	wantError(t, err, `no server or identity is named "a"`)
}

func TestHomeIsTheSameWithAStrippedEnvironment(t *testing.T) {
	user := t.TempDir()
	t.Setenv("HOME", user)
	t.Setenv("USERPROFILE", user)
	t.Setenv("MCPOBO_HOME", "")
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	inTerminal := must(Home())
	t.Setenv("XDG_CONFIG_HOME", "")
	wantEqual(t, must(Home()), inTerminal)
	wantEqual(t, inTerminal, filepath.Join(must(os.UserConfigDir()), "mcpobo"))

	t.Setenv("MCPOBO_HOME", "~/mine")
	wantEqual(t, must(Home()), filepath.Join(user, "mine"))
}

func FuzzLoad(f *testing.F) {
	f.Add(must(os.ReadFile(fixture)))
	f.Add([]byte(`{"servers": {"a": {"url": "https://a", "headers": ["A: b"]}}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := parse("config.yaml", data)
		if err != nil {
			if _, ok := errors.AsType[*Error](err); !ok {
				t.Fatalf("got %T, want *Error", err)
			}
			return
		}
		for _, e := range slices.Concat(c.List(Server), c.List(Identity), c.List(Client)) {
			if _, ok := errors.AsType[*Error](e.Err); e.Err != nil && !ok {
				t.Fatalf("got %T, want *Error", e.Err)
			}
		}
	})
}

func BenchmarkLoadAndLookup(b *testing.B) {
	for _, servers := range []int{2, 20, 200, 2000} {
		var text strings.Builder
		text.WriteString("servers:\n")
		for i := range servers {
			fmt.Fprintf(&text, "  s%d:\n    url: https://s%[1]d.example/mcp\n    client_id: c%[1]d\n    scopes: [read, write]\n", i)
		}
		home := homeWith(b, text.String())
		for by, arg := range map[string]string{"name": "s1", "url": "https://s1.example/mcp"} {
			b.Run(fmt.Sprintf("servers=%d/by=%s", servers, by), func(b *testing.B) {
				for b.Loop() {
					must(lookup(home, arg, nil))
				}
			})
		}
	}
}
