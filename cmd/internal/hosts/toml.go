package hosts

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
	"github.com/tailscale/hujson"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
)

// A tomlDocument is TOML. It is edited by splicing, because decoding and
// encoding would lose the comments.
type tomlDocument struct {
	text       string
	statements []statement
	parts      []piece
}

// A statement is a table header or a key with its value.
type statement struct {
	span            // a header's keys; otherwise from the key to the end of the value
	path    keyPath // from the top of the document
	depth   int     // how many keys of path belong to the enclosing table
	header  bool
	value   int         // where the value starts
	inline  bool        // the value is an inline table
	members []statement // of that table
}

func parseTOML(text string) (document, error) {
	// The decoder also finds what the parser lets by, such as a repeated key.
	if err := toml.Unmarshal([]byte(text), new(map[string]any)); err != nil {
		var line int
		if decodeErr, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ = decodeErr.Position()
		}
		return nil, syntaxError("TOML", text, line, strings.TrimPrefix(err.Error(), "toml: "))
	}
	d := &tomlDocument{text: text}
	parser := unstable.Parser{KeepComments: true}
	parser.Reset([]byte(text))
	var current keyPath
	for parser.NextExpression() {
		for node := parser.Expression(); node != nil; node = node.Next() {
			switch node.Kind {
			case unstable.Table, unstable.ArrayTable:
				keys, where := keysOf(node)
				current = keys
				d.statements = append(d.statements, statement{span: where, path: keys, depth: len(keys), header: true})
			case unstable.KeyValue:
				d.statements = append(d.statements, d.scanPair(node, current))
			default:
				d.scanValue(node, current, "")
			}
		}
	}
	return d, parser.Error()
}

func spanOf(node *unstable.Node) span {
	return span{int(node.Raw.Offset), int(node.Raw.Offset + node.Raw.Length)}
}

func keysOf(node *unstable.Node) (keys keyPath, where span) {
	for it := node.Key(); it.Next(); {
		if keys == nil {
			where.start = spanOf(it.Node()).start
		}
		where.end = spanOf(it.Node()).end
		keys = append(keys, string(it.Node().Data))
	}
	return keys, where
}

func (d *tomlDocument) scanPair(node *unstable.Node, outer keyPath) statement {
	keys, where := keysOf(node)
	s := statement{
		span: spanOf(node), path: outer.child(keys...), depth: len(outer),
		value: skip(d.text, where.end, blanks+"="), inline: node.Value().Kind == unstable.InlineTable,
	}
	s.members = d.scanValue(node.Value(), s.path, "")
	return s
}

// scanValue records the pieces in a node, and returns an inline table's members.
func (d *tomlDocument) scanValue(node *unstable.Node, path keyPath, previous string) (members []statement) {
	if node.Kind != unstable.Array && node.Kind != unstable.InlineTable && node.Raw.Length > 0 {
		d.parts = append(d.parts, piece{
			span: spanOf(node), comment: node.Kind == unstable.Comment,
			path: path, value: string(node.Data), previous: previous,
		})
	}
	for it := node.Children(); it.Next(); {
		child := it.Node()
		if child.Kind == unstable.KeyValue {
			members = append(members, d.scanPair(child, path))
			continue
		}
		d.scanValue(child, path, previous)
		if child.Kind != unstable.Comment {
			previous = string(child.Data)
		}
	}
	return members
}

func (d *tomlDocument) source() string { return d.text }

func (d *tomlDocument) pieces() []piece { return slices.Clone(d.parts) }

func (d *tomlDocument) tree() map[string]any {
	tree := make(map[string]any)
	_ = toml.Unmarshal([]byte(d.text), &tree) // parseTOML has decoded this text
	scalarsToText(tree)
	return tree
}

// scalarsToText makes a TOML tree like a JSON one, and comparable despite NaN.
func scalarsToText(value any) any {
	switch value := value.(type) {
	case map[string]any:
		for key, inner := range value {
			value[key] = scalarsToText(inner)
		}
	case []any:
		for i, inner := range value {
			value[i] = scalarsToText(inner)
		}
	default:
		return fmt.Sprint(value)
	}
	return value
}

// scope returns the statements among which path belongs, and the innermost
// inline table above it, if there is one.
func (d *tomlDocument) scope(path keyPath) (list []statement, inline *statement) {
	for list = d.statements; ; list = inline.members {
		i := slices.IndexFunc(list, func(s statement) bool {
			return s.inline && len(s.path) < len(path) && path.within(s.path)
		})
		if i < 0 {
			return list, inline
		}
		inline = &list[i]
	}
}

func (d *tomlDocument) offset(path keyPath) int {
	list, _ := d.scope(path)
	for _, s := range list {
		if s.path.within(path) {
			return s.start
		}
	}
	return 0
}

