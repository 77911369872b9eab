package auth

// An Event is something done with a credential. It holds no secret.
type Event struct {
	// Kind is sign_in, renewal, exchange, delegation, revocation or denial.
	Kind string

	Token    Status   // the token concerned, as far as there is one
	Audience []string // that the token was requested for
	Err      error    // nil for success
}

const (
	eventSignIn     = "sign_in"
	eventRenewal    = "renewal"
	eventExchange   = "exchange"
	eventDelegation = "delegation"
	eventRevocation = "revocation"
	eventDenial     = "denial"
)

// audit reports an event about rec, which may be nil.
func (s *Source) audit(kind string, rec *record, err error) {
	if s.opts.Audit == nil {
		return
	}
	if Declined(err) {
		kind = eventDenial
	}
	e := Event{Kind: kind, Token: s.describe(nil), Err: err}
	if rec != nil {
		e.Token, e.Audience = s.describe(&rec.label), s.wantedAudience(rec)
	}
	s.opts.Audit(e)
}

// deny records that a policy refused something, and returns why.
func (s *Source) deny(rec *record, why error) error {
	s.audit(eventDenial, rec, why)
	return why
}
