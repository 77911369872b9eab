package config

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
)

func parseFlags(t *testing.T, args ...string) *Flags {
	t.Helper()
	fs := pflag.NewFlagSet("test", pflag.ContinueOnError)
	f := BindFlags(fs, Server)
	if err := fs.Parse(args); err != nil {
		t.Fatal(err)
	}
	return f
}

func noEnv(string) string { return "" }

func TestFlagsGoOnTopOfTheFile(t *testing.T) {
	c := must(Load(homeWith(t, `
identities: {corp: {issuer: 'https://idp.example', scopes: openid}}
servers:
  a: {url: 'https://a.example', mode: token_exchange, scopes: old, account: old,
      audit_calls: true, ignore_tools: x, headers: {A: file, B: file}}
`)))
	got := must(c.Lookup("a", parseFlags(t, strings.Fields(
		"--identity corp --scopes r,w --scopes d --account= --audit-calls=false --ignore-tool y* --header b:flag "+
			"--headers C:keychain:c --device-code --header-format {token} --max-message-size 2MiB")...)))
	wantEqual(t, got.Settings, Settings{
		URL: "https://a.example", Mode: ModeTokenExchange, Identity: "corp", Scopes: []string{"r", "w", "d"},
		IgnoreTools: []string{"x", "y*"}, DeviceCode: true, TokenFormat: "{token}", MaxMessageSize: 2 << 20,
		Headers: map[string]Secret{"A": LiteralSecret("file"), "B": LiteralSecret("flag"), "C": KeychainSecret("c")},
	})
	wantEqual(t, got.Identity.Settings, Settings{Issuer: "https://idp.example", Scopes: []string{"openid"}, DeviceCode: true})

	_, err := c.Lookup("a", nil)
	wantError(t, err, "needs identity")
	_, err = c.Lookup("corp", parseFlags(t, "--transport", "sse"))
	wantError(t, err, "--transport does not apply to this identity")
	_, err = c.Lookup(serverURL, parseFlags(t, "--client-secret", canary))
	wantError(t, err, "--client-secret needs --client-id")
}

func TestEveryKeyHasAFlag(t *testing.T) {
	for _, kind := range []Kind{Server, Identity} {
		fs := pflag.NewFlagSet("test", pflag.ContinueOnError)
		BindFlags(fs, kind)
		for _, k := range keys() {
			if got := fs.Lookup(kebab(k.name)) != nil; got != k.belongsTo(kind) {
				t.Errorf("%s has a flag for %s: %t", kind, k.name, got)
			}
		}
	}
}

func TestEveryRemoteFlagMapsToASetting(t *testing.T) {
	info := filepath.Join(t.TempDir(), "info.json")
	writeFile(t, info, "\ufeff"+`{"client_id": 12.50, "client_secret": "cmd:x ${S}"}`)
	args := append(strings.Fields(serverURL+` 9696 --header X-A:file:/x --header-file testdata/headers.txt
		--disable-resource-parameter --resource https://r.example --authorize-param a=b=c --host 127.0.0.1 --callback-path /cb
		--auth-success-url https://ok.example --allow-http --debug --silent --enable-proxy --ignore-tool delete*
		--auth-timeout 60 --connect-timeout 1.5 --headers-timeout 0 --body-timeout 7 --ping-interval 60 --keep-alive --ipv4
		--transport sse-only --protocol legacy --client-metadata-url https://c.example/m --client-credentials
		--token-endpoint https://t.example/t --device-code --disable-cookies --use-id-token`),
		"--static-oauth-client-info", "@"+info,
		"--static-oauth-client-metadata", `{"scope": "r w", "token_endpoint_auth_method": "client_secret_post", "client_name": "N"}`)
	ca := filepath.Join(t.TempDir(), "ca.pem")
	writeFile(t, ca, "")
	got := must(ParseRemote(args, func(name string) string { return map[string]string{"NODE_EXTRA_CA_CERTS": ca}[name] }))
	wantEqual(t, got.Settings, Settings{
		URL: serverURL, Mode: ModeClientCredentials, ClientID: "12.50", ClientSecret: textSecret("cmd:x ${S}"),
		TokenEndpointAuthMethod: "client_secret_post", ClientMetadataURL: "https://c.example/m",
		ClientMetadata: json.RawMessage(`{"client_name":"N"}`), TokenEndpoint: "https://t.example/t",
		AuthorizeParams: map[string]string{"a": "b=c"}, CallbackHost: "127.0.0.1", CallbackPort: 9696, CallbackPath: "/cb",
		DeviceCode: true, AuthTimeout: time.Minute, AuthSuccessURL: "https://ok.example", Scopes: []string{"r", "w"}, Resource: None,
		Headers: map[string]Secret{
			"X-A": LiteralSecret("file:/x"), "Authorization": LiteralSecret("Bearer from-file"), "X-Tenant": textSecret("${TENANT}"),
		},
		UseIDToken: true, Transport: TransportSSE, Protocol: ProtocolLegacy, PingInterval: time.Minute, DisableCookies: true,
		CAFile: ca, AllowHTTP: true, IPv4: true, ConnectTimeout: 1500 * time.Millisecond, HeadersTimeout: NoLimit,
		BodyTimeout: 7 * time.Second, IgnoreTools: []string{"delete*"},
	})

	// Through the file too, what looks like a reference stays text.
	home := t.TempDir()
	wantEqual(t, Add(t.Context(), home, Server, "a", got.Settings), nil)
	saved := must(lookup(home, "a", nil)).Settings
	wantEqual(t, saved, got.Settings)
	wantEqual(t, []Form{saved.ClientSecret.Form(), saved.Headers["X-A"].Form()}, []Form{FormEnv, FormLiteral})
}

