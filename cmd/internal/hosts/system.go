package hosts

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
)

// A System is the machine and account on which the hosts run.
type System struct {
	OS   string            // "linux", "darwin" or "windows", as in [runtime.GOOS]
	Home string            // the user's home folder
	Dir  string            // the working folder, which stands for the project
	Env  map[string]string // the environment in which a host is taken to start
}

// CurrentSystem describes the running process.
func CurrentSystem() (System, error) {
	home, err := os.UserHomeDir()
	if err != nil {
		return System{}, fmt.Errorf("finding the home folder: %w", err)
	}
	dir, err := os.Getwd()
	if err != nil {
		return System{}, fmt.Errorf("finding the working folder: %w", err)
	}
	env := make(map[string]string)
	for _, pair := range os.Environ() {
		if name, value, _ := strings.Cut(pair, "="); name != "" {
			env[name] = value
		}
	}
	return System{OS: runtime.GOOS, Home: home, Dir: dir, Env: env}, nil
}

// sameVar reports whether a and b name one variable. Windows ignores case.
func (s System) sameVar(a, b string) bool {
	return a == b || s.OS == "windows" && strings.EqualFold(a, b)
}

func (s System) lookupEnv(name string) (string, bool) {
	for have, value := range s.Env {
		if s.sameVar(have, name) {
			return value, true
		}
	}
	return "", false
}

func (s System) getenv(name string) string {
	value, _ := s.lookupEnv(name)
	return value
}

// folder returns the folder that a variable names, or else one under Home.
func (s System) folder(variable string, underHome ...string) string {
	dir := cmp.Or(s.getenv(variable), filepath.Join(s.Home, filepath.Join(underHome...)))
	if !filepath.IsAbs(dir) {
		return filepath.Join(s.Dir, dir)
	}
	return dir
}

// appConfig returns the folder in which desktop applications keep settings.
func (s System) appConfig() string {
	switch s.OS {
	case "windows":
		return s.folder("APPDATA", "AppData", "Roaming")
	case "darwin":
		return filepath.Join(s.Home, "Library", "Application Support")
	default:
		return s.folder("XDG_CONFIG_HOME", ".config")
	}
}

// dotConfig is appConfig for programs that use ~/.config on macOS too.
func (s System) dotConfig() string {
	if s.OS == "darwin" {
		return filepath.Join(s.Home, ".config")
	}
	return s.appConfig()
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
