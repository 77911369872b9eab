package config

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/mcpobo/mcpobo/cmd/internal/spelling"
)

// A yamlEditor splices text at the positions that the parser reports.
// Encoding the tree again would lose blank lines, quoting and alignment.
type yamlEditor struct {
	root  *yaml.Node // nil for an empty file
	lines []string
	eol   string
}

func (y yamlEditor) add(section, name string, s *Settings) (string, error) {
	entry, err := entryNode(s)
	if err != nil {
		return "", err
	}
	item := mappingOf(name, entry)
	key, value := y.section(section)
	switch {
	case y.root == nil:
		y.lines = append(y.terminated(), fmt.Sprintf("version: %d%s", version, y.eol))
		return y.insertBlock(len(y.lines), mappingOf(section, item), 0, 2)
	case key == nil && isFlow(y.root):
		return y.insertFlow(y.root, mappingOf(section, item))
	case key == nil:
		end := len(y.lines)
		if i := slices.IndexFunc(y.lines[y.root.Line:], isDocumentMark); i >= 0 {
			end = y.root.Line + i
		}
		return y.insertBlock(end, mappingOf(section, item), y.root.Content[0].Column-1, 2)
	case isFlow(y.root) && value.Kind != yaml.MappingNode:
		// The entries take the place of a null or [].
		text, at := y.locate(key)
		head := regexp.MustCompile(`(?i)^[^:]*:\s*(?:\[\s*\]|~|null)?`).FindString(text[at:])
		item.Style = yaml.FlowStyle
		entries, err := encodeYAML(item, 2)
		return text[:at] + key.Value + ": " + strings.TrimSpace(entries) + text[at+len(head):], err
	case isFlow(y.root) || isFlow(value) && len(value.Content) > 0:
		return y.insertFlow(value, item)
	case len(value.Content) == 0:
		// The entries take the place of a {}, [], ~ or null.
		line := &y.lines[value.Line-1]
		*line = regexp.MustCompile(`(?i)^([^#]*?)\s*(?:\{\s*\}|\[\s*\]|~|null)`).ReplaceAllString(*line, "$1")
		return y.insertBlock(y.blockEnd(key), item, key.Column+1, 2)
	}
	indent := value.Content[0].Column - 1
	return y.insertBlock(y.blockEnd(key), item, indent, indent-(key.Column-1))
}

func (y yamlEditor) remove(section string, e *entry) (string, error) {
	if _, value := y.section(section); value != nil && isFlow(value) {
		text, start := y.locate(e.key)
		return text[:start] + text[start+flowMemberLen(text[start:]):], nil
	}
	return strings.Join(slices.Delete(y.lines, e.key.Line-1, y.blockEnd(e.key)), ""), nil
}

// section returns a top-level key and its value, or nils.
func (y yamlEditor) section(name string) (key, value *yaml.Node) {
	if y.root == nil {
		return nil, nil
	}
	for pair := range slices.Chunk(y.root.Content, 2) {
		if spelling.Fold(pair[0].Value) == name {
			return pair[0], follow(pair[1])
		}
	}
	return nil, nil
}

// blockEnd returns the number of the last line that is indented under key.
func (y yamlEditor) blockEnd(key *yaml.Node) int {
	end := key.Line
	for i := key.Line; i < len(y.lines); i++ {
		line := y.lines[i]
		switch content := strings.TrimSpace(line); {
		case content == "":
		case len(line)-len(strings.TrimLeft(line, " \t")) >= key.Column, content[0] == '}', content[0] == ']':
			end = i + 1
		case content[0] != '#':
			return end
		}
	}
	return end
}

// terminated returns the lines with an end on the last one.
func (y yamlEditor) terminated() []string {
	if last := len(y.lines) - 1; last >= 0 && !strings.ContainsAny(y.lines[last], "\r\n") {
		y.lines[last] += y.eol
	}
	return y.lines
}

// insertBlock puts n after the given number of lines, at an indentation that grows by step.
func (y yamlEditor) insertBlock(after int, n *yaml.Node, indent, step int) (string, error) {
	text, err := encodeYAML(n, step)
	if err != nil {
		return "", err
	}
	var block []string
	for line := range strings.Lines(text) {
		block = append(block, strings.Repeat(" ", indent)+strings.TrimSuffix(line, "\n")+y.eol)
	}
	if after == len(y.lines) {
		y.lines = y.terminated()
	}
	return strings.Join(slices.Insert(y.lines, after, block...), ""), nil
}

// insertFlow makes the one member of n the first in a mapping that is written in braces.
func (y yamlEditor) insertFlow(mapping, n *yaml.Node) (string, error) {
	n.Style = yaml.FlowStyle
	member, err := encodeYAML(n, 2)
	if err != nil {
		return "", err
	}
	member = strings.TrimSuffix(strings.TrimPrefix(member, "{"), "}\n")
	if len(mapping.Content) > 0 {
		member += ", "
	}
	text, at := y.locate(mapping)
	at += strings.IndexByte(text[at:], '{') + 1
	return text[:at] + member + text[at:], nil
}

// locate returns the whole text, and the offset at which n starts.
func (y yamlEditor) locate(n *yaml.Node) (text string, offset int) {
	line := []rune(y.lines[n.Line-1])
	before := strings.Join(y.lines[:n.Line-1], "") + string(line[:min(n.Column-1, len(line))])
	return strings.Join(y.lines, ""), len(before)
}

// flowMemberLen measures the member that text starts with, up to its comma or the closing brace.
func flowMemberLen(text string) int {
	token := regexp.MustCompile(`(?:^|\B)(?:"(?:[^"\\]|\\.)*"|'[^']*')|\s#.*|[][{},]`)
	depth := 0
	for _, at := range token.FindAllStringIndex(text, -1) {
		switch t := text[at[0]:at[1]]; {
		case t == "," && depth == 0:
			return at[1]
		case t == "}" && depth == 0:
			return at[0]
		case t == "{" || t == "[":
			depth++
		case t == "}" || t == "]":
			depth--
		}
	}
	return 0
}

func isFlow(n *yaml.Node) bool { return n.Style&yaml.FlowStyle != 0 }

func isDocumentMark(line string) bool {
	return strings.HasPrefix(line, "---") || strings.HasPrefix(line, "...")
}

func mappingOf(name string, value *yaml.Node) *yaml.Node {
	return &yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{stringNode(name), value}}
}

// entryNode returns the keys that are set, in the order of the fields.
func entryNode(s *Settings) (*yaml.Node, error) {
	entry := &yaml.Node{Kind: yaml.MappingNode}
	for _, k := range keys() {
		if !k.isSet(s) {
			continue
		}
		value, err := k.node(s)
		if err != nil {
			return nil, fmt.Errorf("encoding %s: %w", k.name, err)
		}
		if value.Kind == yaml.SequenceNode {
			value.Style = yaml.FlowStyle
		}
		entry.Content = append(entry.Content, stringNode(k.name), value)
	}
	return entry, nil
}

func encodeYAML(n *yaml.Node, indent int) (string, error) {
	var text strings.Builder
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(max(indent, 2))
	if err := encoder.Encode(n); err != nil {
		return "", fmt.Errorf("encoding the entry: %w", err)
	}
	err := encoder.Close()
	return text.String(), err
}
