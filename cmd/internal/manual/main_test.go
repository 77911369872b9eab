package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestWritesWhatTheReleaseShips(t *testing.T) {
	dir := t.TempDir()
	if err := write(dir, "1.2.3"); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{
		"man/mcpobo.1":             "mcpobo 1.2.3",
		"man/mcpobo-token-print.1": "mcpobo token print",
		"completions/mcpobo.bash":  "__start_mcpobo",
		"completions/_mcpobo":      "#compdef mcpobo",
		"completions/mcpobo.fish":  "complete -c mcpobo",
		"completions/mcpobo.ps1":   "Register-ArgumentCompleter",
	} {
		got, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil || !strings.Contains(string(got), want) {
			t.Errorf("%s: got %d bytes and error %v, want it to contain %q", name, len(got), err, want)
		}
	}
}
