package config

import (
	"errors"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
	"github.com/tidwall/gjson"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
)

// ApplyRemote adapts parsed flags to the form "mcpobo URL [PORT]", which stands in
// for mcp-remote. Its arguments are that URL and port; the URL goes to
// [Config.LookupServer] next.
//
// A pre-registered client keeps the redirect URI that mcp-remote gave it, and
// NODE_EXTRA_CA_CERTS is the default ca_file. Each set of headers has an account of
// its own, as a header often names a tenant or is there to tell two people apart.
func (f *Flags) ApplyRemote(args []string) error {
	hash, err := f.readAsRemote(args, os.Getenv)
	if err == nil && len(f.typedHeaders()) > 0 {
		f.defaults.Account = "headers@" + hash[:8]
	}
	return err
}

// A Remote is a command line of mcp-remote, in mcpobo's terms.
type Remote struct {
	// Settings is ready for [Add]. Its secrets are literals or use ${VAR}.
	Settings Settings
	// Hash starts the names of the files in which mcp-remote keeps this server's sign-in.
	Hash string
}

// ParseRemote reads the arguments that follow "mcp-remote" in a host's entry.
// getenv looks in that entry's environment.
func ParseRemote(args []string, getenv func(string) string) (*Remote, error) {
	fs := pflag.NewFlagSet("mcp-remote", pflag.ContinueOnError)
	fs.Usage = func() {}
	fs.Bool("debug", false, "")
	fs.Bool("silent", false, "")
	f := BindFlags(fs, Server)
	if err := fs.Parse(args); err != nil {
		if _, unknown := errors.AsType[*pflag.NotExistError](err); unknown {
			return nil, errorf("%v", FlagError(err))
		}
		return nil, errorf("the arguments have a malformed flag, or one without its value; correct them")
	}
	for _, arg := range f.given {
		// A flag that mcp-remote would ignore must not bring in a cmd: or file: reference.
		if !knownToRemote(arg.flag) {
			return nil, errorf("mcp-remote has no flag --%s; remove it", arg.flag)
		}
	}
	hash, err := f.readAsRemote(fs.Args(), getenv)
	if err != nil {
		return nil, err
	}
	s, err := f.Settings()
	if err != nil {
		return nil, err
	}
	s.URL = strings.TrimSpace(fs.Arg(0))
	return &Remote{Settings: s, Hash: hash}, nil
}

// knownToRemote reports whether mcp-remote has the flag, spelled like a key or not.
func knownToRemote(name string) bool {
	_, translated := findRemoteFlag(name)
	return translated || slices.Contains([]string{
		"allow-http", "auth-success-url", "auth-timeout", "body-timeout", "callback-path", "client-metadata-url",
		"connect-timeout", "device-code", "disable-cookies", "headers-timeout", "ipv4", "ping-interval",
		"protocol", "resource", "token-endpoint", "transport", "use-id-token",
	}, name)
}

// readAsRemote gives the flags the meaning and the defaults that they have in
// mcp-remote, whose other arguments are args, and returns its hash of them.
func (f *Flags) readAsRemote(args []string, getenv func(string) string) (hash string, err error) {
	if len(args) < 1 || len(args) > 2 {
		return "", errorf("expected a URL and perhaps a port, but got %d arguments; if the host splits arguments at spaces, write a header as Name:${VAR}", len(args))
	}
	if _, err := parseURL(strings.TrimSpace(args[0])); err != nil {
		return "", errorf("the server's address %v", err)
	}
	f.keepRemoteHabits()
	if len(args) == 2 {
		if _, err := between(0, 65535)(args[1]); err != nil {
			return "", errorf("the port after the URL %v; if the host splits arguments at spaces, write a header as Name:${VAR}", err)
		}
		f.given = append(f.given, argument{flag: "callback-port", value: args[1]})
	}
	s, err := f.Settings()
	if err != nil {
		return "", err
	}
	hash = f.remoteHash(args[0], &s)

	if path := getenv("NODE_EXTRA_CA_CERTS"); path != "" {
		if f.defaults.CAFile, err = absolute(path, ""); err != nil {
			return "", errorf("NODE_EXTRA_CA_CERTS %v", err)
		}
		// Node only warns of this, so the variable may have been wrong for years.
		if _, err := os.Stat(f.defaults.CAFile); err != nil && s.CAFile == "" {
			return "", errorf("NODE_EXTRA_CA_CERTS names no file (%v); correct it or remove it", err)
		}
	}
	switch {
	case s.Mode == ModeClientCredentials && s.TokenEndpoint != "":
		f.defaults.Resource = None
	case s.Mode != "" && s.Mode != ModeOAuth:
	case s.ClientID != "" || s.ClientMetadataURL != "" || s.CallbackPort != 0 || gjson.GetBytes(s.ClientMetadata, "redirect_uris").Exists():
		f.defaults.CallbackHost, f.defaults.CallbackPort = remoteHost(), remotePort(hash)
	}
	return hash, nil
}

// keepRemoteHabits applies two habits of mcp-remote: of a repeated flag the first
// counts, and an empty --resource omits the parameter.
func (f *Flags) keepRemoteHabits() {
	var kept []argument
	seen := map[string]bool{}
	for _, arg := range f.given {
		if r, _ := findRemoteFlag(arg.flag); seen[arg.flag] && knownToRemote(arg.flag) && !r.repeats {
			continue
		}
		seen[arg.flag] = true
		if arg.flag == "resource" && strings.TrimSpace(arg.value) == "" {
			arg.value = None
		}
		kept = append(kept, arg)
	}
	f.given = kept
}

// remoteHost returns the host in the redirect URI of mcp-remote.
func remoteHost() string {
	if runtime.GOOS == "windows" {
		return "127.0.0.1"
	}
	return "localhost"
}

// remotePort returns the port that mcp-remote derives from its hash.
func remotePort(hash string) int {
	n, _ := strconv.ParseUint(hash[:4], 16, 16) // hash is our own hex
	return 3335 + int(n)%45816
}

// headerLine takes a header apart as mcp-remote does.
var headerLine = lazy.Regexp(`^([\w-]+):[\s\p{Z}]*(.*)$`)

// typedHeaders returns what --header and --header-file gave, before ${VAR} is expanded.
func (f *Flags) typedHeaders() map[string]string {
	headers := map[string]string{}
	for _, arg := range f.given {
		if arg.translated == nil {
			continue
		}
		assignments, _ := arg.translated() // the settings could not have been read if this failed
		for _, a := range assignments {
			if m := headerLine().FindStringSubmatch(a.header); m != nil {
				headers[m[1]] = m[2]
			}
		}
	}
	return headers
}
