package hosts

import (
	"errors"
	"strings"
	"testing"
)

func bridge(name string) Entry {
	return Entry{Name: name, Command: "/bin/mcpobo", Args: []string{"bridge", name}}
}

// change applies one edit to f and returns the backup's path.
func change(t testing.TB, f File, do func(*Plan) error) string {
	t.Helper()
	p := must(f.Read()).Plan()
	check(t, do(p))
	return must(p.Apply())
}

func TestInstallFollowsStyleAndUninstallRestoresBytes(t *testing.T) {
	const spread = "{\n  \"mcpServers\": {\n    \"w\": {\n      \"command\": \"/bin/mcpobo\",\n      \"args\": [\"bridge\", \"w\"]\n    }\n  }\n}"
	const table = "[mcp_servers.w]\ncommand = \"/bin/mcpobo\"\nargs = [\"bridge\", \"w\"]"
	for _, tc := range []struct{ name, host, before, after string }{
		{"empty", "cursor", "", spread + "\n"},
		{"only a comment", "cursor", "// none", "// none\n" + spread + "\n"},
		{"empty object", "cursor", "{}", spread},
		{"null", "cursor", "{\n  \"mcpServers\": null\n}", spread},
		{"no servers", "cursor", "{\n  \"mcpServers\": {}\n}", spread},
		{"open braces", "cursor", "{\n  \"mcpServers\": {\n  }\n}", spread},
		{"minified", "vscode", `{"inputs":[]}`, `{"inputs":[],"servers":{"w":{"type":"stdio","command":"/bin/mcpobo","args":["bridge","w"]}}}`},
		{
			"tabs, CRLF and a comment", "cursor", "{\r\n\t\"mcpServers\": {\r\n\t\t\"a\": {} // a\r\n\t}\r\n} // end",
			"{\r\n\t\"mcpServers\": {\r\n\t\t\"a\": {}, // a\r\n\t\t\"w\": {\r\n\t\t\t\"command\": \"/bin/mcpobo\",\r\n\t\t\t\"args\": [\"bridge\", \"w\"]\r\n\t\t}\r\n\t}\r\n} // end",
		},
		{
			"trailing commas", "zed", "{\n \"a\": 1,\n}",
			"{\n \"a\": 1,\n \"context_servers\": {\n  \"w\": {\n   \"command\": \"/bin/mcpobo\",\n   \"args\": [\"bridge\", \"w\"],\n  },\n },\n}",
		},
		{"empty TOML", "codex", "", table + "\n"},
		{"no final newline", "codex", "a = nan # x", "a = nan # x\n\n" + table},
		{"dotted keys", "codex", "mcp_servers.a.command = 'a'\n", "mcp_servers.a.command = 'a'\n\n" + table + "\n"},
		{"inline", "codex", "mcp_servers = {}\n", "mcp_servers = { w = { command = \"/bin/mcpobo\", args = [\"bridge\", \"w\"] } }\n"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			f := fileWith(t, tc.host, tc.before)
			change(t, f, func(p *Plan) error { return p.Set(bridge("w")) })
			equal(t, get(f.Path), tc.after)
			change(t, f, func(p *Plan) error { return p.Set(bridge("x")) })
			change(t, f, func(p *Plan) error { return p.Remove("w") })
			change(t, f, func(p *Plan) error { return p.Remove("x") })
			equal(t, get(f.Path), tc.before)
		})
	}
}

func TestUninstallKeepsEditsMadeSinceTheBackup(t *testing.T) {
	f := fileWith(t, "cursor", `{"a": 1}`)
	change(t, f, func(p *Plan) error { return p.Set(bridge("w")) })
	put(t, f.Path, strings.Replace(get(f.Path), "1", "2", 1))
	change(t, f, func(p *Plan) error { return p.Remove("w") })
	equal(t, get(f.Path), `{"a": 2, "mcpServers": {}}`)
}

