package hosts

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A Scope says where an entry applies.
type Scope string

// The scopes. Only Claude Code has Local.
const (
	User    Scope = "user"    // in every project
	Project Scope = "project" // in one project, from a file inside it
	Local   Scope = "local"   // in one project, from the user's file
)

// A File is a place where a host looks for servers. It need not exist.
type File struct {
	Host  Host
	Scope Scope
	Path  string

	project string // the key under "projects", in the Local scope
}

// servers returns the keys that lead to the file's table of servers.
func (f File) servers() keyPath {
	if f.Scope == Local {
		return keyPath{"projects", f.project, f.Host.key}
	}
	return keyPath{f.Host.key}
}

// File returns the host's file for a scope, or an error if it has no such scope.
func (h Host) File(sys System, scope Scope) (File, error) {
	var have []string
	for _, f := range h.Files(sys) {
		if f.Scope == scope {
			return f, nil
		}
		have = append(have, string(f.Scope))
	}
	return File{}, fmt.Errorf("%s has no %s scope: use %s", h.Title, scope, strings.Join(have, " or "))
}

// Files returns the host's file for each of its scopes, the user's first.
func (h Host) Files(sys System) []File {
	user := h.userFile(sys)
	files := []File{{Host: h, Scope: User, Path: user}}
	if h.project != "" {
		files = append(files, File{Host: h, Scope: Project, Path: filepath.Join(sys.Dir, filepath.FromSlash(h.project))})
	}
	if h.local {
		files = append(files, File{Host: h, Scope: Local, Path: user, project: projectKey(sys)})
	}
	return files
}

// userFile prefers a file that exists, then one whose folder does.
func (h Host) userFile(sys System) string {
	paths := h.user(sys)
	i := slices.IndexFunc(paths, exists)
	if i < 0 {
		i = slices.IndexFunc(paths, func(p string) bool { return exists(filepath.Dir(p)) })
	}
	return paths[max(i, 0)]
}

// present reports whether the host has left a trace of being installed.
func (h Host) present(sys System) bool {
	path := h.userFile(sys)
	if h.marker != nil {
		return exists(path) || exists(h.marker(sys))
	}
	return exists(filepath.Dir(path))
}

// projectKey returns Claude Code's name for the project: the root of the
// enclosing Git repository, or else the working folder, with forward slashes.
func projectKey(sys System) string {
	root := sys.Dir
	if resolved, err := filepath.EvalSymlinks(root); err == nil {
		root = resolved
	}
	for dir := root; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if exists(filepath.Join(dir, ".git")) {
			root = dir
			break
		}
	}
	return filepath.ToSlash(root)
}

func claudeDesktopFiles(sys System) []string {
	const name = "claude_desktop_config.json"
	plain := filepath.Join(sys.appConfig(), "Claude", name)
	if sys.OS != "windows" {
		return []string{plain}
	}
	// An MSIX package sees its private copy of AppData laid over the real one.
	packages := filepath.Join(sys.folder("LOCALAPPDATA", "AppData", "Local"), "Packages")
	dirs, _ := os.ReadDir(packages) // without the folder there is no package
	var paths []string
	for _, dir := range dirs {
		if strings.HasPrefix(dir.Name(), "Claude_") {
			paths = append(paths, filepath.Join(packages, dir.Name(), "LocalCache", "Roaming", "Claude", name))
		}
	}
	return append(paths, plain)
}

func claudeCodeFiles(sys System) []string {
	return []string{filepath.Join(sys.folder("CLAUDE_CONFIG_DIR"), ".claude.json")}
}

func claudeCodeFolder(sys System) string {
	return sys.folder("CLAUDE_CONFIG_DIR", ".claude")
}

func cursorFiles(sys System) []string {
	return []string{filepath.Join(sys.Home, ".cursor", "mcp.json")}
}

func vscodeFiles(sys System) []string {
	return []string{filepath.Join(sys.appConfig(), "Code", "User", "mcp.json")}
}

func windsurfFiles(sys System) []string {
	return []string{
		filepath.Join(sys.Home, ".codeium", "windsurf", "mcp_config.json"),
		filepath.Join(sys.dotConfig(), "devin", "mcp_config.json"),
	}
}

func zedFiles(sys System) []string {
	if sys.OS == "windows" {
		return []string{filepath.Join(sys.dotConfig(), "Zed", "settings.json")}
	}
	return []string{filepath.Join(sys.dotConfig(), "zed", "settings.json")}
}

func codexFiles(sys System) []string {
	return []string{filepath.Join(sys.folder("CODEX_HOME", ".codex"), "config.toml")}
}

func geminiFiles(sys System) []string {
	return []string{filepath.Join(sys.folder("GEMINI_CLI_HOME"), ".gemini", "settings.json")}
}
