package config

import (
	"fmt"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/spelling"
)

// An Error is a mistake in the config file, the command line or the
// environment, which only the user can mend. It never quotes a secret.
type Error struct {
	File    string // empty unless the mistake is in a file
	Line    int    // zero if unknown
	Message string // the cause, then the remedy
	Err     error  // the underlying error, if any
}

func (e *Error) Error() string {
	switch {
	case e.File == "":
		return e.Message
	case e.Line == 0:
		return e.File + ": " + e.Message
	}
	return fmt.Sprintf("%s:%d: %s", e.File, e.Line, e.Message)
}

func (e *Error) Unwrap() error { return e.Err }

func errorf(format string, args ...any) error { return errorAt("", 0, format, args...) }

func errorAt(file string, line int, format string, args ...any) error {
	return &Error{File: file, Line: line, Message: fmt.Sprintf(format, args...)}
}

// either lists words as "a, b or c".
func either(words []string) string {
	last := len(words) - 1
	if last == 0 {
		return words[0]
	}
	return strings.Join(words[:last], ", ") + " or " + words[last]
}

// closest returns the candidate that typed is probably a slip for, or "".
func closest(typed string, candidates []string) string {
	typed = fold(typed)
	best, limit := "", min(1+len(typed)/4, 3)
	for _, candidate := range candidates {
		folded := fold(candidate)
		if max(len(typed)-len(folded), len(folded)-len(typed)) > limit {
			continue
		}
		if d := spelling.Distance(typed, folded); d <= limit {
			best, limit = candidate, d-1
		}
	}
	return best
}
