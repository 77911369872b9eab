package hosts

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

func TestProvideMeetsNeedsWithoutWritingSecrets(t *testing.T) {
	type env = map[string]string
	plain := env{"MCPOBO_HOME": "/h", "SSL_CERT_FILE": "/ca", "DISPLAY": ":1", "HTTPS_PROXY": "http://u:hunter2@p", "HOME": "/u"}
	sys := System{OS: "linux", Env: maps.Clone(plain)}
	sys.Env["PIN"] = "hunter2"
	prefixed := env{"MCPOBO_HOME": "/h", "SSL_CERT_FILE": "/ca", "DISPLAY": "${env:DISPLAY}", "HTTPS_PROXY": "${env:HTTPS_PROXY}", "PIN": "${env:PIN}"}
	want := map[string]struct {
		env               env
		forward, stranded []string
	}{
		"claude-desktop": {env: env{"MCPOBO_HOME": "/h", "SSL_CERT_FILE": "/ca", "DISPLAY": ":1"}, stranded: []string{"HTTPS_PROXY", "PIN"}},
		"cursor":         {env: prefixed},
		"windsurf":       {env: prefixed},
		"codex":          {env: env{"MCPOBO_HOME": "/h", "SSL_CERT_FILE": "/ca"}, forward: []string{"DISPLAY", "HTTPS_PROXY", "PIN"}},
		"gemini":         {env: env{"SSL_CERT_FILE": "/ca", "HTTPS_PROXY": "${HTTPS_PROXY}", "PIN": "${PIN}"}},
	}
	for _, h := range All() {
		t.Run(h.Name, func(t *testing.T) {
			e, stranded := h.Provide(sys, bridge("w"), Needs{Plain: plain, Secret: []string{"PIN"}})
			equal(t, e.Env, want[h.Name].env)
			equal(t, e.Forward, want[h.Name].forward)
			equal(t, stranded, want[h.Name].stranded)

			f := must(h.File(scratch(t, "linux"), User))
			change(t, f, func(p *Plan) error { return p.Set(e) })
			equal(t, strings.Contains(get(f.Path), "hunter2"), false)
			process := h.Process(sys, must(f.Read()).Entries[0])
			for name, value := range sys.Env {
				if slices.Contains(stranded, name) {
					value = ""
				}
				equal(t, process.Getenv(name), value)
			}
		})
	}
}

func TestPathWithAtSignIsNotASecret(t *testing.T) {
	plain := map[string]string{"MCPOBO_HOME": `C:\Users\ann@corp`, "SSL_CERT_FILE": "/home/ann@corp/ca.pem"}
	e, _ := must(Lookup("claude-desktop")).Provide(System{}, bridge("w"), Needs{Plain: plain})
	equal(t, e.Env, plain)
}

func TestProcessExpandsAsTheHostDoes(t *testing.T) {
	sys := System{OS: "linux", Home: "/u", Env: map[string]string{"A": "1"}}
	const arg = "$A ${A} ${env:A} ${B:-2} ${B} ${userHome}"
	for host, want := range map[string]string{
		"codex":       arg,
		"claude-code": "$A 1 ${env:A} 2 ${B} ${userHome}",
		"gemini":      "1 1 ${env:A} 2 ${B} ${userHome}",
		"vscode":      "$A ${A} 1 ${B:-2} ${B} /u",
	} {
		equal(t, must(Lookup(host)).Process(sys, Entry{Args: []string{arg}}).Args, []string{want})
	}
}

func TestProcessEnvironment(t *testing.T) {
	windows := System{OS: "windows", Env: map[string]string{"Path": "p", "Temp": "t", "APPDATA": "a"}}
	equal(t, must(Lookup("codex")).Process(windows, Entry{Env: map[string]string{"TEMP": "x"}}).Env, []string{"Path=p", "TEMP=x"})

	c := must(fileWith(t, "vscode", `{"servers": {"w": {"env": {"A": null}}}}`).Read())
	equal(t, c.Host.Process(System{Env: map[string]string{"A": "1", "B": "2"}}, c.Entries[0]).Env, []string{"B=2"})

	restricted := System{Env: map[string]string{"CLAUDE_CODE_MCP_ALLOWLIST_ENV": "1", "HOME": "/u", "A": "1"}}
	equal(t, must(Lookup("claude-code")).Process(restricted, Entry{}).Env, []string{"HOME=/u"})
}
