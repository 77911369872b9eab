// Package lazy keeps package-level values from costing anything at start-up.
// A bridge is started by the dozen, and needs almost none of them.
package lazy

import (
	"regexp"
	"sync"
)

// Regexp is [regexp.MustCompile], put off until the first call of its result.
func Regexp(expr string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expr) })
}
