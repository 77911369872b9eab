// Command mcpobo connects a host that speaks MCP on stdio to a remote MCP server,
// and takes care of signing in. Run "mcpobo help" for its commands.
package main

import (
	"os"

	"github.com/mcpobo/mcpobo/cmd/internal/cli"
)

// version is set by the release build.
var version string

func main() {
	os.Exit(cli.Main(version, os.Args[1:], cli.Streams{In: os.Stdin, Out: os.Stdout, Err: os.Stderr}))
}
