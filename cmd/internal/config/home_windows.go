package config

import (
	"os"

	"golang.org/x/sys/windows"
)

func userConfigDir() (string, error) {
	if dir := os.Getenv("APPDATA"); dir != "" {
		return dir, nil
	}
	// Some hosts strip APPDATA. Windows sets it from this folder.
	return windows.KnownFolderPath(windows.FOLDERID_RoamingAppData, windows.KF_FLAG_DEFAULT)
}
