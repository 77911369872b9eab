//go:build !windows

package config

import (
	"path/filepath"
	"runtime"
)

func userConfigDir() (string, error) {
	home, err := userHomeDir()
	if runtime.GOOS == "darwin" {
		return filepath.Join(home, "Library", "Application Support"), err
	}
	return filepath.Join(home, ".config"), err
}