func (d *tomlDocument) set(path keyPath, value any) string {
	list, inline := d.scope(path)
	for _, s := range list {
		if !s.header && slices.Equal(s.path, path) {
			return span{s.value, s.end}.replace(d.text, renderTOML(value))
		}
	}
	if inline != nil {
		pair := renderPair(path[len(inline.path):], value)
		if len(list) == 0 {
			return insert(d.text, inline.value+1, " "+pair+" ")
		}
		return insert(d.text, list[len(list)-1].end, ", "+pair)
	}
	parent := path[:len(path)-1]
	if fields, ok := value.(table); ok && len(parent) == 1 {
		return d.addTable(path, fields)
	}
	// Follow the last statement that gives the parent a key, or its header.
	for _, s := range slices.Backward(list) {
		if s.depth <= len(parent) && s.path.within(parent) {
			at := len(trimNewline(d.text[:lineEnd(d.text, s.end)]))
			return insert(d.text, at, newline(d.text)+indentAt(d.text, s.start)+renderPair(path[s.depth:], value))
		}
	}
	return d.addTable(parent, table{{path[len(parent)], value}})
}

// addTable appends a table, indented like the file's last one.
func (d *tomlDocument) addTable(path keyPath, fields table) string {
	var headerIndent, indent string
	for _, s := range d.statements {
		if s.header {
			headerIndent = indentAt(d.text, s.start)
		} else {
			indent = indentAt(d.text, s.start)
		}
	}
	nl := newline(d.text)
	lines := []string{headerIndent + "[" + renderKeys(path) + "]"}
	for _, f := range fields {
		lines = append(lines, indent+renderPair(keyPath{f.key}, f.value))
	}
	added := strings.Join(lines, nl)
	switch {
	case d.text == "":
		return added + nl
	case strings.HasSuffix(d.text, "\n"):
		return d.text + nl + added + nl
	default:
		return d.text + nl + nl + added
	}
}

// remove works from the end, so that the earlier offsets stay true.
func (d *tomlDocument) remove(path keyPath) string {
	list, inline := d.scope(path)
	text := d.text
	end := 0 // of the last statement seen in the current table
	for i, s := range slices.Backward(list) {
		end = max(end, s.end)
		switch {
		case !s.path.within(path):
		case inline != nil:
			text = removeMember(text, list[:i], s)
		case s.header:
			text = removeLines(text, span{s.start, end}, true)
		case s.depth < len(path): // otherwise it goes with its header
			text = removeLines(text, s.span, false)
		}
		if s.header {
			end = 0
		}
	}
	return text
}

// removeLines removes the lines that s touches. For a table it also removes
// the blank line that set it apart, unless the next table needs it.
func removeLines(text string, s span, isTable bool) string {
	before, after := text[:lineStart(text, s.start)], text[lineEnd(text, s.end):]
	if isTable {
		nextLine := after[:lineEnd(after, 0)]
		switch {
		case trimNewline(nextLine) != "":
		case before == "":
			after = after[len(nextLine):]
		case strings.HasSuffix(trimNewline(before), "\n"):
			before = trimNewline(before)
		}
	}
	if after == "" && !strings.HasSuffix(text, "\n") {
		return trimNewline(before)
	}
	return before + after
}

// removeMember removes s, with one comma, from an inline table.
func removeMember(text string, earlier []statement, s statement) string {
	if comma, ok := commaAfter(text, s.end); ok {
		text = span{comma, skip(text, comma+1, blanks)}.replace(text, "")
		return s.replace(text, "")
	}
	text = span{skipBack(text, s.start, blanks), s.end}.replace(text, "")
	if len(earlier) > 0 {
		comma, _ := commaAfter(text, earlier[len(earlier)-1].end)
		text = span{comma, comma + 1}.replace(text, "")
	}
	return text
}

func commaAfter(text string, at int) (int, bool) {
	for at = skip(text, at, whitespace); text[at] == '#'; {
		at = skip(text, lineEnd(text, at), whitespace)
	}
	return at, text[at] == ','
}

var bareKey = lazy.Regexp(`^[A-Za-z0-9_-]+$`)

func renderKeys(path keyPath) string {
	keys := slices.Clone(path)
	for i, key := range keys {
		if !bareKey().MatchString(key) {
			keys[i] = renderTOML(key)
		}
	}
	return strings.Join(keys, ".")
}

func renderPair(path keyPath, value any) string { return renderKeys(path) + " = " + renderTOML(value) }

func renderTOML(value any) string {
	var parts []string
	switch value := value.(type) {
	case table:
		for _, f := range value {
			parts = append(parts, renderPair(keyPath{f.key}, f.value))
		}
		return "{ " + strings.Join(parts, ", ") + " }"
	case []string:
		for _, element := range value {
			parts = append(parts, renderTOML(element))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	default:
		// A JSON string is a TOML string, except that TOML forbids a raw DEL.
		return strings.ReplaceAll(string(hujson.String(value.(string))), "\x7f", `\u007f`)
	}
}
