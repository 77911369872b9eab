package config

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
)

// cutTilde reports whether path starts at the user's home, and returns the rest.
func cutTilde(path string) (rest string, ok bool) {
	rest, ok = strings.CutPrefix(path, "~")
	return rest, ok && (rest == "" || os.IsPathSeparator(rest[0]))
}

// absolute expands ~ and resolves a relative path against dir, or against the
// working folder if dir is empty.
func absolute(path, dir string) (string, error) {
	if rest, ok := cutTilde(path); ok {
		home, err := userHomeDir()
		if err != nil {
			return "", errors.New("starts with ~, but HOME is not set; write the full path")
		}
		return filepath.Join(home, rest), nil
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(dir, path)
	}
	return filepath.Abs(path)
}

// isPath reports whether a program is named by its path, and so is not looked for in PATH.
func isPath(program string) bool { return filepath.Base(program) != program }
