package hosts

import (
	"strings"
	"testing"
)

// typed makes an entry from a command and arguments separated by "|".
func typed(line string) Entry {
	words := strings.Split(line, "|")
	return Entry{Command: words[0], Args: words[1:]}
}

func TestMCPRemoteIsRecognized(t *testing.T) {
	const args = "|https://h/mcp|--header|A: b"
	for _, line := range []string{
		"npx|mcp-remote" + args, "npx|-y|mcp-remote@latest" + args, "npx|--yes|--|mcp-remote@0.1.29" + args,
		"npx|-p|mcp-remote@latest|mcp-remote" + args, "npx|--package=mcp-remote|mcp-remote" + args,
		"npx|--registry|https://r.example|mcp-remote" + args, "npm|exec|mcp-remote|--" + args,
		"cmd|/c|npx|-y|mcp-remote" + args, `C:\Windows\System32\CMD.EXE|/d|/C|npx.cmd|mcp-remote` + args,
		"bunx|--bun|mcp-remote" + args, "bun|x|mcp-remote" + args, "pnpm|dlx|mcp-remote" + args, "yarn|dlx|mcp-remote" + args,
		"mcp-remote" + args, "/opt/my tools/mcp-remote" + args, `C:\Program Files\nodejs\npx.cmd|mcp-remote` + args,
		"node|--no-warnings|/lib/node_modules/mcp-remote/dist/proxy.js" + args, `node.exe|C:\n\mcp-remote\dist\proxy.js` + args,
		"node|/npm/bin/npx-cli.js|mcp-remote" + args, "npx -y mcp-remote" + args,
		`/usr/bin/npx mcp-remote https://h/mcp --header "A: b"`,
		`cmd|/c|npx mcp-remote https://h/mcp --header "A: b"`, `bash|-lc|exec npx mcp-remote https://h/mcp --header 'A: b'`,
	} {
		got, ok := typed(line).MCPRemote()
		if !ok {
			t.Errorf("%s is not recognized", line)
		}
		equal(t, got, []string{"https://h/mcp", "--header", "A: b"})
	}
	for _, line := range []string{
		"", "npx", "cmd|/c", "npx|-p|mcp-remote|mcp-remote-client|u", "npx|other|mcp-remote", "npx|@fork/mcp-remote|u",
		"node|/other/proxy.js|u", "node|/mcp-remote-macos/proxy.js", "docker|run|mcp-remote", "sh|-c|. ./env && npx mcp-remote $URL", "mcpobo|u",
	} {
		if _, ok := typed(line).MCPRemote(); ok {
			t.Errorf("%s is taken for mcp-remote", line)
		}
	}
}

func TestMcpoboIsRecognized(t *testing.T) {
	for _, command := range []string{"mcpobo", "/my apps/mcpobo", `C:\Program Files\MCPOBO.exe`, "cmd|/c|mcpobo", "/dl/mcpobo_linux_amd64"} {
		got, _ := typed(command + "|bridge|w").Mcpobo()
		equal(t, got, []string{"bridge", "w"})
	}
	for _, line := range []string{"", "/mcpobo/server", "mcpobo-demo", "npx|mcpobo"} {
		if _, ok := typed(line).Mcpobo(); ok {
			t.Errorf("%s is taken for mcpobo", line)
		}
	}
}
