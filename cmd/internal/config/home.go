package config

import (
	"errors"
	"os"
	"os/user"
	"path/filepath"
	"strings"
)

// Home returns the absolute path of the folder for config, state, locks and
// logs: MCPOBO_HOME, or else mcpobo in the user's config folder. It does not
// create the folder.
//
// XDG_CONFIG_HOME is ignored. Hosts strip it, and a bridge has to find the
// sign-in that was made in a terminal.
func Home() (string, error) {
	if home := strings.TrimSpace(os.Getenv("MCPOBO_HOME")); home != "" {
		path, err := absolute(home, "")
		if err != nil {
			return "", errorf("MCPOBO_HOME %v", err)
		}
		return path, nil
	}
	dir, err := userConfigDir()
	if err != nil {
		return "", errorf("cannot find your config folder (%v); set MCPOBO_HOME", err)
	}
	return filepath.Join(dir, "mcpobo"), nil
}

func userHomeDir() (string, error) {
	if dir, err := os.UserHomeDir(); err == nil {
		return dir, nil
	}
	if u, err := user.Current(); err == nil && u.HomeDir != "" {
		return u.HomeDir, nil
	}
	return "", errors.New("HOME is not set")
}

// cutTilde reports whether path starts at the user's home, and returns the rest.
func cutTilde(path string) (rest string, ok bool) {
	rest, ok = strings.CutPrefix(path, "~")
	return rest, ok && (rest == "" || os.IsPathSeparator(rest[0]))
}

// absolute expands ~ and resolves a relative path against dir, or against the
// working folder if dir is empty.
func absolute(path, dir string) (string, error) {
	if rest, ok := cutTilde(path); ok {
		home, err := userHomeDir()
		if err != nil {
			return "", errors.New("starts with ~, but HOME is not set; write the full path")
		}
		return filepath.Join(home, rest), nil
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(dir, path)
	}
	return filepath.Abs(path)
}
