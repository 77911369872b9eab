package config

import (
	"fmt"
	"strconv"
	"strings"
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

// suggest returns a remedy: the name that was probably meant, if there is one.
func suggest(slip, otherwise string) string {
	if slip == "" {
		return otherwise
	}
	return fmt.Sprintf("did you mean %q?", slip)
}

// quote quotes a name, cut short if it is too long to be one.
func quote(name string) string {
	const limit = 100
	if len(name) > limit {
		name = name[:limit] + "..."
	}
	return strconv.Quote(name)
}
