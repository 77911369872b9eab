package hosts

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

// savedForms returns text as various editors would save it.
func savedForms(text string) map[string]string {
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	return map[string]string{
		"plain": text, "crlf": crlf, "bom": "\xef\xbb\xbf" + text,
		"no final newline": strings.TrimSuffix(text, "\n"),
		"utf-16le":         must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)),
		"utf-16be":         must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(text)),
		"utf-16 unmarked":  must(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewEncoder().String(text)),
	}
}

func TestReadEntries(t *testing.T) {
	const url = "https://wiki.example.com/mcp"
	team, a := map[string]string{"TEAM": "Zürich"}, map[string]string{"A": "1"}
	for sample, want := range map[string][]Entry{
		"zed.json": {
			{Name: "old", Command: "mcp-remote", Args: []string{"https://old.example.com/sse"}},
			{Name: "wiki", Command: "npx", Args: []string{"-y", "mcp-remote", url, "3334"}, Env: team},
		},
		"codex.toml": {
			{Name: "dotted", Command: "mcpobo", Env: a},
			{Name: "inline", Command: "mcpobo", Args: []string{"bridge", "inline"}, Env: a},
			{Name: "wiki.eu", Command: "npx", Args: []string{"-y", "mcp-remote", url}, Env: team, Forward: []string{"WIKI_TOKEN"}},
		},
	} {
		host, _, _ := strings.Cut(sample, ".")
		for form, text := range savedForms(get(filepath.Join("testdata", sample))) {
			t.Run(host+"/"+form, func(t *testing.T) {
				f := fileWith(t, host, text)
				equal(t, must(f.Read()).Entries, want)
				change(t, f, func(p *Plan) error { return p.Set(bridge("new")) })
				equal(t, len(must(f.Read()).Entries), len(want)+1)
				change(t, f, func(p *Plan) error { return p.Remove("new") })
				equal(t, get(f.Path), text)
			})
		}
	}
}

func TestLocalScopeBelongsToTheRepository(t *testing.T) {
	sys := scratch(t, "linux")
	key := strconv.Quote(filepath.ToSlash(sys.Dir))
	put(t, filepath.Join(sys.Dir, ".git", "HEAD"), "")
	sys.Dir = filepath.Join(sys.Dir, "sub")
	f := must(must(Lookup("claude-code")).File(sys, Local))
	put(t, f.Path, `{"mcpServers": {"u": {}}, "projects": {"/other": {"mcpServers": {"o": {}}}, `+key+`: {"mcpServers": {"l": {"command": "c"}}}}}`)
	equal(t, must(f.Read()).Entries, []Entry{{Name: "l", Command: "c"}})
}

func TestUnreadableFileGivesLineAndRemedy(t *testing.T) {
	for _, tc := range []struct{ host, text, want string }{
		{"cursor", "{\n\"a\": 1\n\"b\": 2}", ":3: not valid JSON"},
		{"cursor", "{\n\"a\": hunter2}", ":2: not valid JSON: a value lacks"},
		{"cursor", "{\n\"a\": \"C:\\hunter2\"}", ":2: not valid JSON: a value lacks"},
		{"cursor", "{\n\"a\": {", ":2: not valid JSON"},
		{"cursor", "/* open", ":1: not valid JSON"},
		{"cursor", `"hunter2`, ":1: not valid JSON"},
		{"cursor", "\n[]", ":2: the file is not a JSON object"},
		{"cursor", "{\n\"mcpServers\": []}", `:2: "mcpServers" is not a table`},
		{"cursor", "{\"mcpServers\": {},\n\"mcpServers\": {}}", `:2: "mcpServers" is given twice`},
		{"cursor", "\xff\xfe{\x00}", ": not valid UTF-16"},
		{"cursor", "```json\n{}\n```", ":1: not valid JSON: this line is a Markdown fence; remove it"},
		{"cursor", "{\n\"a\": “hunter2”}", ":2: not valid JSON: this line has curly quotes"},
		{"cursor", "{\n\u00a0\u00a0\"a\": 1}", ":2: not valid JSON: this line has a non-breaking space"},
		{"cursor", "{\"a\": \"“\u00a0”\"\n\"b\": 2}", ":2: not valid JSON: invalid character"},
		{"codex", "a = 1\nb\u00a0= 2", ":2: not valid TOML: this line has a non-breaking space"},
		{"codex", "a = “hunter2”", ":1: not valid TOML: this line has curly quotes"},
		{"codex", "a = 1\nb = hunter2", ":2: not valid TOML"},
		{"codex", "[mcp_servers.a]\n[mcp_servers.a]", ":2: not valid TOML"},
		{"codex", "\n[[mcp_servers]]", `:2: "mcp_servers" is not a table`},
	} {
		f := fileWith(t, tc.host, tc.text)
		_, err := f.Read()
		wantError(t, err, f.Path+tc.want)
		if problem, ok := errors.AsType[*fileError](err); !ok || problem.Remedy == "" || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want a fileError with a remedy and no value", tc.text, err)
		}
	}
}

func TestBadEntryDoesNotStopTheOthers(t *testing.T) {
	c := must(fileWith(t, "cursor", `{"x": 1, "x": 2, "mcpServers": {
		"a": {"command": "mcpobo", "args": "bridge a"},
		"b": {}, "b": {},
		"c": {"command": "mcpobo"}}}`).Read())
	wantError(t, c.Entries[0].Err, `:2: "args" is not a list`)
	wantError(t, c.Entries[1].Err, `:3: "b" is given twice`)
	wantError(t, c.Plan().Set(bridge("b")), "given twice")
	check(t, c.Plan().Remove("c"))
}

func TestSizeLimit(t *testing.T) {
	f := fileWith(t, "claude-code", "{}")
	check(t, os.Truncate(f.Path, maxFileSize+1))
	_, err := f.Read()
	wantError(t, err, "limit of 128 MiB")
}

func BenchmarkInstallIn20MB(b *testing.B) {
	item := `    {"display": "` + strings.Repeat("some words ", 16) + `", "pastedContents": {}},` + "\n"
	f := fileWith(b, "claude-code", "{\n  \"history\": [\n"+strings.Repeat(item, 20<<20/len(item))+"    {}\n  ]\n}\n")
	for b.Loop() {
		p := must(f.Read()).Plan()
		check(b, p.Set(bridge("wiki")))
		p.Diff()
	}
}
