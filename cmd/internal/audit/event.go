package audit

import (
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

const (
	maxField  = 256 // bytes of each text field but Detail
	maxDetail = 1024
	maxList   = 32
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
// arguments. Text is cut to 256 bytes, Detail to 1,024 and each list to 32
// entries, with "…" to show the cut.
type Event struct {
	Time     time.Time `json:"time"` // Append's default: now
	Kind     Kind      `json:"event"`
	Server   string    `json:"server,omitempty"`
	Identity string    `json:"identity,omitempty"`
	Mode     string    `json:"mode,omitempty"`
	Issuer   string    `json:"issuer,omitempty"`
	Subject  string    `json:"subject,omitempty"`
	Actors   []string  `json:"actors"` // the current one first
	ClientID string    `json:"client_id,omitempty"`
	Audience []string  `json:"audience"`
	Scopes   []string  `json:"scopes"`
	Tool     string    `json:"tool,omitempty"`
	Outcome  Outcome   `json:"outcome,omitempty"`
	Detail   string    `json:"detail,omitempty"`
	PID      int       `json:"pid"` // Append's default: this process
}

// bounded returns e within its limits, and safe to print.
func (e Event) bounded() Event {
	for _, field := range []*string{
		(*string)(&e.Kind), &e.Server, &e.Identity, &e.Mode, &e.Issuer, &e.Subject,
		&e.ClientID, &e.Tool, (*string)(&e.Outcome),
	} {
		*field = clip(*field, maxField)
	}
	e.Detail = clip(e.Detail, maxDetail)
	e.Actors, e.Audience, e.Scopes = clipList(e.Actors), clipList(e.Audience), clipList(e.Scopes)
	return e
}

// clipList returns a copy of list within its limits. It is never nil.
func clipList(list []string) []string {
	clipped := make([]string, min(len(list), maxList))
	for i := range clipped {
		clipped[i] = clip(list[i], maxField)
	}
	if len(list) > maxList {
		clipped[maxList-1] = ellipsis
	}
	return clipped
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
