package hosts

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
	"github.com/mcpobo/mcpobo/cmd/internal/sensitive"
)

const mask = "***"

var (
	// harmlessVar matches the variables whose values help to judge an edit.
	harmlessVar = lazy.Regexp(`(?i)^(MCPOBO_(HOME|STORE)|\w+_PROXY|(WAYLAND_)?DISPLAY|DBUS_SESSION_BUS_ADDRESS|XDG_\w+|` +
		`XAUTHORITY|SSL_CERT_(FILE|DIR)|NODE_EXTRA_CA_CERTS|BROWSER|HOME|PATH|(LOCAL)?APPDATA)$`)
	// onlyReference matches a value that names a secret instead of holding it.
	onlyReference = lazy.Regexp(`^\s*((?i:bearer|basic|token) )?(\$\{(env:|input:)?[\w.-]+\}|\$[A-Z_][A-Z0-9_]*)?$`)
	// labelled matches "Name: value", "NAME=value" and "--flag=value".
	labelled     = lazy.Regexp(`(?s)^([\w-]+[:=]\s*)(.*)$`)
	userInfo     = lazy.Regexp(`(://)[^/\s]+@|(://)[^/\s:]+:\S*@|^[^/\s:]+:[^/\s]\S*@`)
	queryValue   = lazy.Regexp(`([?&][^=&\s]+=)[^&\s]+`)
	quotedValue  = lazy.Regexp(`[:=]\s*["'\[]|^\W*["']`)
	commentStart = lazy.Regexp(`^[\s/*#]*`)
)

// masked returns the document's text with possible secrets hidden.
func masked(doc document) string {
	text, pieces := doc.source(), doc.pieces()
	slices.SortFunc(pieces, func(a, b piece) int { return cmp.Compare(a.start, b.start) })
	var out strings.Builder
	done := 0
	for _, p := range pieces {
		shown := text[p.start:p.end]
		if p.comment {
			shown = maskComment(shown)
		} else if value := maskValue(p); value != p.value {
			shown = renderTOML(value) // reads as a string in JSON too
		}
		out.WriteString(text[done:p.start])
		out.WriteString(shown)
		done = p.end
	}
	return out.String() + text[done:]
}

func maskValue(p piece) string {
	key := p.path[len(p.path)-1]
	inTable := func(suffix string) bool {
		return slices.ContainsFunc(p.path[:len(p.path)-1], func(k string) bool { return k == suffix || strings.HasSuffix(k, "_"+suffix) })
	}
	switch {
	case key == "env_vars" || slices.Contains([]string{"true", "false", "null"}, p.value):
		return p.value
	case inTable("env") && harmlessVar().MatchString(key):
		return maskURL(p.value)
	case inTable("env") || inTable("headers") || sensitive.Name(key):
		return maskWhole(p.value)
	case key == "args" || key == "command":
		return maskArgument(p.previous, p.value)
	default:
		return maskTokens(p.value)
	}
}

func maskWhole(value string) string {
	if onlyReference().MatchString(value) {
		return value
	}
	return mask
}

func maskArgument(previous, arg string) string {
	parts := labelled().FindStringSubmatch(arg)
	switch {
	case parts != nil && slices.Contains([]string{"--header", "-H", "--env", "-e"}, previous):
		return parts[1] + maskWhole(parts[2])
	case strings.HasPrefix(previous, "-") && sensitive.Name(previous) && !strings.HasPrefix(arg, "--"):
		return maskWhole(arg)
	case parts != nil && sensitive.Name(parts[1]):
		return parts[1] + maskWhole(parts[2])
	}
	// A whole command line in one string: hide all that follows a doubtful word.
	if strings.Contains(arg, " ") {
		if end := sensitive.NameEnd(arg); end >= 0 {
			return maskTokens(arg[:end]) + mask
		}
	}
	return maskTokens(arg)
}

func maskURL(s string) string {
	if strings.Contains(s, "@") {
		s = userInfo().ReplaceAllString(s, "${1}${2}"+mask+"@")
	}
	if strings.Contains(s, "?") {
		s = queryValue().ReplaceAllString(s, "${1}"+mask)
	}
	return s
}

// maskTokens hides credentials in URLs, and keys anywhere but in a file's path.
func maskTokens(s string) string {
	if strings.HasPrefix(s, "/") || strings.Contains(s, `:\`) {
		return s
	}
	return sensitive.ReplaceKeys(maskURL(s), func(string) string { return mask })
}

// maskComment hides the lines of a comment that look like disabled settings.
func maskComment(comment string) string {
	var out strings.Builder
	for line := range strings.Lines(comment) {
		start := commentStart().FindString(line)
		body := strings.TrimRight(line[len(start):], whitespace+"*/")
		shown := maskTokens(body)
		if quotedValue().MatchString(body) || sensitive.Name(body) && strings.ContainsAny(body, ":=") {
			shown = mask
		}
		out.WriteString(start + shown + line[len(start)+len(body):])
	}
	return out.String()
}
