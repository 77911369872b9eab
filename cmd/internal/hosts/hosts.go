// Package hosts reads and edits the configuration files of MCP hosts: the
// editors and agents that start mcpobo.
//
// A [Host] locates a [File], which is read into a [Config]. A [Plan] collects
// edits to it in memory, shows them as a diff and applies them. An edit
// changes only the bytes of the entries that it names.
package hosts

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/spelling"
)

// A Host is a program that starts MCP servers.
type Host struct {
	Name  string // as typed after --host
	Title string // as its makers write it

	aliases []string
	key     string // holds the servers in each of its files
	toml    bool   // its files are TOML rather than JSON with comments
	typed   bool   // a new entry says "type": "stdio"

	// user lists the places of the user's file. The first that exists is used.
	user    func(System) []string
	project string // the project's file, slash-separated; empty if there is none
	local   bool   // the user's file also holds servers for each project

	// marker, if set, is the folder that shows the host to be installed, in place
	// of that of the user's file.
	marker func(System) string

	inherits  inheritance
	expands   expansion
	listsVars bool // an entry can list variables to pass on, under env_vars
}

// All returns every host that mcpobo knows.
func All() []Host {
	return []Host{
		{
			Name: "claude-desktop", Title: "Claude Desktop", key: "mcpServers",
			user: claudeDesktopFiles, inherits: inheritsBasics,
		},
		{
			Name: "claude-code", Title: "Claude Code", key: "mcpServers", typed: true,
			user: claudeCodeFiles, project: ".mcp.json", local: true, marker: claudeCodeFolder,
			inherits: inheritsForClaudeCode, expands: expandsBraces,
		},
		{
			Name: "cursor", Title: "Cursor", key: "mcpServers",
			user: cursorFiles, project: ".cursor/mcp.json",
			inherits: inheritsBasics, expands: expandsEnvPrefix,
		},
		{
			Name: "vscode", Title: "VS Code", aliases: []string{"code", "visualstudiocode"}, key: "servers", typed: true,
			user: vscodeFiles, project: ".vscode/mcp.json",
			inherits: inheritsAll, expands: expandsEnvPrefix,
		},
		{
			Name: "windsurf", Title: "Windsurf", aliases: []string{"devin", "devindesktop"}, key: "mcpServers",
			user: windsurfFiles, inherits: inheritsBasics, expands: expandsEnvPrefix,
		},
		{
			Name: "zed", Title: "Zed", key: "context_servers",
			user: zedFiles, project: ".zed/settings.json", inherits: inheritsAll,
		},
		{
			Name: "codex", Title: "Codex CLI", key: "mcp_servers", toml: true,
			user: codexFiles, project: ".codex/config.toml",
			inherits: inheritsForCodex, listsVars: true,
		},
		{
			Name: "gemini", Title: "Gemini CLI", key: "mcpServers",
			user: geminiFiles, project: ".gemini/settings.json",
			inherits: inheritsForGemini, expands: expandsDollar,
		},
	}
}

// Names returns the name of every host.
func Names() []string {
	var names []string
	for _, h := range All() {
		names = append(names, h.Name)
	}
	return names
}

// Detect returns the hosts that have left a file or folder on the system.
func Detect(sys System) []Host {
	return slices.DeleteFunc(All(), func(h Host) bool { return !h.present(sys) })
}

// Lookup finds a host by name or title, ignoring letter case and separators.
// Its error suggests what may have been meant.
func Lookup(name string) (Host, error) {
	want := spelling.Fold(name)
	var near []string
	for _, h := range All() {
		have := spelling.Fold(h.Name)
		if want == have || want == spelling.Fold(h.Title) || slices.Contains(h.aliases, want) {
			return h, nil
		}
		if len(want) > 2 && (strings.Contains(have, want) || spelling.Distance(want, have) <= 2) {
			near = append(near, h.Name)
		}
	}
	if len(near) > 0 {
		return Host{}, fmt.Errorf("unknown host %q: did you mean %s?", name, strings.Join(near, " or "))
	}
	return Host{}, fmt.Errorf("unknown host %q: choose one of %s", name, strings.Join(Names(), ", "))
}
