//go:build !windows

package keychain

// An open file can be replaced here, and keeps its inode number from reuse.
const pinFiles = true

func inUse(error) bool { return false }
