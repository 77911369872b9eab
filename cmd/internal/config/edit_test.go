package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func configText(home string) string {
	return string(must(os.ReadFile(filepath.Join(home, "config.yaml"))))
}

func TestAddKeepsTheRestOfTheFile(t *testing.T) {
	const b = "  b:\n    url: https://b.example\n"
	const bJSON = "\"b\": {\n      \"url\": \"https://b.example\"\n    }"
	utf16 := func(s string) string {
		return must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(s))
	}
	for name, tt := range map[string]struct{ before, after string }{
		"empty":        {"", "version: 1\nservers:\n" + b},
		"only comment": {"# mine", "# mine\nversion: 1\nservers:\n" + b},
		"no section":   {"---\nversion: 1 # v\n...\n", "---\nversion: 1 # v\nservers:\n" + b + "...\n"},
		"bare section": {"Servers:", "Servers:\n" + b},
		"empty braces": {"servers: {} # none\nversion: 1\n", "servers: # none\n" + b + "version: 1\n"},
		"comments": {
			"servers:\n\n  # first\n  a:   {url: 'x'}   # odd\n# old\n  c:\n    # why\n\n# next\nversion: 1\n",
			"servers:\n\n  # first\n  a:   {url: 'x'}   # odd\n# old\n  c:\n    # why\n" + b + "\n# next\nversion: 1\n",
		},
		"wide indent":     {"servers:\n    a: {}", "servers:\n    a: {}\n    b:\n        url: https://b.example\n"},
		"byte-order mark": {"\ufeffservers:\n", "\ufeffservers:\n" + b},
		"UTF-16 and CRLF": {utf16("# é\r\nservers:\r\n"), utf16("# é\r\nservers:\r\n" + strings.ReplaceAll(b, "\n", "\r\n"))},
		"flow section":    {"servers: {é: {}} # c\n", "servers: {b: {url: 'https://b.example'}, é: {}} # c\n"},
		"flow root":       {"{version: 1}", "{servers: {b: {url: 'https://b.example'}}, version: 1}"},
		"flow null":       {"{servers: null}", "{servers: {b: {url: 'https://b.example'}}}"},
		"empty JSON":      {"{}\n", "{\n  \"servers\": {\n    " + bJSON + "\n  }\n}\n"},
		"JSON": {
			"{\n  \"servers\": {\n    \"a\": {} // mine\n  }\n}",
			"{\n  \"servers\": {\n    \"a\": {}, // mine\n    " + bJSON + "\n  }\n}",
		},
	} {
		t.Run(name, func(t *testing.T) {
			home := homeWith(t, tt.before)
			wantEqual(t, fmt.Sprint(Add(t.Context(), home, Server, "b", Settings{URL: "https://b.example"})), "<nil>")
			wantEqual(t, configText(home), tt.after)
		})
	}
}

func TestRemoveKeepsTheRestOfTheFile(t *testing.T) {
	for before, after := range map[string]string{
		"servers:\r\n  # above\r\n  b:\r\n    url: x # in\r\n\r\n    typo: |\r\n      x\r\n\r\n  # next\r\n  a: {}\r\n": "servers:\r\n  # above\r\n\r\n  # next\r\n  a: {}\r\n",

		"servers:\n  b: {\n    url: x\n  }\nversion: 1":                  "servers:\nversion: 1",
		"servers: {é: {}, b: {url: '},', x: [it's, \"]\"]}, c: {}}":      "servers: {é: {},  c: {}}",
		"servers: {b: {}} # c":                                           "servers: {} # c",
		"{\"Servers\": {\n  \"a\": {}, // mine\n  \"b\": {\"x\": 1}\n}}": "{\"Servers\": {\n  \"a\": {} // mine\n}}",
	} {
		home := homeWith(t, before)
		must(Remove(t.Context(), home, Server, "b"))
		wantEqual(t, configText(home), after)
	}
}

