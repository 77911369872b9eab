// Package browser opens a web page for the user, where that can work.
package browser

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/pkg/browser"

	"github.com/mcpobo/mcpobo/cmd/internal/shellwords"
)

// A System is what decides how a page is opened.
type System struct {
	OS       string // as in runtime.GOOS
	WSL      bool
	Getenv   func(string) string
	LookPath func(string) (string, error)
}

// Current describes this machine.
func Current() System {
	// Hosts strip WSL's variables, so the kernel is asked.
	release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	_, interop := os.Stat("/mnt/c/Windows")
	wsl := os.Getenv("WSL_DISTRO_NAME") != "" || strings.Contains(strings.ToLower(string(release)), "microsoft") && interop == nil
	return System{OS: runtime.GOOS, WSL: wsl, Getenv: os.Getenv, LookPath: exec.LookPath}
}

// Available reports whether a page that is opened would appear before the user.
func (s System) Available() bool {
	switch {
	case s.Getenv("BROWSER") != "":
		return true
	case s.Getenv("SSH_CONNECTION") != "" || s.Getenv("SSH_TTY") != "":
		return false
	}
	return s.WSL || s.OS == "darwin" || s.OS == "windows" || s.Getenv("DISPLAY") != "" || s.Getenv("WAYLAND_DISPLAY") != ""
}

// Open shows a web address, with no shell in between. It blocks until the
// launcher exits, which for some browsers is when their window closes.
func (s System) Open(address string) error {
	if u, err := url.Parse(address); err != nil || u.Scheme != "https" && u.Scheme != "http" {
		return errors.New("only web addresses are opened")
	}
	argv, err := s.command(address)
	if err != nil {
		return err
	}
	if argv == nil {
		// It would otherwise write into the bridge's protocol stream.
		browser.Stdout, browser.Stderr = nil, nil
		return browser.OpenURL(address)
	}
	if err := exec.Command(argv[0], argv[1:]...).Run(); err != nil {
		return fmt.Errorf("%s: %w", argv[0], err)
	}
	return nil
}

// command returns the program that opens address, or nil for the system's own.
func (s System) command(address string) ([]string, error) {
	var candidates [][]string
	setting := s.Getenv("BROWSER")
	switch {
	case setting != "":
		// A path with spaces, a command with arguments, or a list of commands.
		candidates = [][]string{{setting}, shellwords.Split(setting)}
		for _, item := range filepath.SplitList(setting) {
			candidates = append(candidates, shellwords.Split(item))
		}
	case s.WSL:
		// Not cmd.exe, which cuts an address at its first ampersand.
		const handler = "url.dll,FileProtocolHandler"
		candidates = [][]string{{"wslview"}, {"rundll32.exe", handler}, {"/mnt/c/Windows/System32/rundll32.exe", handler}}
	}
	for _, argv := range candidates {
		if len(argv) == 0 {
			continue
		}
		if _, err := s.LookPath(argv[0]); err != nil {
			continue
		}
		if i := slices.IndexFunc(argv, func(word string) bool { return word == "%s" }); i > 0 {
			argv[i] = address
			return argv, nil
		}
		return append(argv, address), nil
	}
	if setting != "" {
		return nil, fmt.Errorf("BROWSER is %q, which names no program", setting)
	}
	return nil, nil
}
