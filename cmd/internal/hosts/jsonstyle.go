package hosts

import (
	"strings"

	"github.com/tailscale/hujson"
)

// A jsonStyle is the layout of a file, for new values to follow.
type jsonStyle struct {
	newline       string
	indent        string // one level
	space         string // after a colon, and after a comma within a line
	oneLine       bool
	trailingComma bool
}

// style takes the layout from the top-level object.
func (d *jsonDocument) style() jsonStyle {
	s := jsonStyle{newline: newline(d.text), indent: "  ", space: " "}
	obj := d.root.Value.(*hujson.Object)
	if len(obj.Members) == 0 {
		return s
	}
	first := obj.Members[0]
	if len(first.Value.BeforeExtra) == 0 {
		s.space = ""
	}
	if lineStart(d.text, first.Name.StartOffset) > d.root.StartOffset {
		s.indent = strings.TrimPrefix(indentAt(d.text, first.Name.StartOffset), indentAt(d.text, d.root.StartOffset))
	}
	s.oneLine = !strings.Contains(d.text[d.root.StartOffset:d.root.EndOffset], "\n")
	s.trailingComma = hasTrailingComma(obj)
	return s
}

// lineBreak returns the text just inside the braces of an object.
func (s jsonStyle) lineBreak(indent string) string {
	if s.oneLine {
		return ""
	}
	return s.newline + indent
}

// separator returns the text between a comma and the next member.
func (s jsonStyle) separator(indent string) string {
	if s.oneLine {
		return s.space
	}
	return s.newline + indent
}

func (s jsonStyle) renderField(f field, indent string) string {
	return s.render(f.key, indent) + ":" + s.space + s.render(f.value, indent)
}

// render writes a value that starts on a line with the given indentation.
func (s jsonStyle) render(value any, indent string) string {
	var parts []string
	switch value := value.(type) {
	case table:
		inner := indent + s.indent
		for _, f := range value {
			parts = append(parts, s.renderField(f, inner))
		}
		body := strings.Join(parts, ","+s.separator(inner))
		if s.trailingComma && !s.oneLine {
			body += ","
		}
		return "{" + s.lineBreak(inner) + body + s.lineBreak(indent) + "}"
	case []string:
		for _, element := range value {
			parts = append(parts, s.render(element, indent))
		}
		return "[" + strings.Join(parts, ","+s.space) + "]"
	default:
		return string(hujson.String(value.(string)))
	}
}
