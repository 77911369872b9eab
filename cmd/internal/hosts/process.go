package hosts

import (
	"maps"
	"slices"
	"strings"
)

// A Process is what a host starts for an entry. It can hold secrets.
type Process struct {
	Command string
	Args    []string
	Env     []string // NAME=value, sorted; never nil, which os/exec takes for "inherit"
}

// Process returns what the host would start for e, were the host itself
// started in sys.Env.
func (h Host) Process(sys System, e Entry) Process {
	env := make(map[string]string)
	for name, value := range sys.Env {
		same := func(other string) bool { return sys.sameVar(name, other) }
		replaced := slices.ContainsFunc(slices.AppendSeq(slices.Clone(e.unset), maps.Keys(e.Env)), same)
		if !replaced && (h.inherits(sys, name, value) || slices.ContainsFunc(e.Forward, same)) {
			env[name] = value
		}
	}
	for name, value := range e.Env {
		env[name] = h.Expand(sys, value)
	}
	p := Process{Command: h.Expand(sys, e.Command), Env: make([]string, 0, len(env))}
	for _, arg := range e.Args {
		p.Args = append(p.Args, h.Expand(sys, arg))
	}
	for _, name := range slices.Sorted(maps.Keys(env)) {
		p.Env = append(p.Env, name+"="+env[name])
	}
	return p
}

// Getenv returns the value that the process would see for a variable.
func (p Process) Getenv(name string) string {
	for _, pair := range p.Env {
		if value, ok := strings.CutPrefix(pair, name+"="); ok {
			return value
		}
	}
	return ""
}
