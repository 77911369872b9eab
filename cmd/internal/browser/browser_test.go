package browser

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func system(os string, wsl bool, env map[string]string, programs ...string) System {
	return System{OS: os, WSL: wsl, Getenv: func(name string) string { return env[name] }, LookPath: func(name string) (string, error) {
		if slices.Contains(programs, name) {
			return name, nil
		}
		return "", exec.ErrNotFound
	}}
}

func TestAvailable(t *testing.T) {
	type env = map[string]string
	for name, test := range map[string]struct {
		system System
		want   bool
	}{
		"a desktop":        {system("linux", false, env{"WAYLAND_DISPLAY": "w"}), true},
		"no display":       {system("linux", false, nil), false},
		"BROWSER alone":    {system("linux", false, env{"BROWSER": "b", "SSH_TTY": "t"}), true},
		"macOS":            {system("darwin", false, nil), true},
		"macOS over SSH":   {system("darwin", false, env{"SSH_CONNECTION": "c"}), false},
		"WSL with no vars": {system("linux", true, nil), true},
	} {
		if got := test.system.Available(); got != test.want {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
}

func TestTheAddressIsOneArgument(t *testing.T) {
	const address = "https://idp.example/?a=1&b=$(x)"
	for _, test := range []struct {
		setting string
		wsl     bool
		want    []string
	}{
		{"", false, nil},
		{"/opt/My Browser/run", false, []string{"/opt/My Browser/run", address}},
		{`"/opt/My Browser/run" --new-tab`, false, []string{"/opt/My Browser/run", "--new-tab", address}},
		{`firefox --profile="Work 1"`, false, []string{"firefox", "--profile=Work 1", address}},
		{"firefox %s --private", false, []string{"firefox", address, "--private"}},
		{"", true, []string{"rundll32.exe", "url.dll,FileProtocolHandler", address}},
	} {
		got, err := system("linux", test.wsl, map[string]string{"BROWSER": test.setting}, "/opt/My Browser/run", "firefox", "rundll32.exe").command(address)
		if err != nil || !slices.Equal(got, test.want) {
			t.Errorf("BROWSER=%q: got %q, %v; want %q", test.setting, got, err, test.want)
		}
	}
}

func TestOpenRefuses(t *testing.T) {
	s := system("linux", false, map[string]string{"BROWSER": "missing"})
	for address, want := range map[string]string{
		"file:///etc/passwd":   "only web addresses",
		"--flag":               "only web addresses",
		"https://idp.example/": "names no program",
	} {
		if err := s.Open(address); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Open(%q): got %v, want %q", address, err, want)
		}
	}
}
