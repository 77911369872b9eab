package cli

import "github.com/spf13/cobra"

// Commands returns the tree of commands, from which manuals and completion
// scripts are made. It is not for running: see [Main].
func Commands(version string) *cobra.Command {
	return newApp(version, Streams{}).newCommands()
}
