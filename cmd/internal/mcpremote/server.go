package mcpremote

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/hosts"
	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
)

const (
	folderVariable = "MCP_REMOTE_CONFIG_DIR"
	headerFlag     = "--header"
	clientFlag     = "--static-oauth-client-info"
)

// A Server is a host's entry that runs mcp-remote, in mcpobo's terms.
type Server struct {
	// Settings has secrets that are literals or use ${VAR}.
	Settings config.Settings
	// Env is what the entry still has to set, as the host's file spells it.
	Env map[string]string
	// Folder is where the entry keeps its sign-in, if it has a place of its own.
	Folder string
	// Warnings say what will work differently.
	Warnings []string

	roots, hashes []string // where to look for the sign-in, likeliest first
}

// SharesSignIn reports whether mcp-remote uses one sign-in for both servers.
func (s *Server) SharesSignIn(other *Server) bool {
	return s.Folder == other.Folder && s.hashes[0] == other.hashes[0]
}

// Translate reads an entry that runs mcp-remote.
//
// A variable that a header or the client uses, and whose value is written in the
// entry, moves into the settings. One that the host fills in stays a reference.
func Translate(sys hosts.System, host hosts.Host, e hosts.Entry) (*Server, error) {
	args, ok := e.MCPRemote()
	if !ok {
		return nil, errors.New("the entry does not run mcp-remote")
	}
	t := &translator{sys: sys, host: host, written: e.Env, env: make(map[string]string)}
	maps.Copy(t.env, e.Env)
	process := host.Process(sys, e)

	// The sign-in's name covers the headers as mcp-remote got them. That depends on
	// the host's environment, which may have lacked a variable that this one has.
	translated, expanded, unexpanded := slices.Clone(args), slices.Clone(args), slices.Clone(args)
	for i, arg := range args {
		switch flag := args[max(i-1, 0)]; {
		case i > 0 && flag == headerFlag:
			translated[i], expanded[i] = t.secret(arg), host.Expand(sys, arg)
			continue
		case i > 0 && flag == clientFlag && !strings.HasPrefix(arg, "@"):
			translated[i] = t.secret(arg)
		default:
			translated[i] = t.plain(arg)
		}
		expanded[i], unexpanded[i] = translated[i], translated[i]
	}
	if t.err != nil {
		return nil, t.err
	}
	remote, err := config.ParseRemote(translated, process.Getenv)
	if err != nil {
		return nil, err
	}
	s := &Server{Settings: remote.Settings, Env: t.env}
	for _, args := range [][]string{expanded, unexpanded} {
		if seen, err := config.ParseRemote(args, process.Getenv); err == nil {
			if s.hashes == nil {
				s.Settings.CallbackPort = seen.Settings.CallbackPort // it is derived from the hash
			}
			s.hashes = append(s.hashes, seen.Hash)
		}
	}
	if s.hashes == nil {
		s.hashes = []string{remote.Hash}
	}

	usual := filepath.Join(sys.Home, ".mcp-auth")
	s.roots = slices.Compact([]string{cmp.Or(process.Getenv(folderVariable), usual), cmp.Or(sys.Env[folderVariable], usual), usual})
	if folder := filepath.Clean(s.roots[0]); e.Env[folderVariable] != "" {
		if s.roots = []string{folder}; folder != usual {
			s.Folder = folder
		}
	}
	s.trimEnv(t)
	return s, nil
}

// trimEnv drops the variables that have moved into the settings or are for Node.
func (s *Server) trimEnv(t *translator) {
	used := variablesIn(s.Settings.ClientID)
	for _, secret := range s.Settings.Secrets() {
		used = append(used, secret.Variables()...)
	}
	for _, name := range slices.Sorted(maps.Keys(s.Env)) {
		switch needed := slices.Contains(used, name); {
		case needed && t.isLiteral(name):
			s.Warnings = append(s.Warnings, "the value of "+name+" stays in the host's file; if it is a secret, use mcpobo secret set and keychain:NAME")
		case needed:
		case name == "NODE_TLS_REJECT_UNAUTHORIZED" && s.Env[name] == "0":
			s.Warnings = append(s.Warnings, "mcpobo always checks certificates; for a private authority, set ca_file")
			delete(s.Env, name)
		case name == folderVariable || strings.HasPrefix(name, "NODE_") || slices.Contains(t.moved, name):
			delete(s.Env, name)
		}
	}
}

// A translator rewrites arguments so that they mean the same without the host.
type translator struct {
	sys     hosts.System
	host    hosts.Host
	written map[string]string // the entry's variables
	env     map[string]string // those, and any that were added
	moved   []string          // variables whose values went into an argument
	err     error
}

var (
	variable  = lazy.Regexp(`\$\{([A-Za-z_][\w.-]*)\}`)
	special   = lazy.Regexp(`\$+\{(?:env:)?[A-Za-z_][\w.-]*\}`) // in mcpobo's settings, unless it has one $ more
	separator = lazy.Regexp(`\W+`)
)

func variablesIn(text string) []string {
	var names []string
	for _, m := range variable().FindAllStringSubmatch(text, -1) {
		names = append(names, m[1])
	}
	return names
}

// plain fills in an argument whose setting cannot refer to a variable.
func (t *translator) plain(arg string) string {
	return t.host.ReplaceReferences(arg, func(ref, name string) string {
		value := t.host.Expand(t.sys, ref)
		if (value == ref || value == "" && name != "") && t.err == nil {
			t.err = fmt.Errorf("the value of %s is unknown here; set it in this shell, or write it out in the entry", cmp.Or(name, ref))
		}
		return value
	})
}

// secret rewrites an argument in which mcp-remote expands ${VAR}.
func (t *translator) secret(arg string) string {
	arg = t.host.ReplaceReferences(arg, func(ref, name string) string {
		if name == "" {
			// Only the host can fill it in, which it does in a variable too.
			label, _, _ := strings.Cut(ref, ":-") // a default may be a secret
			name = "MCPOBO_" + strings.ToUpper(strings.Trim(separator().ReplaceAllString(label, "_"), "_"))
			t.env[name] = ref
		}
		return "${" + name + "}"
	})
	// A value that keeps any reference is not moved to the keychain, so it is all or none.
	names := variablesIn(arg)
	if slices.ContainsFunc(names, func(name string) bool { return !t.isLiteral(name) }) {
		return arg
	}
	t.moved = append(t.moved, names...)
	return variable().ReplaceAllStringFunc(arg, func(ref string) string {
		return special().ReplaceAllString(t.written[variablesIn(ref)[0]], "$$$0")
	})
}

// isLiteral reports whether the entry writes out the variable's value.
func (t *translator) isLiteral(name string) bool {
	value := t.written[name]
	return value != "" && t.host.ReplaceReferences(value, func(string, string) string { return "" }) == value
}
