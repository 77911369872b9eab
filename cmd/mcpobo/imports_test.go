package main

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/mcpobo/mcpobo/"

func goList(t *testing.T, args ...string) []string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), "go", append([]string{"list"}, args...)...).Output()
	if err != nil {
		t.Fatalf("go list %v: %v", args, err)
	}
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

func under(pkg, root string) bool { return pkg == root || strings.HasPrefix(pkg, root+"/") }

// TestImportRules keeps the layers of docs/architecture.md apart.
func TestImportRules(t *testing.T) {
	basics := []string{"cmd/internal/atomicfile", "cmd/internal/charset", "cmd/internal/lazy", "cmd/internal/sensitive", "cmd/internal/shellwords", "cmd/internal/spelling"}
	// The first rule whose root holds a package says what of ours it may import.
	rules := []struct {
		root    string
		imports []string
	}{
		{"bridge", []string{"bridge/internal"}},
		{"keychain", []string{"keychain/internal"}},
		{"auth/authtest", nil},
		{"auth/internal/guard", []string{"auth/internal/oauth"}},
		{"auth/internal", nil},
		{"auth", []string{"auth/internal", "keychain"}},
		{"cmd/mcpobo", []string{"cmd/internal/cli"}},
		{"cmd/internal/atomicfile", nil},
		{"cmd/internal/audit", nil},
		{"cmd/internal/browser", []string{"cmd/internal/shellwords"}},
		{"cmd/internal/charset", nil},
		{"cmd/internal/config", basics},
		{"cmd/internal/hosts", basics},
		{"cmd/internal/keyringtest", nil},
		{"cmd/internal/lazy", nil},
		{"cmd/internal/network", nil},
		{"cmd/internal/sensitive", []string{"cmd/internal/lazy"}},
		{"cmd/internal/shellwords", nil},
		{"cmd/internal/spelling", nil},
		{"cmd/internal/terminal", nil},
		{"cmd", []string{"auth", "bridge", "cmd/internal", "keychain"}},
	}
	for _, line := range goList(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"...") {
		names := strings.Fields(line)
		pkg := strings.TrimPrefix(names[0], module)
		var allowed []string
		for _, rule := range slices.Backward(rules) {
			if under(pkg, rule.root) {
				allowed = rule.imports
			}
		}
		for _, name := range names[1:] {
			ours, ok := strings.CutPrefix(name, module)
			if ok && !slices.ContainsFunc(allowed, func(root string) bool { return under(ours, root) }) {
				t.Errorf("%s imports %s, want only %v", pkg, ours, allowed)
			}
		}
	}
}

func TestTheBinaryHoldsNothingThatIsForTests(t *testing.T) {
	for _, pkg := range goList(t, "-deps", ".") {
		for _, banned := range []string{"testing", "net/http/httptest", module + "auth/authtest", module + "cmd/internal/keyringtest", "github.com/zitadel", "github.com/spf13/cobra/doc"} {
			if under(pkg, banned) {
				t.Errorf("the binary links %s", pkg)
			}
		}
	}
}
