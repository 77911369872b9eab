package cli_test

import (
	"os"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

func TestBadUsageExitsWith2AndNamesTheRemedy(t *testing.T) {
	t.Parallel()
	u := rig.NewUser(t)
	u.Configure("identities:\n  corp: {issuer: https://idp.example}\nservers:\n  wiki: {url: https://wiki.example/mcp}\n")
	for command, want := range map[string]string{
		"logn":                          "login",
		"token prnt wiki":               "did you mean print?",
		"token print":                   "usage: mcpobo token print TARGET",
		"token print wiky":              "wiki",
		"token print wiki --format xml": "token, json or headers",
		"token delegate wiki":           "scopes",
		"token delegate wiki --scopes=": "--scopes is empty",
		"help logn":                     "login",
		"completion bsh":                "did you mean bash?",
		"client-metadata https://x.test/a --callback-port 99999": "65535",
		"login":                         "--all",
		"login wiki --all":              "--all",
		"status --jsn":                  "mcpobo status --help",
		"status stray":                  "too many arguments",
		"tools corp":                    "identity",
		"audit --event nope":            "sign_in",
		"audit --since soon":            "7d",
		"client-metadata http://x.test": "HTTPS",
	} {
		r := u.Run(strings.Fields(command)...)
		if r.Code != 2 || r.Stdout != "" || !strings.Contains(r.Stderr, want) {
			t.Errorf("mcpobo %s: got %v\nwant exit code 2, no stdout, and %q", command, r, want)
		}
	}
}

func TestHelpAndVersionTouchNothing(t *testing.T) {
	t.Parallel()
	u := rig.NewUser(t)
	rig.Contains(t, u.Must("--version").Stdout, "0.0.0-test")
	rig.Contains(t, u.Must().Stdout, "login", "bridge")
	rig.Contains(t, u.Must("completion", "bash").Stdout, "mcpobo")
	rig.Contains(t, u.Must("help", "token", "print").Stdout, "--format")
	u.Must("status")
	if _, err := os.Stat(u.Home); !os.IsNotExist(err) {
		t.Errorf("got %v for the home folder, want it not to exist", err)
	}
}

func TestNamesAreCompleted(t *testing.T) {
	t.Parallel()
	u := rig.NewUser(t)
	u.Configure("identities:\n  work: {issuer: https://idp.example}\nservers:\n  wiki: {url: https://wiki.example/mcp}\n  bank: {url: https://bank.example/mcp}\n")
	for command, want := range map[string]string{
		"login w":      "work\nwiki\n:4\n",
		"login wiki w": "work\n:4\n",
		"bridge w":     "wiki\n:4\n",
		"call wiki w":  ":4\n",
	} {
		if got := u.Must(append([]string{"__complete"}, strings.Fields(command)...)...).Stdout; got != want {
			t.Errorf("completing %q: got %q, want %q", command, got, want)
		}
	}
}

func TestClientMetadataDocument(t *testing.T) {
	t.Parallel()
	const address = "https://example.com/mcpobo.json"
	doc := decodeJSON[struct {
		ID        string   `json:"client_id"`
		Redirects []string `json:"redirect_uris"`
	}](t, rig.NewUser(t).Must("client-metadata", address, "--callback-port", "8123").Stdout)
	if doc.ID != address || strings.Join(doc.Redirects, " ") != "http://127.0.0.1:8123/oauth/callback" {
		t.Errorf("got %+v, want its own address and the redirect URI", doc)
	}
}
