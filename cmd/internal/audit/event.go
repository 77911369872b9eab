package audit

import (
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

const (
	formatVersion = 1

	maxField  = 256 // bytes of each text field but Detail
	maxDetail = 1024
	maxScopes = 32
)

// A Kind says what happened.
type Kind string

// The kinds of event.
const (
	SignIn     Kind = "sign_in"
	Renewal    Kind = "renewal"
	Exchange   Kind = "exchange"
	Delegation Kind = "delegation"
	Revocation Kind = "revocation"
	Denial     Kind = "denial"
	ToolCall   Kind = "tool_call"
)

// Kinds lists every kind of event.
func Kinds() []Kind {
	return []Kind{SignIn, Renewal, Exchange, Delegation, Revocation, Denial, ToolCall}
}

// An Outcome says how it ended.
type Outcome string

// The outcomes of an event.
const (
	OK     Outcome = "ok"
	Failed Outcome = "failed"
	Denied Outcome = "denied"
)

// An Event is one line of the log. No field may hold a token or a tool's
// arguments. Text is cut to 256 bytes, Detail to 1,024 and Scopes to 32
// entries, with "…" to show the cut.
type Event struct {
	Time     time.Time `json:"time"` // Append's default: now
	Kind     Kind      `json:"event"`
	Server   string    `json:"server,omitempty"`
	Identity string    `json:"identity,omitempty"`
	Mode     string    `json:"mode,omitempty"`
	Issuer   string    `json:"issuer,omitempty"`
	Subject  string    `json:"subject,omitempty"`
	Actor    string    `json:"actor,omitempty"`
	ClientID string    `json:"client_id,omitempty"`
	Audience string    `json:"audience,omitempty"`
	Scopes   []string  `json:"scopes,omitempty"`
	Tool     string    `json:"tool,omitempty"`
	Outcome  Outcome   `json:"outcome,omitempty"`
	Detail   string    `json:"detail,omitempty"`
	PID      int       `json:"pid"` // Append's default: this process
}

// A line is an Event as it is stored.
type line struct {
	Version int `json:"version"`
	Event
}

// bounded returns e within its limits, and safe to print.
func (e Event) bounded() Event {
	for _, field := range []*string{
		(*string)(&e.Kind), &e.Server, &e.Identity, &e.Mode, &e.Issuer, &e.Subject,
		&e.Actor, &e.ClientID, &e.Audience, &e.Tool, (*string)(&e.Outcome),
	} {
		*field = clip(*field, maxField)
	}
	e.Detail = clip(e.Detail, maxDetail)

	cut := len(e.Scopes) > maxScopes
	e.Scopes = slices.Clone(e.Scopes[:min(len(e.Scopes), maxScopes)])
	for i, scope := range e.Scopes {
		e.Scopes[i] = clip(scope, maxField)
	}
	if cut {
		e.Scopes[maxScopes-1] = ellipsis
	}
	return e
}

const ellipsis = "…"

// clip cuts s to limit bytes. Servers choose some of this text, so it replaces
// whatever could steer a terminal.
func clip(s string, limit int) string {
	long := len(s) > limit
	s = strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case unicode.In(r, unicode.Cc, unicode.Bidi_Control):
			return utf8.RuneError
		}
		return r
	}, s[:min(len(s), limit+utf8.UTFMax)])
	if !long && len(s) <= limit {
		return s
	}
	return strings.ToValidUTF8(s[:min(len(s), limit-len(ellipsis))], "") + ellipsis
}
