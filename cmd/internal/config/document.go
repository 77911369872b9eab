package config

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tailscale/hujson"
	"go.yaml.in/yaml/v3"

	"github.com/mcpobo/mcpobo/cmd/internal/spelling"
)

// maxJSONObjects bounds the nesting that the JSON parser, which has no limit of its own, can meet.
const maxJSONObjects = 50_000

// parseDocument returns the root of a YAML or JSON text, or nil if it has none.
// It works on nodes so that every value keeps its line and its exact spelling.
func parseDocument(file, text string) (*yaml.Node, error) {
	if v, ok := parseJSON(text); ok {
		return (&jsonReader{text: text, line: 1}).node(v), nil
	}
	var root *yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var doc yaml.Node
		switch err := decoder.Decode(&doc); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(file, text, err)
		case isNull(doc.Content[0]):
		case root != nil:
			return nil, errorAt(file, doc.Line, "a second YAML document starts here; remove the ---")
		default:
			root = doc.Content[0]
		}
	}
}

// syntaxError rewords an error from the YAML parser. Only its message about an anchor quotes the source.
func syntaxError(file, text string, err error) error {
	lines := splitLines(text)
	problem, line := strings.TrimPrefix(err.Error(), "yaml: "), 0
	if m := regexp.MustCompile(`^line (\d+): (.*)`).FindStringSubmatch(problem); m != nil {
		line, _ = strconv.Atoi(m[1])
		problem = m[2]
	}
	remedy := "check the indentation from here on, and put single quotes around a value that has symbols"
	if _, anchor, ok := strings.Cut(problem, "anchor '"); ok {
		anchor, _, _ = strings.Cut(anchor, "'")
		line = 1 + slices.IndexFunc(lines, func(l string) bool { return strings.Contains(l, "*"+anchor) })
		problem, remedy = "a value starts with * but names no anchor", "put quotes around it"
	}
	isJSON := strings.HasPrefix(strings.TrimSpace(text), "{")
	if isJSON {
		remedy = "check the commas, quotes and braces from here on"
	}
	for i, l := range lines {
		if cause, mend := lineDamage(l); cause != "" && !isJSON {
			line, problem, remedy = i+1, cause, mend
			break
		}
	}
	return errorAt(file, max(line, 1), "not valid YAML: %s; %s", problem, remedy)
}

// lineDamage names what an editor or a web page did to a line of YAML. The parser
// often blames another line, so every line is asked, and only sure signs count.
func lineDamage(line string) (cause, remedy string) {
	switch content := strings.TrimLeft(line, " "); {
	case strings.HasPrefix(content, "\t"):
		return "this line is indented with a tab", "use spaces"
	case strings.HasPrefix(content, "```"), strings.HasPrefix(content, "\u00a0"), strings.Contains(content, ":\u00a0"):
		return spelling.PasteDamage(line)
	}
	return "", ""
}

// parseJSON parses text if it is a JSON object, with or without comments.
// YAML is nearly a superset of that, but lacks its comments and surrogate pairs.
func parseJSON(text string) (hujson.Value, bool) {
	if strings.Count(text, "{")+strings.Count(text, "[") > maxJSONObjects {
		return hujson.Value{}, false
	}
	v, err := hujson.Parse([]byte(text))
	return v, err == nil && v.Value.Kind() == '{'
}

// A jsonReader turns JSON values into YAML nodes, counting lines as it goes.
type jsonReader struct {
	text         string
	offset, line int
}

func (r *jsonReader) node(v hujson.Value) *yaml.Node {
	r.line += strings.Count(r.text[r.offset:v.StartOffset], "\n")
	r.offset = v.StartOffset
	n := &yaml.Node{Line: r.line}
	switch v := v.Value.(type) {
	case *hujson.Object:
		n.Kind = yaml.MappingNode
		for _, m := range v.Members {
			n.Content = append(n.Content, r.node(m.Name), r.node(m.Value))
		}
	case *hujson.Array:
		n.Kind = yaml.SequenceNode
		for _, element := range v.Elements {
			n.Content = append(n.Content, r.node(element))
		}
	case hujson.Literal:
		n.Kind, n.Value = yaml.ScalarNode, v.String()
		if v.Kind() == '"' {
			n.Tag, n.Style = "!!str", yaml.DoubleQuotedStyle
		}
	}
	return n
}

