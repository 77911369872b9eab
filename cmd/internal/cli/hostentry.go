package cli

import (
	"cmp"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/hosts"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

// An installer makes the entries by which a host starts this binary with the
// home, the network and the desktop that it has now.
type installer struct {
	sys     hosts.System
	home    string
	command string
}

func (a *app) newInstaller() (*installer, error) {
	home, err := a.home()
	if err != nil {
		return nil, err
	}
	sys, err := hosts.CurrentSystem()
	if err != nil {
		return nil, err
	}
	running, err := os.Executable()
	if err != nil {
		return nil, err
	}
	command, err := hosts.Executable(sys, running, os.Args[0])
	return &installer{sys: sys, home: home, command: command}, err
}

// entry returns e as it runs the bridge to t, and the secret variables that the
// host cannot pass on.
func (in *installer) entry(host hosts.Host, e hosts.Entry, t *config.Target) (hosts.Entry, []string) {
	// A host that inherits everything may still be started without these, and its
	// bridge would then find neither the server nor the sign-in.
	pinned := map[string]string{"MCPOBO_HOME": "", "MCPOBO_STORE": strings.TrimSpace(os.Getenv("MCPOBO_STORE"))}
	if strings.TrimSpace(os.Getenv("MCPOBO_HOME")) != "" {
		pinned["MCPOBO_HOME"] = in.home
	}
	needs := hosts.Needs{Plain: in.surroundings(), Secret: slices.Clone(t.Variables)}
	maps.Copy(needs.Plain, pinned)
	if os.Getenv(passphraseVariable) != "" {
		needs.Secret = append(needs.Secret, passphraseVariable)
	}

	env := make(map[string]string)
	maps.Copy(env, e.Env)
	maps.Copy(env, pinned)
	maps.DeleteFunc(env, func(name, value string) bool {
		_, ours := pinned[name]
		return ours && value == ""
	})
	e.Command, e.Args, e.Env = in.command, []string{"bridge", t.Name}, env
	return host.Provide(in.sys, e, needs)
}

// surroundings returns the variables that lead to the network, the keychain and the
// browser. One that is not set is left out, so that an old entry keeps its own.
func (in *installer) surroundings() map[string]string {
	names := []string{"HTTPS_PROXY", "HTTP_PROXY", "NO_PROXY", "SSL_CERT_FILE", "SSL_CERT_DIR", "BROWSER"}
	switch in.sys.OS {
	case "windows":
		names = append(names, "APPDATA", "SYSTEMROOT")
	case "darwin":
		names = append(names, "https_proxy", "http_proxy", "no_proxy")
	default:
		names = append(names, "https_proxy", "http_proxy", "no_proxy",
			"DBUS_SESSION_BUS_ADDRESS", "XDG_RUNTIME_DIR", "DISPLAY", "WAYLAND_DISPLAY", "XAUTHORITY", "WSL_INTEROP")
	}
	env := make(map[string]string)
	for _, name := range names {
		if value := os.Getenv(name); value != "" {
			env[name] = value
		}
	}
	if file := env["SSL_CERT_FILE"]; file != "" && !filepath.IsAbs(file) {
		env["SSL_CERT_FILE"] = filepath.Join(in.sys.Dir, file)
	}
	return env
}

// warnStranded names the remedy for each secret variable that will not reach a bridge.
func (a *app) warnStranded(host hosts.Host, t *config.Target, stranded []string) {
	for _, name := range stranded {
		remedy := "Give the server a proxy setting in config.yaml"
		switch {
		case name == passphraseVariable:
			remedy = "Use a home whose store is the keychain, or set the variable in the entry yourself"
		case slices.Contains(t.Variables, name):
			remedy = "Store the setting's whole value with \"mcpobo secret set NAME\", and put keychain:NAME in config.yaml"
		}
		a.err.Printf("%s %s needs %s, which %s does not pass on, and mcpobo writes no secret into its file.\n  %s.\n",
			terminal.Alert(), t.Name, terminal.Bold.Of(name), host.Title, remedy)
	}
}

func runsMCPRemote(e hosts.Entry) bool {
	_, ok := e.MCPRemote()
	return ok
}

func runsMcpobo(e hosts.Entry) bool {
	_, ok := e.Mcpobo()
	return ok
}

// bridges reports whether the entry runs mcpobo's bridge to a server, given as it is there.
func bridges(e hosts.Entry, server string) bool {
	args, _ := e.Mcpobo()
	return slices.Contains(args, server) && bridgedBy(args) == server
}

// bridgedBy returns the name or URL that a command line of mcpobo connects to, if any.
func bridgedBy(args []string) string {
	// Only the flags themselves know which of them take a value.
	probe := new(app)
	bridge := probe.newBridgeCmd(false)
	probe.newRootCmd().AddCommand(bridge)
	_ = bridge.ParseFlags(args) // the words before a bad flag stand
	words := bridge.Flags().Args()
	if len(words) > 0 && words[0] == "bridge" {
		words = words[1:]
	}
	return cmp.Or(words...)
}
