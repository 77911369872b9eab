package hosts

import (
	"strings"
	"unicode"

	"github.com/rogpeppe/go-internal/diff"
)

// Diff returns the plan as a unified diff for a person to read, or "" if it
// changes nothing. Whatever may be a secret is masked, in the context lines
// too, so the diff is not a patch.
func (p *Plan) Diff() string {
	if !p.Changed() {
		return ""
	}
	oldName, name := p.config.Path, p.config.Path
	if !p.config.Exists {
		oldName = "/dev/null"
	}
	out := string(diff.Diff(oldName, []byte(masked(p.config.doc)), name, []byte(masked(p.doc))))
	if out == "" {
		return "--- " + oldName + "\n+++ " + name + "\n(only masked values change)\n"
	}
	// Drop the "diff" line, carriage returns and anything a terminal would obey.
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return -1
		}
		return r
	}, out[lineEnd(out, 0):])
}
