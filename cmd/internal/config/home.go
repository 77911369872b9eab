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
