package hosts

import (
	"path"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
	"github.com/mcpobo/mcpobo/cmd/internal/shellwords"
)

// mcpoboName allows for a downloaded binary's name, such as mcpobo_linux_amd64.
var mcpoboName = lazy.Regexp(`^mcpobo([-_.](v?\d|linux|darwin|macos|windows|dev).*)?$`)

// Mcpobo reports whether the entry runs mcpobo, and with which arguments.
func (e Entry) Mcpobo() (args []string, ok bool) {
	words := e.commandLine()
	if len(words) == 0 || !mcpoboName().MatchString(programName(words[0])) {
		return nil, false
	}
	return words[1:], true
}

// MCPRemote reports whether the entry runs mcp-remote, directly or through
// Node or a package runner, and returns mcp-remote's own arguments.
func (e Entry) MCPRemote() (args []string, ok bool) {
	for words := e.commandLine(); len(words) > 0; {
		name, rest := programName(words[0]), words[1:]
		script := strings.ToLower(strings.ReplaceAll(words[0], `\`, "/"))
		switch {
		case strings.HasPrefix(script, "@"): // someone's fork, whose flags may differ
			return nil, false
		case name == "mcp-remote" || strings.HasPrefix(name, "mcp-remote@") || proxyScript().MatchString(script):
			if len(rest) > 0 && rest[0] == "--" {
				rest = rest[1:]
			}
			return rest, true
		case slices.Contains([]string{"npx", "npx-cli.js", "pnpx", "bunx", "npm", "pnpm", "yarn", "bun", "node"}, name):
			words = skipRunnerOptions(rest)
		default:
			return nil, false
		}
	}
	return nil, false
}

var proxyScript = lazy.Regexp(`(^|/)mcp-remote(@[^/]*)?/(dist/)?proxy\.js$`)

// skipRunnerOptions returns words from the program that a runner starts.
func skipRunnerOptions(words []string) []string {
	takeValue := []string{
		"-p", "--package", "--registry", "--cache", "--prefix", "--userconfig",
		"--loglevel", "--node-options", "-r", "--require", "--import",
	}
	for len(words) > 0 {
		switch word := words[0]; {
		case slices.Contains(takeValue, word) && len(words) > 1:
			words = words[2:]
		case strings.HasPrefix(word, "-") || slices.Contains([]string{"dlx", "exec", "x"}, word):
			words = words[1:]
		default:
			return words
		}
	}
	return nil
}

// commandLine returns the entry's program and arguments, without a shell that
// does nothing but start them.
func (e Entry) commandLine() []string {
	words := append([]string{strings.TrimSpace(e.Command)}, e.Args...)
	// Some hosts take arguments in the command, but a path can have spaces too.
	split := shellwords.Split(e.Command)
	if len(split) > 1 && (!strings.ContainsAny(split[0], `/\`) || strings.Contains(e.Command, "://")) {
		words = slices.Concat(split, e.Args)
	}
	switch programName(words[0]) {
	case "cmd":
		i := slices.IndexFunc(words, func(w string) bool { return strings.EqualFold(w, "/c") })
		if i >= 0 && len(words) == i+2 {
			return splitScript(words[i+1], "&|<>%^")
		}
		if i >= 0 {
			return words[i+1:]
		}
	case "sh", "bash", "zsh":
		if n := len(words); n > 2 && strings.HasPrefix(words[n-2], "-") && strings.HasSuffix(words[n-2], "c") {
			return splitScript(strings.TrimPrefix(words[n-1], "exec "), "&|<>;$`\\\n")
		}
	}
	return words
}

// splitScript returns the words of a script, or nil if it uses any of the
// shell's special characters, whose effect would be lost without the shell.
func splitScript(script, special string) []string {
	if strings.ContainsAny(script, special) {
		return nil
	}
	return shellwords.Split(script)
}

// programName returns a command's name in lower case, without its folder or a
// Windows extension.
func programName(command string) string {
	name := strings.ToLower(path.Base(strings.ReplaceAll(strings.Trim(command, `"`), `\`, "/")))
	if ext := path.Ext(name); slices.Contains([]string{".exe", ".cmd", ".bat", ".ps1"}, ext) {
		return strings.TrimSuffix(name, ext)
	}
	return name
}
