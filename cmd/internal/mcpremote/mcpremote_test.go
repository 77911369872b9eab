package mcpremote_test

import (
	"crypto/md5"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/hosts"
	"github.com/mcpobo/mcpobo/cmd/internal/mcpremote"
)

const address = "https://example.com/mcp"

type env = map[string]string

func translate(t *testing.T, home, hostName string, variables env, args ...string) (*mcpremote.Server, error) {
	t.Helper()
	host, err := hosts.Lookup(hostName)
	if err != nil {
		t.Fatal(err)
	}
	sys := hosts.System{OS: "linux", Home: home, Dir: home, Env: env{"SHELLS": "from-shell", "DOMAIN": "example.com"}}
	return mcpremote.Translate(sys, host, hosts.Entry{Command: "mcp-remote", Args: args, Env: variables})
}

// store writes one of mcp-remote's files for the server that id stands for.
func store(t *testing.T, home, release, id, name, content string, written time.Time) {
	t.Helper()
	path := filepath.Join(home, ".mcp-auth", "mcp-remote-"+release, fmt.Sprintf("%x_%s", md5.Sum([]byte(id)), name))
	for _, err := range []error{os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(content), 0o600), os.Chtimes(path, written, written)} {
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestHeadersMeanTheSameWithoutTheHost(t *testing.T) {
	for _, tc := range []struct {
		host, value string
		env         env
		want        string
		wantEnv     env
	}{
		{"zed", "${K}", env{"K": "v", "TZ": "UTC", "NODE_OPTIONS": "x"}, "v", env{"TZ": "UTC"}},
		{"zed", "${K}", env{"K": "a$1${B}"}, "a$1$${B}", nil},
		{"zed", "${K}:${SHELLS}", env{"K": "v"}, "${K}:${SHELLS}", env{"K": "v"}},
		{"zed", "$SHELLS", nil, "$SHELLS", nil},
		{"cursor", "Bearer ${env:SHELLS}", nil, "Bearer ${SHELLS}", nil},
		{"cursor", "${K}", env{"K": "${env:SHELLS}"}, "${K}", env{"K": "${env:SHELLS}"}},
		{"vscode", "${input:api-key}", nil, "${MCPOBO_INPUT_API_KEY}", env{"MCPOBO_INPUT_API_KEY": "${input:api-key}"}},
		{"gemini", "$SHELLS", nil, "${SHELLS}", nil},
		{"claude-code", "${K:-v}", nil, "${MCPOBO_K}", env{"MCPOBO_K": "${K:-v}"}},
		{"claude-code", "${K}", env{"K": "v"}, "v", nil},
	} {
		t.Run(tc.host+" "+tc.value, func(t *testing.T) {
			s, err := translate(t, t.TempDir(), tc.host, tc.env, address, "--header", "X-Key: "+tc.value)
			if err != nil {
				t.Fatal(err)
			}
			if want, _ := config.ParseSecret(tc.want); !s.Settings.Headers["X-Key"].Equal(want) {
				t.Errorf("got a header of the form %s, want %q", s.Settings.Headers["X-Key"].Form(), tc.want)
			}
			if diff := cmp.Diff(s.Env, tc.wantEnv, cmpopts.EquateEmpty()); diff != "" {
				t.Errorf("variables (-got +want):\n%s", diff)
			}
		})
	}
}

func TestOtherArgumentsAreFilledInOrRefused(t *testing.T) {
	s, err := translate(t, t.TempDir(), "cursor", env{"NODE_TLS_REJECT_UNAUTHORIZED": "0"}, "https://${env:DOMAIN}/mcp")
	if err != nil || s.Settings.URL != address || len(s.Warnings) != 1 {
		t.Errorf("got %+v, %v, want the URL %s and a warning about certificates", s, err, address)
	}
	for _, ref := range []string{"${env:UNSET}", "${input:key}"} {
		if _, err := translate(t, t.TempDir(), "vscode", nil, address+"?k="+ref); err == nil || !strings.Contains(err.Error(), "unknown here") {
			t.Errorf("%s: got the error %v, want one about its value", ref, err)
		}
	}
}

func TestSignInComesFromTheReleaseThatWroteLast(t *testing.T) {
	home, then := t.TempDir(), time.Unix(1_700_000_000, 0)
	id := address + `|{"X-Key":"from-shell"}` // as the host passed it
	store(t, home, "v1", id, "tokens.json", `{"access_token": "stale"}`, then.Add(-time.Hour))
	store(t, home, "v1", id, "client_info.json", `{"client_id": "stale"}`, then.Add(time.Hour))
	store(t, home, "0.1.29", id, "tokens.json", `{"access_token": "a", "refresh_token": "r", "expires_in": 60, "scope": "x y"}`, then)
	store(t, home, "0.1.29", id, "client_info.json", `{"client_id": "c", "client_secret": "s"}`, then)
	store(t, home, "0.1.29", id, "lock.json", `{}`, then)
	store(t, home, "0.1.29", address, "tokens.json", `{"access_token": "another's"}`, then)
	s, err := translate(t, home, "cursor", nil, address, "--header", "X-Key:${env:SHELLS}")
	if err != nil {
		t.Fatal(err)
	}
	got, err := s.SignIn()
	if err != nil || got == nil {
		t.Fatalf("got %v, %v, want a sign-in", got, err)
	}
	want := auth.ForeignSignIn{AccessToken: "a", RefreshToken: "r", Expiry: then.Add(time.Minute), Scopes: []string{"x", "y"}, ClientID: "c", ClientSecret: "s"}
	if diff := cmp.Diff(got.ForeignSignIn, want); diff != "" || len(got.Files) != 4 {
		t.Errorf("got the files %q, want 4; sign-in (-got +want):\n%s", got.Files, diff)
	}
}

func TestADamagedSignInIsAnErrorThatQuotesNothing(t *testing.T) {
	home := t.TempDir()
	s, err := translate(t, home, "zed", nil, address)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := s.SignIn(); got != nil || err != nil {
		t.Errorf("got %v, %v, want no sign-in", got, err)
	}
	for _, content := range []string{"", "null", `{"refresh_token": "hunter2"}`, `{"expires_in": "hunter2"}`, strings.Repeat(" ", 1<<20) + `{"access_token": "a"}`} {
		store(t, home, "v1", address, "tokens.json", content, time.Now())
		if _, err := s.SignIn(); err == nil || !strings.Contains(err.Error(), "_tokens.json") || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got the error %v, want one that names only the file", err)
		}
	}
}