func TestReplaceKeepsPlaceAndOtherKeys(t *testing.T) {
	for _, tc := range []struct {
		sample, name string
		replacements []string
	}{
		{"zed.json", "wiki", []string{
			`"npx"`, `"/bin/mcpobo"`, `["-y", "mcp-remote", "https://wiki.example.com/mcp", 3334]`, `["w"]`, `"TEAM": "Zürich"`, `"B": "2"`,
		}},
		{"zed.json", "old", []string{
			`"path": "mcp-remote"`, `"path": "/bin/mcpobo"`, `["https://old.example.com/sse"]`, `["w"]`,
			`"env": null`, "\"env\": {\n                    \"B\": \"2\",\n                }",
		}},
		{"codex.toml", "inline", []string{`"mcpobo", args = ["bridge", "inline"], env = { A = "1" }`, `"/bin/mcpobo", args = ["w"], env = { B = "2" }`}},
		{"codex.toml", "dotted", []string{"\"mcpobo\"\ndotted.env.A = \"1\"", "\"/bin/mcpobo\"\ndotted.env.B = \"2\"\ndotted.args = [\"w\"]"}},
		{"codex.toml", "wiki.eu", []string{
			`'npx'`, `"/bin/mcpobo"`, `["WIKI_TOKEN"]`, `[]`, `TEAM = "Zürich"`, `B = "2"`,
			"[\n  \"-y\", # no prompt\n  \"mcp-remote\",\n  \"https://wiki.example.com/mcp\",\n]", `["w"]`,
		}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			host, _, _ := strings.Cut(tc.sample, ".")
			text := get("testdata/" + tc.sample)
			f := fileWith(t, host, text)
			change(t, f, func(p *Plan) error {
				return p.Replace(Entry{Name: tc.name, Command: "/bin/mcpobo", Args: []string{"w"}, Env: map[string]string{"B": "2"}})
			})
			equal(t, get(f.Path), strings.NewReplacer(tc.replacements...).Replace(text))
		})
	}
}

func TestReinstallKeepsWhatTheUserAdded(t *testing.T) {
	f := fileWith(t, "cursor", `{"mcpServers": {"w": {"command": "mcpobo", "timeout": 5, "env": {"MINE": "1", "MCPOBO_HOME": "/old"}}}}`)
	e, _ := f.Host.Provide(System{}, bridge("w"), Needs{Plain: map[string]string{"MCPOBO_HOME": ""}})
	change(t, f, func(p *Plan) error { return p.Set(e) })
	equal(t, get(f.Path), `{"mcpServers": {"w": {"command": "/bin/mcpobo", "timeout": 5, "env": {"MINE": "1"}, "args": ["bridge", "w"]}}}`)
}

func TestReinstallKeepsSecretsThatTheUserWrote(t *testing.T) {
	const text = `{"mcpServers": {"w": {"command": "/bin/mcpobo", "args": ["bridge", "w"],
		"env": {"PIN": "1", "HTTPS_PROXY": "http://u:p@h", "DISPLAY": "${env:DISPLAY}"}}}}`
	f := fileWith(t, "cursor", text)
	e, _ := f.Host.Provide(System{}, bridge("w"), Needs{Plain: map[string]string{"HTTPS_PROXY": "", "DISPLAY": ""}, Secret: []string{"PIN"}})
	change(t, f, func(p *Plan) error { return p.Set(e) })
	equal(t, get(f.Path), text)
}

func TestForeignEntryNeedsForce(t *testing.T) {
	p := must(fileWith(t, "codex", "[mcp_servers.w]\nurl = 'https://example.com'\n\n[mcp_servers.w.http_headers]\nA = 'b'\n").Read()).Plan()
	for _, err := range []error{p.Set(bridge("w")), p.Remove("w")} {
		if _, ok := errors.AsType[*ForeignError](err); !ok || p.Changed() {
			t.Errorf("got %v, want a ForeignError and no change", err)
		}
	}
	if err := p.Remove("absent"); !errors.Is(err, errNoEntry) {
		t.Errorf("got %v, want errNoEntry", err)
	}
	p.Force = true
	check(t, p.Set(bridge("w")))
	equal(t, p.doc.source(), "[mcp_servers.w]\ncommand = \"/bin/mcpobo\"\nargs = [\"bridge\", \"w\"]\n")
}

func TestEditThatWouldChangeMeaningIsRefused(t *testing.T) {
	p := must(fileWith(t, "codex", "").Read()).Plan()
	wantError(t, p.Set(bridge("not UTF-8 \xff")), "cannot be edited safely")
	equal(t, p.Changed(), false)
}
