// Package sensitive guesses whether a name or a value is a credential, where
// nothing says so. It errs towards yes, which costs only a hidden value or a
// keychain item.
package sensitive

import (
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
)

// Ellipsis starts what is shown in place of a secret.
const Ellipsis = "..."

// minKey is the length from which a value may be a key: that of 128 bits in base64.
const minKey = 24

var (
	// Headers and client-info are what mcp-remote's flags call the values that hold credentials.
	telling = lazy.Regexp(`(?i)auth|bearer|client-info|cookie|credential|header|jwt|key|pass(word|phrase)?|pwd|secret|session|` +
		`signature|token|((\b|_)(pat|sign)|sig)(\b|_)`)
	scheme = lazy.Regexp(`^(?i)(bearer|basic) `)
	run    = lazy.Regexp(`[\w+%~=-]+`)
	// words matches oauth-protected-resource, WAYLAND_DISPLAY= and Billing-v2.
	words = lazy.Regexp(`^(([A-Z]?[a-z]{0,16}|[A-Z]{1,16})\d{0,2}([_=-]|$))+$`)
)

// Name reports whether a header, variable, flag or parameter of that name is
// likely to hold a secret.
func Name(name string) bool { return NameEnd(name) >= 0 }

// NameEnd returns the index that follows the first word in text for which [Name]
// is true, or -1.
func NameEnd(text string) int {
	if at := telling().FindStringIndex(text); at != nil {
		return at[1]
	}
	return -1
}

// Value reports whether value holds a key, or is an HTTP credential with its scheme.
func Value(value string) bool { return scheme().MatchString(value) || len(keys(value)) > 0 }

// isKey reports whether a run of characters is long and does not read as words.
func isKey(run string) bool { return len(run) >= minKey && !words().MatchString(run) }

// keyIn returns the end of a run that is a key, or "". In name=KEY, the name is spared.
func keyIn(run string) string {
	if name, value, _ := strings.Cut(run, "="); isKey(value) && !isKey(name) {
		return value
	}
	if isKey(run) {
		return run
	}
	return ""
}

func keys(text string) (found []string) {
	ReplaceKeys(text, func(key string) string {
		found = append(found, key)
		return key
	})
	return found
}

// ReplaceKeys returns text with the result of replace in place of each key.
func ReplaceKeys(text string, replace func(key string) string) string {
	if len(text) < minKey {
		return text
	}
	return run().ReplaceAllStringFunc(text, func(run string) string {
		if key := keyIn(run); key != "" {
			return strings.TrimSuffix(run, key) + replace(key)
		}
		return run
	})
}

// Elide returns what to show in place of a secret. One that is too long to be
// guessed gets four digits of its hash, so that two of them can be told apart.
func Elide(secret string) string { return elide(secret, noSalt) }

func noSalt() []byte { return nil }

// elide is [Elide], but with a salt that readers lack, a short secret gets digits too.
func elide(secret string, salt func() []byte) string {
	var prefix []byte
	if len(secret) < minKey {
		if prefix = salt(); len(prefix) == 0 {
			return Ellipsis
		}
	}
	sum := sha256.Sum256([]byte(string(prefix) + secret))
	return fmt.Sprintf("%s%x", Ellipsis, sum[:2])
}
