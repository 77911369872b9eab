package oauth

import (
	"html"
	"net/url"
	"strings"
	"unicode"
)

const (
	maxText = 400 // characters kept of another party's text

	// Shorter values turn up in ordinary words, and masking them there would
	// garble the text and give the value away.
	minSecret = 6
	minRun    = 12 // likewise, for a part of a secret
)

// Text makes another party's words safe to show: one line of bounded length,
// with no control characters, and with the secrets masked should it echo them.
func Text(s string, secrets ...string) string {
	s = strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, Mask(s, secrets...))
	s = strings.Join(strings.Fields(s), " ")
	if runes := []rune(s); len(runes) > maxText {
		return string(runes[:maxText]) + "…"
	}
	return s
}

// Mask replaces each secret in s, whether plain or escaped for a URL, a page or JSON.
// For other spellings it replaces the long runs of letters and digits, which no
// escaping changes.
func Mask(s string, secrets ...string) string {
	for _, secret := range secrets {
		if len(secret) < minSecret {
			continue
		}
		for _, form := range []string{
			secret, url.QueryEscape(secret), url.PathEscape(secret), html.EscapeString(secret), strings.ReplaceAll(secret, "/", `\/`),
		} {
			s = strings.ReplaceAll(s, form, "[redacted]")
		}
		for run := range strings.FieldsFuncSeq(secret, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }) {
			if len(run) >= minRun {
				s = strings.ReplaceAll(s, run, "[redacted]")
			}
		}
	}
	return s
}

func isVisibleASCII(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' })
}
