package spelling

import "strings"

// PasteDamage names what a word processor or a web page did to a line that does
// not parse, which the parser's own message would not. The cause is empty if
// there is no sign of that.
func PasteDamage(line string) (cause, remedy string) {
	switch {
	case strings.HasPrefix(strings.TrimSpace(line), "```"):
		return "this line is a Markdown fence", "remove it"
	case strings.Contains(line, "\u00a0"):
		return "this line has a non-breaking space", "type a plain space in its place"
	case strings.ContainsAny(line, "“”„"):
		return "this line has curly quotes", "type straight ones in their place"
	}
	return "", ""
}
