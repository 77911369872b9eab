package cli

import (
	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/audit"
)

// auditEvent translates an event for the audit log.
func auditEvent(e auth.Event) audit.Event {
	event := describeHolder(e.Token)
	event.Kind, event.Outcome, event.Audience = audit.Kind(e.Kind), audit.OK, e.Audience
	if e.Token.Fallback {
		event.Detail = "fell back on client credentials"
	}
	if e.Err != nil {
		event.Outcome, event.Detail = audit.Failed, e.Err.Error()
	}
	if event.Kind == audit.Denial {
		event.Outcome = audit.Denied
	}
	return event
}

// describeHolder fills in who holds a token, and for what.
func describeHolder(st auth.Status) audit.Event {
	event := audit.Event{
		Server:   st.Name,
		Identity: st.Identity,
		Mode:     string(st.Mode),
		Issuer:   st.Issuer,
		Subject:  st.Subject,
		Actors:   st.Actors,
		ClientID: st.ClientID,
		Scopes:   st.Scopes,
	}
	if st.URL == "" {
		event.Server, event.Identity = "", st.Name
	}
	return event
}
