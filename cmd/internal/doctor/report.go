// Package doctor finds out why a server cannot be used, and changes nothing.
//
// [Examine] walks the way of a request, from the config to the server's tools.
// [Entries] finds what the hosts would start, and [Entry.Try] repeats the walk
// there. A [Redactor] makes the findings fit to publish.
package doctor

import (
	"fmt"
	"slices"
)

// FormatVersion is that of a [Report] in JSON, which one mcpobo reads from another.
const FormatVersion = 1

// An Outcome is how a step ended.
type Outcome string

// The outcomes, from best to worst.
const (
	Skipped Outcome = "skipped"
	OK      Outcome = "ok"
	Warning Outcome = "warning"
	SignIn  Outcome = "sign_in_required"
	Failed  Outcome = "failed"
)

func (o Outcome) worseThan(other Outcome) bool {
	order := []Outcome{Skipped, OK, Warning, SignIn, Failed}
	return slices.Index(order, o) > slices.Index(order, other)
}

// blocks reports whether the user has to act before the server can be used.
func (o Outcome) blocks() bool { return o.worseThan(Warning) }

// A Step is one finding.
type Step struct {
	Name    string  `json:"name"`
	Outcome Outcome `json:"outcome"`
	Detail  string  `json:"detail"`           // what was seen, the cause, or why it was skipped
	Remedy  string  `json:"remedy,omitempty"` // empty if Detail has it

	waitedFor bool // it failed, and finding that out took long
}

func found(outcome Outcome, format string, args ...any) Step {
	return Step{Outcome: outcome, Detail: fmt.Sprintf(format, args...)}
}

func failure(err error) Step { return found(Failed, "%v", err) }

func (s Step) mend(format string, args ...any) Step {
	s.Remedy = fmt.Sprintf(format, args...)
	return s
}

// A Checkup holds the findings about one server or identity.
type Checkup struct {
	Target string `json:"target"`
	Steps  []Step `json:"steps"`
}

// A Report is all that one run found.
type Report struct {
	Version  int       `json:"version"`
	Mcpobo   string    `json:"mcpobo"`
	System   string    `json:"system"`
	Outcome  Outcome   `json:"outcome"` // the worst of any step
	Checkups []Checkup `json:"checkups"`
}

// Add appends a checkup.
func (r *Report) Add(c Checkup) {
	r.Checkups = append(r.Checkups, c)
	for _, step := range c.Steps {
		if step.Outcome.worseThan(r.Outcome) {
			r.Outcome = step.Outcome
		}
	}
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
