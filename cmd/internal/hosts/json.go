package hosts

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tailscale/hujson"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
)

// A jsonDocument is JSON with comments and trailing commas.
type jsonDocument struct {
	text  string
	root  hujson.Value
	blank bool // the text has no value; root is an empty object beyond its end
}

func parseJSON(text string) (document, error) {
	// hujson wants a newline after a last comment.
	root, err := hujson.Parse([]byte(text + "\n"))
	blank := err != nil && root.StartOffset > len(text)
	if blank {
		root.Value = &hujson.Object{}
	} else if err != nil {
		return nil, jsonError(text, err)
	}
	if root.Value.Kind() != '{' {
		return nil, &fileError{
			Line:    lineNumber(text, root.StartOffset),
			Problem: "the file is not a JSON object", Remedy: "put its settings between { and }",
		}
	}
	return &jsonDocument{text: text, root: root, blank: blank}, nil
}

func jsonError(text string, err error) error {
	var line int
	_, _ = fmt.Sscanf(err.Error(), "hujson: line %d", &line) // the line is optional
	problem := errors.Unwrap(err).Error()
	if strings.HasPrefix(problem, "invalid literal") {
		// hujson quotes the value, which may be a secret.
		problem = `a value lacks its double quotes, or has a \ that should be \\`
	}
	return syntaxError("JSON", text, min(line, lineNumber(text, len(text))), problem)
}

func (d *jsonDocument) source() string { return d.text }

func (d *jsonDocument) tree() map[string]any { return decodeObject(d.root.Value.(*hujson.Object)) }

func decodeObject(obj *hujson.Object) map[string]any {
	m := make(map[string]any, len(obj.Members))
	for _, member := range obj.Members {
		key := literalText(member.Name)
		if _, seen := m[key]; seen {
			m[key] = duplicate{}
		} else {
			m[key] = decodeJSON(member.Value)
		}
	}
	return m
}

// decodeJSON gives numbers and booleans as the text they are written in.
func decodeJSON(v hujson.Value) any {
	switch inner := v.Value.(type) {
	case *hujson.Object:
		return decodeObject(inner)
	case *hujson.Array:
		list := make([]any, len(inner.Elements))
		for i, element := range inner.Elements {
			list[i] = decodeJSON(element)
		}
		return list
	}
	if v.Value.Kind() == 'n' {
		return nil
	}
	return literalText(v)
}

func literalText(v hujson.Value) string {
	literal, _ := v.Value.(hujson.Literal)
	if literal.Kind() == '"' && bytes.IndexByte(literal, '\\') < 0 {
		return string(literal[1 : len(literal)-1]) // spares a large file the decoder
	}
	return literal.String()
}

// member returns the object that v is, and the index of its last member named
// key or else -1.
func member(v *hujson.Value, key string) (*hujson.Object, int) {
	obj, ok := v.Value.(*hujson.Object)
	if ok {
		for i, m := range slices.Backward(obj.Members) {
			if literalText(m.Name) == key {
				return obj, i
			}
		}
	}
	return obj, -1
}

// descend follows path as far as it exists, and returns the keys left over.
func (d *jsonDocument) descend(path keyPath) (*hujson.Value, keyPath) {
	v := &d.root
	for ; len(path) > 0; path = path[1:] {
		obj, i := member(v, path[0])
		if i < 0 {
			break
		}
		v = &obj.Members[i].Value
	}
	return v, path
}

func (d *jsonDocument) offset(path keyPath) int {
	v, _ := d.descend(path)
	return min(v.StartOffset, len(d.text))
}

func (d *jsonDocument) set(path keyPath, value any) string {
	style := d.style()
	if d.blank {
		text := d.text
		if text != "" && !strings.HasSuffix(text, "\n") {
			text += style.newline
		}
		return text + style.render(nest(path, value), "") + style.newline
	}
	v, rest := d.descend(path)
	if obj, ok := v.Value.(*hujson.Object); ok && len(rest) > 0 {
		return d.add(v, obj, field{rest[0], nest(rest[1:], value)}, style)
	}
	return span{v.StartOffset, v.EndOffset}.replace(d.text, style.render(nest(rest, value), indentAt(d.text, v.StartOffset)))
}

