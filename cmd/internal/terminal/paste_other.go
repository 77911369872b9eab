//go:build !linux && !darwin

package terminal

// AllowLongLines leaves the terminal as it is on this system.
func (*Input) AllowLongLines() (restore func()) { return func() {} }
