// Manual writes mcpobo's man pages and shell completions for a release. It is a
// program of its own so that the Markdown renderer stays out of mcpobo.
//
// Usage:
//
//	go run ./cmd/internal/manual FOLDER VERSION
//
// The pages are dated SOURCE_DATE_EPOCH, if that is set.
package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra/doc"

	"github.com/mcpobo/mcpobo/cmd/internal/cli"
)

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: manual FOLDER VERSION")
		os.Exit(2)
	}
	if err := write(os.Args[1], os.Args[2]); err != nil {
		fmt.Fprintln(os.Stderr, "manual:", err)
		os.Exit(1)
	}
}

// write replaces the folders man and completions in dir.
func write(dir, version string) error {
	man, completions := filepath.Join(dir, "man"), filepath.Join(dir, "completions")
	for _, folder := range []string{man, completions} {
		if err := errors.Join(os.RemoveAll(folder), os.MkdirAll(folder, 0o755)); err != nil {
			return err
		}
	}
	root := cli.Commands(version)
	root.DisableAutoGenTag = true
	return errors.Join(
		doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "mcpobo " + version, Manual: "mcpobo manual"}, man),
		root.GenBashCompletionFileV2(filepath.Join(completions, "mcpobo.bash"), true),
		root.GenZshCompletionFile(filepath.Join(completions, "_mcpobo")),
		root.GenFishCompletionFile(filepath.Join(completions, "mcpobo.fish"), true),
		root.GenPowerShellCompletionFileWithDesc(filepath.Join(completions, "mcpobo.ps1")),
	)
}
