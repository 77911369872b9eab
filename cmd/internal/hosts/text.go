package hosts

import (
	"strings"
)

// A span is a range of bytes in a document's text.
type span struct{ start, end int }

func (s span) replace(text, with string) string { return text[:s.start] + with + text[s.end:] }

func insert(text string, at int, s string) string { return span{at, at}.replace(text, s) }

const (
	blanks     = " \t"
	whitespace = " \t\r\n"
)

// newline returns the line ending that text uses first.
func newline(text string) string {
	if line, _, found := strings.Cut(text, "\n"); found && strings.HasSuffix(line, "\r") {
		return "\r\n"
	}
	return "\n"
}

func lineStart(text string, at int) int { return strings.LastIndexByte(text[:at], '\n') + 1 }

// lineEnd returns the offset just past the line that holds at.
func lineEnd(text string, at int) int {
	if i := strings.IndexByte(text[at:], '\n'); i >= 0 {
		return at + i + 1
	}
	return len(text)
}

func lineNumber(text string, at int) int { return 1 + strings.Count(text[:at], "\n") }

func indentAt(text string, at int) string {
	start := lineStart(text, at)
	return text[start:skip(text, start, blanks)]
}

// skip returns the first offset from at on whose byte is not in set.
func skip(text string, at int, set string) int {
	return len(text) - len(strings.TrimLeft(text[at:], set))
}

// skipBack returns the start of the run of bytes in set that ends at at.
func skipBack(text string, at int, set string) int { return len(strings.TrimRight(text[:at], set)) }

// trimNewline removes one line ending from the end of s.
func trimNewline(s string) string {
	if s, found := strings.CutSuffix(s, "\n"); found {
		return strings.TrimSuffix(s, "\r")
	}
	return s
}