func TestEveryKeySurvivesWriting(t *testing.T) {
	source := must(Load(homeWith(t, string(must(os.ReadFile(fixture))))))
	entries := slices.Concat(source.List(Identity), source.List(Server))
	entries = append(entries, Entry{Target: Target{Name: "007", Kind: Server, Settings: Settings{
		URL: serverURL, Mode: ModeOAuth, ClientID: "null", ClientSecret: LiteralSecret(" file:${A} #"), Scopes: []string{},
		PrivateKey: LiteralSecret("-----BEGIN\n\n  AA\n-----END\n"), Certificate: LiteralSecret("not a path"), ScopeDelimiter: " ",
	}}})
	for _, k := range keys() {
		if !slices.ContainsFunc(entries, func(e Entry) bool { return k.isSet(&e.Settings) }) {
			t.Errorf("no entry sets %s", k.name)
		}
	}
	for _, start := range []string{"", "# CRLF\r\n", "{}", "{version: 1}"} {
		home := homeWith(t, start)
		for _, e := range entries {
			wantEqual(t, fmt.Sprint(Add(t.Context(), home, e.Kind, e.Name, e.Settings)), "<nil>")
			wantEqual(t, must(lookup(home, e.Name, nil)).Settings, e.Settings)
		}
		for _, e := range slices.Backward(entries) {
			wantEqual(t, must(Remove(t.Context(), home, e.Kind, e.Name)), e.Settings)
		}
	}
}

func TestRefusedEditsLeaveTheFileAlone(t *testing.T) {
	const text = "identities:\n  corp: {token: t}\nservers:\n  a: &a\n    url: " + serverURL + "\n  b: {<<: *a, identity: corp}\n"
	home := homeWith(t, text)
	remove := func(kind Kind, name string) error {
		_, err := Remove(t.Context(), home, kind, name)
		return err
	}
	add := func(name string, s Settings) error { return Add(t.Context(), home, Server, name, s) }
	wantError(t, remove(Identity, "corp"), `:6: server "b": it uses the identity "corp"`)
	wantError(t, remove(Server, "corp"), "mcpobo identity remove corp")
	wantError(t, remove(Server, "a"), "edit the file by hand")
	wantError(t, remove(Server, "absent"), "no server is named")
	wantError(t, add("a/b", Settings{URL: serverURL}), "not a valid name")
	wantError(t, add("c", Settings{URL: "c.example"}), "must be a URL")
	wantError(t, add("c", Settings{URL: serverURL, Mode: ModeIDJAG}), "needs --identity")
	wantError(t, add("corp", Settings{URL: serverURL}), `:2: the identity "corp" already exists`)
	wantEqual(t, configText(home), text)
}

func TestNewerFileIsNotEdited(t *testing.T) {
	const text = "servers:\n  a: {url: '" + serverURL + "'}\nversion: 2\n"
	home := homeWith(t, text)
	wantError(t, Add(t.Context(), home, Server, "b", Settings{URL: serverURL}), "upgrade mcpobo")
	_, err := Remove(t.Context(), home, Server, "a")
	wantError(t, err, "upgrade mcpobo")
	wantEqual(t, configText(home), text)
}

func TestConcurrentEditsAllLand(t *testing.T) {
	home := filepath.Join(t.TempDir(), "new")
	var wg sync.WaitGroup
	for i := range 12 {
		wg.Go(func() {
			if err := Add(t.Context(), home, Server, fmt.Sprint("s", i), Settings{URL: serverURL}); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	wantEqual(t, len(must(Load(home)).Names(Server)), 12)
}

func TestAddKeepsACurlyQuoteThatIsMeant(t *testing.T) {
	remote := must(ParseRemote([]string{
		serverURL, "--header", "X-Name:“Ann”", "--authorize-param", "hint=‘a", "--static-oauth-client-metadata", `{"client_name":"„Ann“"}`,
	}, noEnv))
	for _, text := range []string{"", "{}"} {
		home := homeWith(t, text)
		if err := Add(t.Context(), home, Server, "a", remote.Settings); err != nil {
			t.Fatal(err)
		}
		got := must(lookup(home, "a", nil)).Settings
		got.Mode = ""
		wantEqual(t, got, remote.Settings)
	}
}
