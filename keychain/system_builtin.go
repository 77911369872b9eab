//go:build darwin || windows

package keychain

import "time"

// systemKeychain has nothing to look for: the keychain is part of the system.
type systemKeychain struct{}

func systemExists(time.Duration) (bool, error) { return true, nil }

func (*systemKeychain) connect(string, time.Duration) (bus string, err error) { return "", nil }

func (*systemKeychain) forget() {}
