package hosts

import (
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
)

// An expansion is the syntax by which a host's file refers to a variable.
type expansion int

const (
	expandsNothing   expansion = iota
	expandsBraces              // ${NAME} and ${NAME:-default}
	expandsDollar              // those, and $NAME
	expandsEnvPrefix           // ${env:NAME}, ${userHome} and ${workspaceFolder}
)

// reference captures the prefix, name and default inside braces, or a bare name.
var reference = lazy.Regexp(`\$\{(env:)?([A-Za-z_]\w*)(:-[^}]*)?\}|\$([A-Za-z_]\w*)`)

// shellLike reports whether x fills in a match of reference as a shell would.
func (x expansion) shellLike(match []string) bool {
	prefixed, bare := match[1] != "", match[4] != ""
	return !prefixed && (x == expandsDollar || x == expandsBraces && !bare)
}

// refer returns a reference to the named variable.
func (x expansion) refer(name string) string {
	if x == expandsEnvPrefix {
		return "${env:" + name + "}"
	}
	return "${" + name + "}"
}

// Expand returns s, a value from the host's file, as the host would pass it to
// a process. What the host would not expand stays as it is.
func (h Host) Expand(sys System, s string) string {
	return reference().ReplaceAllStringFunc(s, func(ref string) string {
		m := reference().FindStringSubmatch(ref)
		prefixed, name, fallback := m[1] != "", m[2]+m[4], m[3]
		value, set := sys.lookupEnv(name)
		switch {
		case h.expands == expandsEnvPrefix && prefixed:
			return value
		case h.expands == expandsEnvPrefix && ref == "${userHome}":
			return sys.Home
		case h.expands == expandsEnvPrefix && ref == "${workspaceFolder}":
			return sys.Dir
		case !h.expands.shellLike(m):
			return ref
		case set:
			return value
		case fallback != "":
			return strings.TrimPrefix(fallback, ":-")
		default:
			return ref
		}
	})
}

// editorReference also covers ${input:ID} and the like, which only the host can fill in.
var editorReference = lazy.Regexp(`\$\{(?:env:([A-Za-z_]\w*)|\w+:[^}]+|userHome|workspaceFolder)\}`)

// ReplaceReferences returns s, a value from the host's file, with each part that
// the host would fill in replaced. variable names the environment variable that
// ref stands for, and is empty if ref has a default or stands for something else.
func (h Host) ReplaceReferences(s string, replace func(ref, variable string) string) string {
	if h.expands == expandsEnvPrefix {
		return editorReference().ReplaceAllStringFunc(s, func(ref string) string {
			return replace(ref, editorReference().FindStringSubmatch(ref)[1])
		})
	}
	return reference().ReplaceAllStringFunc(s, func(ref string) string {
		m := reference().FindStringSubmatch(ref)
		switch {
		case !h.expands.shellLike(m):
			return ref
		case m[3] != "":
			return replace(ref, "")
		}
		return replace(ref, m[2]+m[4])
	})
}
