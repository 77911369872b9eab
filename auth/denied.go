package auth

import "github.com/mcpobo/mcpobo/auth/internal/oauth"

// Declined reports whether err is that of a sign-in that the person turned down.
func Declined(err error) bool { return oauth.Code(err) == "access_denied" }
