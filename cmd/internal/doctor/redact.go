package doctor

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
	"github.com/mcpobo/mcpobo/cmd/internal/sensitive"
)

const redacted = "[redacted]"

// A Redactor takes out of findings what it has been told is private, and what
// looks as if it were. The zero value is ready for use.
type Redactor struct {
	Home  string   // the user's home folder
	Users []string // the user's names on this machine

	secrets, private []string
	servers          []string // URLs, which may have keys in their paths
}

// Secret names a value that must never be shown.
func (r *Redactor) Secret(value string) {
	r.secrets = append(r.secrets, value)
	// A server may repeat a header's credential without its scheme.
	if words := strings.Fields(value); len(words) == 2 {
		r.secrets = append(r.secrets, words[1])
	}
}

// Private names values that only the user may see, such as who they are.
func (r *Redactor) Private(values ...string) { r.private = append(r.private, values...) }

var (
	jwt        = lazy.Regexp(`eyJ[\w-]+\.[\w-]+\.[\w-]*`)
	email      = lazy.Regexp(`[\pL\pN._%+'-]+(@|%40)[\pL\pN-]+(\.[\pL\pN-]+)+`)
	anyURL     = lazy.Regexp(`\w+://[^\s"']*[^\s"'.,;:)]`)
	queryValue = lazy.Regexp(`([?&][^=&]*=)[^&]+`)
	anyPath    = lazy.Regexp(`[/\\]\S*`)
	userFolder = lazy.Regexp(`(?i)([/\\](?:home|users)[/\\]+)(?:[^/\\:\n"]+([/\\])|[^/\\:\s"]+)`)
)

// ForUser returns c without secrets.
func (r *Redactor) ForUser(c Checkup) Checkup { return c.rewrite(r.hideSecrets) }

// ForAnyone returns c without secrets, and without what says who the user is.
func (r *Redactor) ForAnyone(c Checkup) Checkup {
	return c.rewrite(func(text string) string {
		text = anyURL().ReplaceAllStringFunc(r.hideSecrets(text), func(address string) string {
			// A query that is no secret may still say who the user is.
			return queryValue().ReplaceAllString(sensitive.URL(address), "${1}"+redacted)
		})
		if len(r.Home) > len(`C:\`) {
			text = regexp.MustCompile(regexp.QuoteMeta(r.Home)+`\b`).ReplaceAllString(text, "~")
		}
		text = userFolder().ReplaceAllString(text, "${1}"+redacted+"${2}")
		text = anyPath().ReplaceAllStringFunc(text, func(path string) string {
			for _, name := range r.Users {
				path = hideWord(path, name, `\PL`)
			}
			return path
		})
		return hide(email().ReplaceAllString(text, redacted), r.private)
	})
}

func (r *Redactor) hideSecrets(text string) string {
	for _, address := range r.servers {
		text = sensitive.ElideKeysOf(address, text)
	}
	return hide(jwt().ReplaceAllString(text, redacted), r.secrets)
}

// hide replaces each of the values, the longest first. A short one counts only
// as a word of its own, or a header such as "X-Version: 2" would garble all.
func hide(text string, values []string) string {
	const short = 8
	for _, value := range slices.SortedFunc(slices.Values(values), func(a, b string) int { return cmp.Compare(len(b), len(a)) }) {
		if len(value) >= short {
			text = strings.ReplaceAll(text, value, redacted)
		} else {
			text = hideWord(text, value, `[^\pL\pN.]|\.\B`)
		}
	}
	return text
}

// hideWord replaces word, in any letter case, where a border or an end of the text is on both sides.
func hideWord(text, word, border string) string {
	if word == "" {
		return text
	}
	pattern := regexp.MustCompile(`(^|` + border + `)(?i:` + regexp.QuoteMeta(strings.ToValidUTF8(word, "\uFFFD")) + `)($|` + border + `)`)
	// Twice, since two neighbours share the border between them.
	for range 2 {
		text = pattern.ReplaceAllString(text, "${1}"+redacted+"${2}")
	}
	return text
}

func (c Checkup) rewrite(change func(string) string) Checkup {
	c.Target, c.Steps = change(c.Target), slices.Clone(c.Steps)
	for i, step := range c.Steps {
		c.Steps[i].Detail, c.Steps[i].Remedy = change(step.Detail), change(step.Remedy)
	}
	return c
}
