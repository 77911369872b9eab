// Package shellwords splits a command into words, with no shell. Single or double
// quotes keep a word together. A backslash is ordinary, so Windows paths need no escapes.
package shellwords

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// Split splits command at ASCII white space, as a shell does, and removes the quotes.
// A quote that is never closed is an ordinary character.
func Split(command string) []string {
	words, _ := SplitFunc(command, func(r rune) bool { return strings.ContainsRune(" \t\n\f\r", r) })
	return words
}

// SplitFunc is like [Split], but splits where isSpace says, and reports whether
// every quote was closed.
func SplitFunc(command string, isSpace func(rune) bool) (words []string, closed bool) {
	closed = true
	for rest := strings.TrimLeftFunc(command, isSpace); rest != ""; rest = strings.TrimLeftFunc(rest, isSpace) {
		var word strings.Builder
		for rest != "" {
			r, size := utf8.DecodeRuneInString(rest)
			if isSpace(r) {
				break
			}
			text, after := rest[:size], rest[size:]
			if r == '\'' || r == '"' {
				if quoted, beyond, ok := strings.Cut(after, text); ok {
					text, after = quoted, beyond
				} else {
					closed = false
				}
			}
			word.WriteString(text)
			rest = after
		}
		words = append(words, word.String())
	}
	return words, closed
}

// Join returns a command that splits into words, at any kind of white space.
func Join(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		if word == "" || strings.ContainsAny(word, `'"`) || strings.ContainsFunc(word, unicode.IsSpace) {
			word = "'" + strings.ReplaceAll(word, "'", `'"'"'`) + "'"
		}
		quoted[i] = word
	}
	return strings.Join(quoted, " ")
}