// The hashes and ports in the file are what mcp-remote 0.15.1 itself gave for those arguments.
func TestRemoteHashAndPortMatchMCPRemote(t *testing.T) {
	var cases []struct {
		Args []string
		Hash string
		Port int
	}
	wantEqual(t, json.Unmarshal(must(os.ReadFile("testdata/remote-hashes.json")), &cases), nil)
	for _, tt := range cases {
		got := must(ParseRemote(append(tt.Args, "--static-oauth-client-info", `{"client_id": "c"}`), noEnv))
		if got.Hash != tt.Hash {
			t.Errorf("%q: got hash %s, want %s", tt.Args, got.Hash, tt.Hash)
		}
		if s := got.Settings; s.Mode == "" && (s.CallbackPort != tt.Port || s.CallbackHost != remoteHost()) {
			t.Errorf("%q: got redirect %s:%d, want port %d", tt.Args, s.CallbackHost, s.CallbackPort, tt.Port)
		}
	}
}

func TestRemoteDefaultsYieldToTheFile(t *testing.T) {
	t.Setenv("NODE_EXTRA_CA_CERTS", "")
	remote := func(home string, args ...string) Settings {
		f := parseFlags(t, args...)
		wantEqual(t, f.ApplyRemote([]string{serverURL}), nil)
		return must(lookup(home, serverURL, f)).Settings
	}
	wantEqual(t, remote(t.TempDir()), Settings{URL: serverURL, Mode: ModeOAuth})
	wantEqual(t, remote(t.TempDir(), "--client-credentials", "--client-id", "c", "--token-endpoint", "https://t.example").Resource, None)
	got := remote(homeWith(t, "servers: {a: {url: '"+serverURL+"', callback_port: 80}}"), "--client-id", "c")
	wantEqual(t, []any{got.CallbackHost, got.CallbackPort}, []any{remoteHost(), 80})
}

func TestListedRedirectURIsKeepTheDerivedPort(t *testing.T) {
	got := must(ParseRemote([]string{serverURL, "--static-oauth-client-metadata", `{"redirect_uris": ["http://localhost:1/oauth/callback"]}`}, noEnv))
	wantEqual(t, []any{got.Settings.CallbackHost, got.Settings.CallbackPort}, []any{remoteHost(), remotePort(got.Hash)})
}

func TestHeaderFileIsReadOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "headers")
	writeFile(t, path, "A: b")
	f := parseFlags(t, "--header-file", path)
	wantEqual(t, f.ApplyRemote([]string{serverURL}), nil)
	writeFile(t, path, "") // as a pipe is after one read
	wantEqual(t, must(f.Settings()).Headers, map[string]Secret{"A": LiteralSecret("b")})
}

func TestClientInfoFromOneVariable(t *testing.T) {
	t.Setenv("INFO", `{"client_id": "c", "client_secret": "${KEPT}"}`)
	s := must(parseFlags(t, "--static-oauth-client-info", "${INFO}").Settings())
	wantEqual(t, must(s.ClientSecret.Resolve(t.Context(), nil)), "${KEPT}")
}

func TestBadRemoteCommandLines(t *testing.T) {
	for args, want := range map[string]string{
		"--header " + canary:                       `--header must be "Name: value"`,
		"--header Authorization: Bearer " + canary: "splits arguments at spaces",
		"--header A:Bearer " + canary:              "the port after the URL",
		"--header-file absent":                     "cannot read",
		"--static-oauth-client-info {" + canary:    "must be a JSON object",
		"--static-oauth-client-info {}":            "has no client_id",
		"--client-secret cmd:" + canary:            "mcp-remote has no flag --client-secret",
		"--new=" + canary:                          `unknown flag "--new"`,
		"-" + canary:                               "unknown flag",
		"--transport " + canary:                    "--transport must be auto",
	} {
		_, err := ParseRemote(strings.Fields(serverURL+" "+args), noEnv)
		wantError(t, err, want)
	}
}
