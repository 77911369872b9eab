// Package faults holds only tests. They run real mcpobo processes against a
// provider that rotates refresh tokens and revokes a grant when one is reused,
// and put them through crowds, crashes, outages and hostile input.
//
// They assert counts and outcomes, never times. The flag -full selects the sizes
// that docs/security.md reports, and the build tag interop adds a real full disk
// and a real keychain.
package faults
