package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
	"github.com/mcpobo/mcpobo/cmd/internal/shellwords"
)

// A Form says where a [Secret] comes from.
type Form string

// The forms. The zero Secret has none.
const (
	FormLiteral  Form = "literal"
	FormEnv      Form = "env" // text with at least one ${VAR}
	FormFile     Form = "file"
	FormCommand  Form = "cmd"
	FormKeychain Form = "keychain"
)

const redacted = "[redacted]"

// A Secret is a sensitive value, or a reference to one. It prints as
// [redacted] with fmt, slog and JSON; only [Secret.Resolve] gives it up.
type Secret struct {
	form Form
	text *string // a pointer, since fmt ignores the methods of an unexported field
	dir  string  // where relative paths start; empty for the working folder
}

// ParseSecret parses a literal, ${VAR}, file:PATH, cmd:COMMAND, keychain:NAME
// or literal:TEXT. Relative paths start at the working folder.
func ParseSecret(ref string) (Secret, error) {
	s, err := parseSecret(ref, "")
	if err != nil {
		return Secret{}, errorf("the secret %v", err)
	}
	return s, nil
}

// LiteralSecret returns the secret whose value is exactly value, whatever it looks like.
func LiteralSecret(value string) Secret { return textSecret(escapeVariables(value)) }

// KeychainSecret returns the secret keychain:name.
func KeychainSecret(name string) Secret { return Secret{form: FormKeychain, text: &name} }

// textSecret returns the secret for text in which only ${VAR} is special.
func textSecret(text string) Secret {
	switch {
	case text == "":
		return Secret{}
	case len(variablesIn(text)) > 0:
		return Secret{form: FormEnv, text: &text}
	}
	return Secret{form: FormLiteral, text: &text}
}

// cutForm splits a reference at its prefix, if it has one.
func cutForm(ref string) (form Form, rest string, ok bool) {
	prefix, rest, found := strings.Cut(ref, ":")
	form = Form(strings.ToLower(prefix))
	return form, rest, found && slices.Contains([]Form{FormLiteral, FormFile, FormCommand, FormKeychain}, form)
}

func parseSecret(ref, dir string) (Secret, error) {
	form, rest, ok := cutForm(strings.TrimLeft(ref, " \t"))
	if !ok {
		return textSecret(strings.TrimSpace(ref)), nil
	}
	if form == FormLiteral {
		return textSecret(rest), nil
	}
	rest = strings.TrimSpace(rest)
	if rest == "" {
		return Secret{}, fmt.Errorf("has nothing after %s:; complete the reference", form)
	}
	switch form {
	case FormKeychain:
		if err := CheckName(rest); err != nil {
			return Secret{}, errors.New("needs a name after keychain: " + nameRule)
		}
	case FormCommand:
		if _, err := splitCommand(rest); err != nil {
			return Secret{}, err
		}
	}
	return Secret{form: form, text: &rest, dir: dir}, nil
}

// keyMaterial matches a key or certificate itself: PEM, a JWK, or either DER or PEM in base64.
var keyMaterial = lazy.Regexp(`-----|^\{|^(?:M|LS0t)[A-Za-z0-9+/]{40}`)

// parsePEMSecret is parseSecret for a key or certificate, where other text is a path.
func parsePEMSecret(ref, dir string) (Secret, error) {
	if text := strings.TrimSpace(ref); isBarePath(text) {
		ref = "file:" + text
	}
	return parseSecret(ref, dir)
}

func isBarePath(ref string) bool {
	_, _, prefixed := cutForm(ref)
	return !prefixed && variable().FindString(ref) != ref && !keyMaterial().MatchString(ref)
}

// reference returns the text that parses back to s, in any folder. It reveals a literal.
func (s Secret) reference() string {
	text := s.body()
	switch s.form {
	case FormFile:
		return "file:" + s.anchored(text)
	case FormCommand:
		if args, err := splitCommand(text); err == nil && isPath(args[0]) && s.anchored(args[0]) != args[0] {
			args[0] = s.anchored(args[0])
			text = shellwords.Join(args)
		}
		return "cmd:" + text
	case FormKeychain:
		return "keychain:" + text
	}
	if _, _, prefixed := cutForm(text); prefixed || text != strings.TrimSpace(text) {
		return "literal:" + text
	}
	return text
}

// pemReference is reference for a key that parsePEMSecret reads.
func (s Secret) pemReference() string {
	ref := s.reference()
	if isBarePath(ref) {
		return "literal:" + ref
	}
	return ref
}

// anchored makes a relative path absolute. It leaves ~ and ${VAR} to be expanded on use.
func (s Secret) anchored(path string) string {
	if _, tilde := cutTilde(path); tilde || strings.HasPrefix(path, "${") || filepath.IsAbs(path) {
		return path
	}
	if abs, err := absolute(path, s.dir); err == nil {
		return abs
	}
	return path
}

func (s Secret) body() string {
	if s.text == nil {
		return ""
	}
	return *s.text
}

// IsZero reports whether the secret was not set.
func (s Secret) IsZero() bool { return s.form == "" }

// Form returns where the secret comes from.
func (s Secret) Form() Form { return s.form }

// Variables returns the names of the environment variables that the secret uses.
func (s Secret) Variables() []string { return variablesIn(s.body()) }

// KeychainName returns the NAME of keychain:NAME, or "" for any other form.
func (s Secret) KeychainName() string {
	if s.form != FormKeychain {
		return ""
	}
	return s.body()
}

// Equal reports whether two secrets are the same literal or the same reference.
func (s Secret) Equal(other Secret) bool { return s.reference() == other.reference() }

// String returns "[redacted]", or "" for the zero Secret.
func (s Secret) String() string {
	if s.IsZero() {
		return ""
	}
	return redacted
}

// Format implements [fmt.Formatter], so that every verb is redacted.
func (s Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, s.String()) }

// LogValue implements [slog.LogValuer].
func (s Secret) LogValue() slog.Value { return slog.StringValue(s.String()) }

// MarshalJSON implements [json.Marshaler].
func (s Secret) MarshalJSON() ([]byte, error) { return json.Marshal(s.String()) }
