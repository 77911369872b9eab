package hosts

import (
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
)

// An inheritance reports whether a host passes one of its own variables to a
// server whose entry does not ask for it.
type inheritance func(sys System, name, value string) bool

func inheritsAll(System, string, string) bool { return true }

// inheritsBasics is the default of the MCP TypeScript SDK. It is also assumed
// of hosts that do not say, since an entry that works with it works with more.
func inheritsBasics(sys System, name, _ string) bool {
	return sys.listed(name, "HOME LOGNAME PATH SHELL TERM USER",
		"APPDATA HOMEDRIVE HOMEPATH LOCALAPPDATA PATH PROCESSOR_ARCHITECTURE PROGRAMFILES SYSTEMDRIVE SYSTEMROOT TEMP USERNAME USERPROFILE")
}

func inheritsForClaudeCode(sys System, name, value string) bool {
	return sys.getenv("CLAUDE_CODE_MCP_ALLOWLIST_ENV") != "1" || inheritsBasics(sys, name, value)
}

// inheritsForCodex lists what every version passes. Newer ones add a few.
func inheritsForCodex(sys System, name, _ string) bool {
	return sys.listed(name, "HOME LANG LC_ALL LOGNAME PATH SHELL TERM TMPDIR TZ USER __CF_USER_TEXT_ENCODING",
		"PATH PATHEXT TEMP TMP USERDOMAIN USERNAME USERPROFILE")
}

var (
	geminiSecretName  = lazy.Regexp(`(?i)TOKEN|SECRET|PASSW(OR)?D|KEY|AUTH|CREDENTIAL|CREDS|PRIVATE|CERT|^(AZURE_)?CLIENT_ID$|^AZURE_TENANT_ID$`)
	geminiSecretValue = lazy.Regexp(`-----BEGIN |://[^:\s]+:[^@\s]+@|eyJ[\w-]*\.[\w-]*\.`)
)

func inheritsForGemini(_ System, name, value string) bool {
	return !geminiSecretName().MatchString(name) && !geminiSecretValue().MatchString(value)
}

// listed reports whether name is in the system's list of variables.
func (s System) listed(name, unix, windows string) bool {
	list := unix
	if s.OS == "windows" {
		list = windows
	}
	return slices.ContainsFunc(strings.Fields(list), func(have string) bool { return s.sameVar(have, name) })
}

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
		prefixed, name, fallback, bare := m[1] != "", m[2]+m[4], m[3], m[4] != ""
		value, set := sys.lookupEnv(name)
		switch {
		case h.expands == expandsEnvPrefix && prefixed:
			return value
		case h.expands == expandsEnvPrefix && ref == "${userHome}":
			return sys.Home
		case h.expands == expandsEnvPrefix && ref == "${workspaceFolder}":
			return sys.Dir
		case prefixed || h.expands != expandsDollar && (bare || h.expands != expandsBraces):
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
		case h.expands == expandsNothing || m[1] != "" || m[4] != "" && h.expands != expandsDollar:
			return ref
		case m[3] != "":
			return replace(ref, "")
		}
		return replace(ref, m[2]+m[4])
	})
}
