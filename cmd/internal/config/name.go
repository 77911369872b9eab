package config

import "strings"

const nameRule = "use up to 128 letters, digits, dots, dashes and underscores, starting with a letter or digit"

// CheckName returns an error unless name can name a new server, identity or keychain secret.
func CheckName(name string) error {
	if name == "" || len(name) > 128 || strings.Map(nameRune, name) != name || strings.ContainsAny(name[:1], "._-") {
		return errorf("that is not a valid name; %s", nameRule)
	}
	return nil
}

// nameRune returns r if a name may have it, or else a dash.
func nameRune(r rune) rune {
	if 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || r == '.' || r == '_' {
		return r
	}
	return '-'
}
