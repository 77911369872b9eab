package config

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/tailscale/hujson"

	"github.com/mcpobo/mcpobo/cmd/internal/spelling"
)

// A jsonEditor edits a file that is JSON, and keeps it JSON.
type jsonEditor struct {
	root hujson.Value
	eol  string
}

func (j jsonEditor) add(section, name string, s *Settings) (string, error) {
	entry := &hujson.Object{}
	for _, k := range keys() {
		if !k.isSet(s) {
			continue
		}
		var value bytes.Buffer
		encoder := json.NewEncoder(&value)
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(k.written(s)); err != nil {
			return "", fmt.Errorf("encoding %s: %w", k.name, err)
		}
		j.appendMember(entry, 3, k.name, hujson.Literal(bytes.TrimSpace(value.Bytes())))
	}

	root := j.root.Value.(*hujson.Object)
	i := sectionIndex(root, section)
	if i < 0 {
		i = len(root.Members)
		j.appendMember(root, 1, section, &hujson.Object{})
	}
	entries, ok := root.Members[i].Value.Value.(*hujson.Object)
	if !ok { // null or []
		entries = &hujson.Object{}
		root.Members[i].Value.Value = entries
	}
	j.appendMember(entries, 2, name, entry)
	return j.root.String(), nil
}

func (j jsonEditor) remove(section string, e *entry) (string, error) {
	root := j.root.Value.(*hujson.Object)
	value := &root.Members[sectionIndex(root, section)].Value
	entries, ok := value.Value.(*hujson.Object)
	if !ok {
		return "", fmt.Errorf("removing the entry: %s is not an object", section)
	}
	closing := string(entries.AfterExtra[len(bytes.TrimRight(entries.AfterExtra, " \t")):])
	pointer := "/" + strings.NewReplacer("~", "~0", "/", "~1").Replace(e.key.Value)
	if err := value.Patch(fmt.Appendf(nil, `[{"op": "remove", "path": %s}]`, []byte(hujson.String(pointer)))); err != nil {
		return "", fmt.Errorf("removing the entry: %w", err)
	}
	// Patch can leave the closing brace at the removed entry's indentation.
	entries.AfterExtra = append(bytes.TrimRight(entries.AfterExtra, " \t"), closing...)
	return j.root.String(), nil
}

func sectionIndex(root *hujson.Object, name string) int {
	return slices.IndexFunc(root.Members, func(m hujson.ObjectMember) bool {
		return spelling.Fold(m.Name.Value.(hujson.Literal).String()) == name
	})
}

// appendMember adds a member on a line of its own, after any comments that end the object.
func (j jsonEditor) appendMember(object *hujson.Object, depth int, name string, value hujson.ValueTrimmed) {
	comments := strings.TrimRight(string(object.AfterExtra), " \t\r\n")
	object.AfterExtra = hujson.Extra(j.eol + strings.Repeat(j.indent(), depth-1))
	object.Members = append(object.Members, hujson.ObjectMember{
		Name:  hujson.Value{BeforeExtra: hujson.Extra(comments + j.eol + strings.Repeat(j.indent(), depth)), Value: hujson.String(name)},
		Value: hujson.Value{BeforeExtra: hujson.Extra(" "), Value: value},
	})
}

// indent returns one level of the file's indentation.
func (j jsonEditor) indent() string {
	if members := j.root.Value.(*hujson.Object).Members; len(members) > 0 {
		before := string(members[0].Name.BeforeExtra)
		if i := strings.LastIndexByte(before, '\n'); i >= 0 && strings.TrimSpace(before[i:]) == "" {
			return before[i+1:]
		}
	}
	return "  "
}
