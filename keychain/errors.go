package keychain

import (
	"errors"
	"fmt"
)

var (
	// ErrNotFound means that a record, note or item does not exist. A keychain
	// that is locked, slow or unreachable never gives it.
	ErrNotFound = errors.New("not found in the store")

	// errPassphrase means that the passphrase is wrong or missing, or was given
	// for records that are sealed without one. Nothing has been changed.
	errPassphrase = errors.New("cannot open the file store")

	errNoItem = errors.New("its secret is gone from the store") // said of a record
	errNoKey  = errors.New("missing or damaged")                // said of the key file
)

// An UnavailableError means that the keychain is locked, slow, unreachable or
// refused the call. It says nothing about which records exist.
type UnavailableError struct{ err error }

func (e *UnavailableError) Error() string {
	return fmt.Sprintf("the keychain is unavailable: %v; %s, or, before the first sign-in, set MCPOBO_STORE=file", e.err, systemRemedy)
}

func (e *UnavailableError) Unwrap() error { return e.err }

// A DamagedError names a record or note that exists but cannot be read.
// It can be deleted or written anew.
type DamagedError struct {
	Name string
	Err  error
}

func (e *DamagedError) Error() string {
	return fmt.Sprintf("the stored record %q is damaged: %v; remove it with mcpobo logout and then sign in, or repeat mcpobo secret set if that stored it", e.Name, e.Err)
}

func (e *DamagedError) Unwrap() error { return e.Err }

// A VersionError names a record, note or file that a newer program wrote.
type VersionError struct {
	Name    string
	Version int // of the format that was found
}

func (e *VersionError) Error() string {
	return fmt.Sprintf("%q is stored in format version %d, which is newer than this program; upgrade mcpobo", e.Name, e.Version)
}

func isDamaged(err error) bool {
	_, ok := errors.AsType[*DamagedError](err)
	return ok
}

func isNewer(err error) bool {
	_, ok := errors.AsType[*VersionError](err)
	return ok
}
