package config

import (
	"encoding/json"
	"flag"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/jsonschema-go/jsonschema"
	"go.yaml.in/yaml/v3"
)

var update = flag.Bool("update", false, "write docs/config.schema.json again")

func TestSchemaFileIsCurrent(t *testing.T) {
	const path = "../../../docs/config.schema.json"
	want := string(must(Schema()))
	if *update {
		writeFile(t, path, want)
	}
	if string(must(os.ReadFile(path))) != want {
		t.Error("docs/config.schema.json is stale; run go test ./cmd/internal/config -update")
	}
}

func TestSchemaJudgesFiles(t *testing.T) {
	var schema jsonschema.Schema
	wantEqual(t, json.Unmarshal(must(Schema()), &schema), nil)
	resolved := must(schema.Resolve(nil))
	for text, valid := range map[string]bool{
		string(must(os.ReadFile(fixture))):        true,
		"servers: {a: {url: u, auth_type: none}}": true,
		"servers: {a: {url: u, mode: magic}}":     false,
		"servers: {a: {url: u, token: t}}":        false,
		"servers: {a: {}}":                        false,
	} {
		var doc any
		wantEqual(t, yaml.Unmarshal([]byte(text), &doc), nil)
		if err := resolved.Validate(doc); (err == nil) != valid {
			t.Errorf("%s: got %v, want valid = %t", text, err, valid)
		}
	}
}

func TestDocsNameExactlyTheKeys(t *testing.T) {
	page := string(must(os.ReadFile("../../../docs/settings.md")))
	_, reference, _ := strings.Cut(page, "\n## Keys\n")
	reference, _, _ = strings.Cut(reference, "\n## ")
	rows := map[string]string{}
	var documented []string
	for _, m := range regexp.MustCompile("(?m)^\\| `(\\w+)` \\|.*").FindAllStringSubmatch(reference, -1) {
		documented, rows[m[1]] = append(documented, m[1]), m[0]
	}
	want := topLevelKeys()
	for _, k := range keys() {
		want = append(want, k.name)
		on := strings.Join(strings.Split(strings.ToUpper(strings.TrimSuffix(k.on, "+")), ""), " ")
		if !strings.Contains(rows[k.name], "| "+on+" |") {
			t.Errorf("the row of %s does not say %q", k.name, on)
		}
		for _, word := range slices.Concat(k.aliases, slices.Concat(k.syntax.enum...)) {
			if !strings.Contains(rows[k.name], "`"+word+"`") {
				t.Errorf("the row of %s does not mention %s", k.name, word)
			}
		}
	}
	wantEqual(t, documented, want)
	for _, r := range remoteFlags() {
		if !strings.Contains(page, "| `--"+r.name) {
			t.Errorf("--%s is not documented", r.name)
		}
	}
	for _, m := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(page, -1) {
		for _, e := range must(parse("settings.md", []byte(m[1]))).List(Server) {
			wantEqual(t, e.Err, nil)
		}
	}
}