func stringNode(text string) *yaml.Node {
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
}

// follow returns the node that an alias stands for.
func follow(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

// checkUnquoted catches a value such as !abc or &abc, which YAML would read as empty.
func checkUnquoted(n *yaml.Node) error {
	if n.Style&yaml.TaggedStyle != 0 && n.Tag != "!!str" || n.Anchor != "" && isNull(n) {
		return errors.New("starts with ! or &; put quotes around it")
	}
	return nil
}

// isCurlyQuoted reports whether n opens with the quotation mark of a word
// processor, which would become part of its value.
func isCurlyQuoted(n *yaml.Node) bool {
	return n.Style == 0 && strings.IndexAny(n.Value, "“‘„") == 0
}

// flatten returns n and every node within it or behind its aliases, each once.
func flatten(n *yaml.Node) []*yaml.Node {
	all, seen := []*yaml.Node{n}, map[*yaml.Node]bool{n: true}
	for i := 0; i < len(all); i++ {
		for _, inner := range all[i].Content {
			if inner = follow(inner); !seen[inner] {
				all, seen[inner] = append(all, inner), true
			}
		}
	}
	return all
}

func scalarText(n *yaml.Node) (string, error) {
	if n.Kind != yaml.ScalarNode {
		return "", errors.New("must be a single value; put quotes around one that starts with { or [")
	}
	return n.Value, checkUnquoted(n)
}

// items returns the items of a list, or else n as the only item.
func items(n *yaml.Node) []*yaml.Node {
	if n.Kind != yaml.SequenceNode {
		return []*yaml.Node{n}
	}
	var all []*yaml.Node
	for _, item := range n.Content {
		if item = follow(item); !isNull(item) || item.Anchor != "" {
			all = append(all, item)
		}
	}
	return all
}

// A member is one key of a mapping, with its value.
type member struct {
	name       string
	key, value *yaml.Node
	repeats    int // the line of an earlier key that means the same, if any
}

// members returns a mapping's own keys, then those that it merges in with <<
// and does not set itself. Keys are the same if normal makes them equal.
func members(n *yaml.Node, normal func(string) string) ([]member, error) {
	type origin struct {
		mapping *yaml.Node
		line    int
	}
	var (
		all     []member
		seen    = map[string]origin{}
		visited = map[*yaml.Node]bool{}
		pending = []*yaml.Node{follow(n)}
	)
	for len(pending) > 0 {
		mapping := pending[0]
		pending = pending[1:]
		if visited[mapping] || isNull(mapping) || mapping.Kind == yaml.SequenceNode && len(mapping.Content) == 0 {
			continue
		}
		visited[mapping] = true
		if mapping.Kind != yaml.MappingNode {
			return nil, fmt.Errorf("must be made of \"key: value\" lines, but line %d is not", mapping.Line)
		}
		var merged []*yaml.Node
		for pair := range slices.Chunk(mapping.Content, 2) {
			m := member{name: strings.TrimSpace(follow(pair[0]).Value), key: pair[0], value: follow(pair[1])}
			if m.name == "<<" {
				merged = append(merged, items(m.value)...)
				continue
			}
			id := normal(m.name)
			switch first, ok := seen[id]; {
			case !ok:
				seen[id] = origin{mapping, m.key.Line}
			case first.mapping == mapping:
				m.repeats = first.line
			default:
				continue
			}
			all = append(all, m)
		}
		pending = slices.Insert(pending, 0, merged...)
	}
	return all, nil
}
