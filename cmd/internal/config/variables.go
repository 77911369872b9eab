package config

import (
	"os"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
)

// variable matches ${VAR}, the ${env:VAR} of some hosts, and the escape $${VAR}.
var variable = lazy.Regexp(`\$(\$*)\{(?:env:)?([A-Za-z_][\w.-]*)\}`)

func variablesIn(text string) []string {
	if !strings.Contains(text, "${") {
		return nil // and the expression need not be compiled
	}
	var names []string
	for _, m := range variable().FindAllStringSubmatch(text, -1) {
		if m[1] == "" {
			names = append(names, m[2])
		}
	}
	return names
}

// expand replaces each ${VAR} in text. What a variable holds is never expanded again.
func expand(text string) (string, error) {
	var err error
	expanded := variable().ReplaceAllStringFunc(text, func(match string) string {
		if strings.HasPrefix(match, "$$") {
			return match[1:]
		}
		name := variable().FindStringSubmatch(match)[2]
		value := os.Getenv(name)
		if value == "" && err == nil {
			err = &Error{
				Message: "the environment variable " + name + " is not set; set it, in the host's entry for this server if a host starts mcpobo",
				Err:     ErrSecretMissing,
			}
		}
		return value
	})
	if err != nil {
		return "", err
	}
	return expanded, nil
}

// escapeVariables returns the text that expands to text.
func escapeVariables(text string) string { return variable().ReplaceAllString(text, "$$$0") }

// unescapeVariables expands text that has no variables.
func unescapeVariables(text string) string {
	return variable().ReplaceAllStringFunc(text, func(match string) string { return match[1:] })
}
