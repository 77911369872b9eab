package hosts

import (
	"strings"
	"testing"
)

func TestDiff(t *testing.T) {
	f := fileWith(t, "codex", "model = 'x'\r\n")
	p := must(f.Read()).Plan()
	equal(t, p.Diff(), "")
	e := bridge("w")
	e.Env, e.Forward = map[string]string{"MCPOBO_HOME": "/h", "PIN": "1234"}, []string{"API_TOKEN"}
	check(t, p.Set(e))
	equal(t, p.Diff(), "--- "+f.Path+"\n+++ "+f.Path+`
@@ -1,1 +1,7 @@
 model = 'x'
+
+[mcp_servers.w]
+command = "/bin/mcpobo"
+args = ["bridge", "w"]
+env = { MCPOBO_HOME = "/h", PIN = "***" }
+env_vars = ["API_TOKEN"]
`)
}

func TestSecretsAreMasked(t *testing.T) {
	for _, tc := range []struct{ host, text, want string }{
		{"zed", `{"env": {"A": "s", "N": 12, "R": "Bearer ${env:T}"}}`, `{"env": {"A": "***", "N": "***", "R": "Bearer ${env:T}"}}`},
		{"zed", `{"env": {"HTTPS_PROXY": "http://u:s@p:1", "http_proxy": "u:s@p"}}`, `{"env": {"HTTPS_PROXY": "http://***@p:1", "http_proxy": "***@p"}}`},
		{"zed", `{"headers": {"X": "s"}, "primaryApiKey": "s", "theme": "dark"}`, `{"headers": {"X": "***"}, "primaryApiKey": "***", "theme": "dark"}`},
		{"zed", `{"args": ["--header", "X-Team: s", "--header", "A:${T}"]}`, `{"args": ["--header", "X-Team: ***", "--header", "A:${T}"]}`},
		{"zed", `{"args": ["--header=X: s", "--header", "A:", "Bearer s"]}`, `{"args": ["--header=***", "--header", "A:", "Bearer***"]}`},
		{"zed", `{"args": ["--static-oauth-client-info", "{\"a\":\"s\"}"]}`, `{"args": ["--static-oauth-client-info", "***"]}`},
		{"zed", `{"args": ["--token", "postgres://s", "--token", "s=", "--key", "s:s"]}`, `{"args": ["--token", "***", "--token", "***", "--key", "***"]}`},
		{"zed", `{"args": ["https://h/a1b2c3d4e5f6a7b8c9d0e1f2/mcp?k=s"]}`, `{"args": ["https://h/***/mcp?k=***"]}`},
		{"zed", `{"command": "npx mcp-remote https://h --header X:s"}`, `{"command": "npx mcp-remote https://h --header***"}`},
		{"zed", "{ // a note\n// \"A\": \"s\",\n/* token: s */}", "{ // a note\n// ***\n/* *** */}"},
		{"codex", "[a.env]\nA = '''\ns'''\nN = 12 # B = 's'\n", "[a.env]\nA = \"***\"\nN = \"***\" # ***\n"},
		{"codex", "args = ['--header', # 's'\n'X: s']\nhttp_headers.X = 's'", "args = ['--header', # ***\n\"X: ***\"]\nhttp_headers.X = \"***\""},
	} {
		equal(t, masked(must(must(Lookup(tc.host)).parse(tc.text))), tc.want)
	}
}

func TestDiffSaysWhenOnlyASecretChanges(t *testing.T) {
	p := must(fileWith(t, "cursor", `{"mcpServers": {"w": {"command": "c", "env": {"A": "old"}}}}`).Read()).Plan()
	check(t, p.Replace(Entry{Name: "w", Command: "c", Env: map[string]string{"A": "new"}}))
	equal(t, strings.HasSuffix(p.Diff(), "(only masked values change)\n"), true)
}