// add appends a member to obj, the value of v, after any comments in it.
func (d *jsonDocument) add(v *hujson.Value, obj *hujson.Object, f field, style jsonStyle) string {
	brace := v.EndOffset - 1
	at := skipBack(d.text, brace, whitespace)
	lineBreak := strings.IndexAny(d.text[at:brace], "\r\n")
	at += max(lineBreak, 0)
	outer := indentAt(d.text, v.StartOffset)
	indent := outer + style.indent

	if len(obj.Members) == 0 {
		added := style.lineBreak(indent) + style.renderField(f, indent)
		if lineBreak < 0 {
			added += style.lineBreak(outer)
		}
		return insert(d.text, at, added)
	}

	last := obj.Members[len(obj.Members)-1]
	ownLine := bytes.ContainsRune(last.Name.BeforeExtra, '\n')
	if ownLine {
		indent = indentAt(d.text, last.Name.StartOffset)
	}
	style.oneLine = !ownLine && lineBreak < 0
	added := style.separator(indent) + style.renderField(f, indent)
	if hasTrailingComma(obj) {
		return insert(d.text, at, added+",")
	}
	return insert(insert(d.text, at, added), last.Value.EndOffset, ",")
}

// hasTrailingComma relies on hujson's rule that the last value has a non-nil
// AfterExtra only if a comma follows.
func hasTrailingComma(obj *hujson.Object) bool {
	return len(obj.Members) > 0 && obj.Members[len(obj.Members)-1].Value.AfterExtra != nil
}

func (d *jsonDocument) remove(path keyPath) string {
	v, rest := d.descend(path[:len(path)-1])
	obj, i := member(v, path[len(path)-1])
	if len(rest) > 0 || i < 0 {
		return d.text
	}
	dropComma := func(text string, m hujson.ObjectMember) string {
		at := m.Value.EndOffset + len(m.Value.AfterExtra)
		return span{at, at + 1}.replace(text, "")
	}
	m, text := obj.Members[i], d.text
	commaFollows := i < len(obj.Members)-1 || hasTrailingComma(obj)
	if commaFollows {
		text = dropComma(text, m)
	}
	text = withPadding(text, m, i == 0).replace(text, "")
	if !commaFollows && i > 0 {
		text = dropComma(text, obj.Members[i-1])
	}
	if end := skip(text, v.StartOffset+1, whitespace); text[end] == '}' {
		text = span{v.StartOffset + 1, end}.replace(text, "")
	}
	return text
}

// withPadding returns the span of a member with the whitespace that is its own.
func withPadding(text string, m hujson.ObjectMember, first bool) span {
	start, end := m.Name.StartOffset, m.Value.EndOffset
	before, after := skipBack(text, start, blanks), skip(text, end, blanks)
	startsLine := text[before-1] == '\n'
	endsLine := text[after] == '\r' || text[after] == '\n'
	// A closing brace may move up a line, but not into a comment.
	endsObject := text[after] == '}' && !endsInLineComment(string(m.Name.BeforeExtra))
	switch {
	case startsLine && (endsLine || endsObject):
		return span{len(trimNewline(text[:before])), end}
	case startsLine || first:
		return span{start, after}
	default:
		return span{before, end}
	}
}

var jsonComment = lazy.Regexp(`(?s)/\*.*?\*/|//[^\n]*\n[ \t]*`)

// endsInLineComment reports whether the last line break in extra, which holds
// only whitespace and comments, ends a comment.
func endsInLineComment(extra string) bool {
	comments := jsonComment().FindAllString(extra, -1)
	if len(comments) == 0 {
		return false
	}
	last := comments[len(comments)-1]
	return strings.HasPrefix(last, "//") && strings.HasSuffix(extra, last)
}

func (d *jsonDocument) pieces() []piece {
	var all []piece
	comments := func(extra hujson.Extra, end int) {
		if bytes.ContainsRune(extra, '/') {
			all = append(all, piece{span: span{end - len(extra), min(end, len(d.text))}, comment: true})
		}
	}
	around := func(v hujson.Value) {
		comments(v.BeforeExtra, v.StartOffset)
		comments(v.AfterExtra, v.EndOffset+len(v.AfterExtra))
	}
	var walk func(v hujson.Value, path keyPath, previous string)
	walk = func(v hujson.Value, path keyPath, previous string) {
		around(v)
		switch inner := v.Value.(type) {
		case *hujson.Object:
			for _, m := range inner.Members {
				around(m.Name)
				walk(m.Value, path.child(literalText(m.Name)), "")
			}
			comments(inner.AfterExtra, v.EndOffset-1)
		case *hujson.Array:
			for _, element := range inner.Elements {
				walk(element, path, previous)
				previous = literalText(element)
			}
			comments(inner.AfterExtra, v.EndOffset-1)
		default:
			all = append(all, piece{span: span{v.StartOffset, v.EndOffset}, path: path, value: literalText(v), previous: previous})
		}
	}
	walk(d.root, nil, "")
	return all
}
