package keychain

import (
	"errors"

	"golang.org/x/sys/windows"
)

// An open file cannot be replaced here. Nor need it be kept open: an NTFS file
// id holds a sequence number, so the next file gets another.
const pinFiles = false

func inUse(err error) bool {
	return errors.Is(err, windows.ERROR_SHARING_VIOLATION) || errors.Is(err, windows.ERROR_ACCESS_DENIED)
}
