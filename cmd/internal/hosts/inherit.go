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
