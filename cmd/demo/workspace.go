package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"
)

const (
	mcpoboPackage = "github.com/mcpobo/mcpobo/cmd/mcpobo"
	identity      = "corp"
)

// A workspace is a scratch folder in which mcpobo runs, apart from the user's
// own settings and keychain.
type workspace struct {
	dir    string
	self   string // this program, which also plays the browser
	mcpobo string
}

func newWorkspace() (*workspace, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, fmt.Errorf("finding the demo's own executable: %w", err)
	}
	dir, err := os.MkdirTemp("", "mcpobo-demo-")
	if err != nil {
		return nil, fmt.Errorf("making a scratch folder: %w", err)
	}
	return &workspace{dir: dir, self: self}, nil
}

// remove deletes what it can: Windows keeps the files of a bridge that still runs.
func (ws *workspace) remove() { _ = os.RemoveAll(ws.dir) }

func (ws *workspace) home() string       { return filepath.Join(ws.dir, "home") }
func (ws *workspace) configPath() string { return filepath.Join(ws.home(), "config.yaml") }

// build compiles mcpobo from the checkout that holds the working directory.
func (ws *workspace) build(ctx context.Context) error {
	ws.mcpobo = filepath.Join(ws.dir, "mcpobo")
	if runtime.GOOS == "windows" {
		ws.mcpobo += ".exe"
	}
	output, err := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-o", ws.mcpobo, mcpoboPackage).CombinedOutput()
	if err != nil {
		return fmt.Errorf("building mcpobo: %w\n%sStart the demo inside a checkout, or name a binary with --mcpobo", err, output)
	}
	return nil
}

// use takes an existing binary in place of building one.
func (ws *workspace) use(path string) error {
	path, err := filepath.Abs(path)
	if err == nil {
		ws.mcpobo, err = exec.LookPath(path)
	}
	if err != nil {
		return fmt.Errorf("--mcpobo must name an mcpobo binary: %w", err)
	}
	return nil
}

// configure writes mcpobo's settings: one identity, and a server on its behalf
// for each of the company's.
func (ws *workspace) configure(corp *company) error {
	secretPath := filepath.Join(ws.dir, "exchange-secret")
	var config strings.Builder
	fmt.Fprintf(&config, `identities:
  %s:
    issuer: %s
    client_id: %s
    scopes: [openid, offline_access]
servers:
`, identity, corp.provider.issuer, loginClient)
	for _, s := range corp.servers {
		fmt.Fprintf(&config, `  %s:
    url: %s
    mode: token_exchange
    identity: %s
    audience: %s
    scopes: [%s]
    client_id: %s
    client_secret: %q
`, s.name, s.url, identity, s.audience(), s.scope(), exchangeClient, "file:"+secretPath)
	}

	if err := os.Mkdir(ws.home(), 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(secretPath, []byte(corp.provider.storage.exchangeSecret), 0o600); err != nil {
		return err
	}
	return os.WriteFile(ws.configPath(), []byte(config.String()), 0o600)
}

// command prepares a run of mcpobo.
func (ws *workspace) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, ws.mcpobo, args...)
	cmd.WaitDelay = 10 * time.Second // for a browser that holds on to the output
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "MCPOBO_") })
	cmd.Env = append(cmd.Env,
		"MCPOBO_HOME="+ws.home(),
		"MCPOBO_STORE=file",
		// A space in BROWSER starts its arguments, so the folder goes by way of PATH.
		"BROWSER="+filepath.Base(ws.self),
		"PATH="+filepath.Dir(ws.self)+string(filepath.ListSeparator)+os.Getenv("PATH"),
	)
	return cmd
}

// shellSetup returns the lines that point a shell at the workspace: a POSIX
// shell, or on Windows PowerShell.
func (ws *workspace) shellSetup() []string {
	if runtime.GOOS == "windows" {
		quote := func(s string) string { return "'" + strings.ReplaceAll(s, "'", "''") + "'" }
		return []string{
			"$env:MCPOBO_HOME = " + quote(ws.home()) + "; $env:MCPOBO_STORE = 'file'",
			"Set-Alias mcpobo " + quote(ws.mcpobo),
		}
	}
	quote := func(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }
	return []string{
		"export MCPOBO_HOME=" + quote(ws.home()) + " MCPOBO_STORE=file",
		"mcpobo() { " + quote(ws.mcpobo) + ` "$@"; }`,
	}
}
