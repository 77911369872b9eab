package hosts

import (
	"maps"
	"slices"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
)

// Needs is the environment that a bridge must have.
type Needs struct {
	// Plain holds the variables that are not secret. An empty value means
	// that the variable is not set: [Plan.Set] takes it out of an old entry.
	// A value with a password in it, as in a proxy's URL, counts as secret.
	Plain map[string]string
	// Secret names the variables whose values must not be written.
	Secret []string
}

// hasPassword matches a URL with user information. A proxy's may lack a scheme.
var hasPassword = lazy.Regexp(`://\S*@|^[^/\s:=]+:[^/\\\s]\S*@`)

// changesWithLogin reports whether a written value of the variable would go stale.
func changesWithLogin(name string) bool {
	return slices.Contains([]string{"DBUS_SESSION_BUS_ADDRESS", "DISPLAY", "WAYLAND_DISPLAY", "XAUTHORITY", "XDG_RUNTIME_DIR", "WSL_INTEROP"}, name)
}

// Provide returns e with what it takes for the host to meet the needs. A
// variable that the host passes on anyway is left out. A secret is forwarded
// by name; stranded lists those that this host has no way to forward and that
// e does not already set.
func (h Host) Provide(sys System, e Entry, needs Needs) (provided Entry, stranded []string) {
	env := make(map[string]string)
	maps.Copy(env, e.Env)
	e.Forward, e.dropped = slices.Clone(e.Forward), nil
	forward := func(name string) bool {
		switch {
		case h.listsVars && !slices.Contains(e.Forward, name):
			e.Forward = append(e.Forward, name)
		case h.expands != expandsNothing:
			env[name] = h.expands.refer(name)
		}
		return h.listsVars || h.expands != expandsNothing
	}

	secrets := slices.Clone(needs.Secret)
	for _, name := range slices.Sorted(maps.Keys(needs.Plain)) {
		_, given := env[name]
		switch value := needs.Plain[name]; {
		case given || slices.Contains(secrets, name):
		case hasPassword().MatchString(value):
			secrets = append(secrets, name)
		case value == "" && changesWithLogin(name): // perhaps an SSH session; the desktop still needs it
		case value == "":
			e.dropped = append(e.dropped, name)
		case h.inherits(sys, name, value):
		case changesWithLogin(name) && forward(name):
		default:
			env[name] = value
		}
	}
	slices.Sort(secrets)
	e.secrets = slices.Compact(secrets)
	for _, name := range e.secrets {
		// The value at the host's start is unknown, so assume one that looks secret.
		if _, given := env[name]; !given && !h.inherits(sys, name, "-----BEGIN ") && !forward(name) {
			stranded = append(stranded, name)
		}
	}
	if len(env) > 0 {
		e.Env = env
	}
	return e, stranded
}
