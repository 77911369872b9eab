package auth

import (
	"cmp"
	"time"

	"github.com/mcpobo/mcpobo/keychain"
)

// A State sums up whether a server or identity can be used.
type State string

// The states.
const (
	StateValid     State = "valid"      // it has a token that has not expired
	StateReady     State = "ready"      // it gets a token when one is needed, with no person
	StateExpired   State = "expired"    // its token has expired, and renewing it takes a sign-in
	StateSignedOut State = "signed_out" // it has no token, and getting one takes a sign-in
	StateError     State = "error"      // its record cannot be read
)

// A Status describes a stored token. It is made without the keychain or the
// network, and holds no token.
type Status struct {
	// Record names the source's record in the store. The tokens that a source
	// keeps for several subjects share it.
	Record string

	Name     string
	URL      string // empty for an identity
	Mode     Mode
	Account  string
	Identity string

	State State
	Err   error // for StateError

	Issuer    string
	ClientID  string
	Subject   string
	User      string   // a name by which a person would know the subject
	Actors    []string // the current one first
	Scopes    []string
	Expiry    time.Time // zero when unknown
	Renewable bool      // with no person
	Fallback  bool
}

func (l *label) status() Status {
	st := Status{
		Name: l.Name, URL: l.URL, Mode: l.Mode, Account: l.Account, Identity: l.Identity,
		Issuer: l.Issuer, ClientID: l.ClientID, Subject: l.Subject, User: l.User, Actors: l.Actors,
		Scopes: l.Scopes, Renewable: l.Renewable || l.Mode != ModeOAuth, Fallback: l.Fallback,
	}
	st.expire(l.Expiry)
	return st
}

// expire sets the expiry of a stored token, and the state that follows from it.
func (st *Status) expire(at time.Time) {
	switch st.Expiry = at; {
	case at.IsZero() || at.After(now()):
		st.State = StateValid
	case st.Renewable:
		st.State = StateReady
	default:
		st.State = StateExpired
	}
}

// describe returns the status of this source with l, which may be nil, as its token.
func (s *Source) describe(l *label) Status {
	if l != nil {
		st := l.status()
		st.expire(s.expiry(l))
		if st.Record = s.recordName(); l.Identity == s.blank().Identity {
			st.Name = s.cfg.Name // it may have been signed in under another
		}
		return st
	}
	st := s.blank().status()
	st.Record, st.Issuer, st.ClientID, st.Scopes = s.recordName(), s.cfg.Issuer, s.cfg.Client.ID, s.cfg.Scopes
	if st.State, st.Renewable = StateReady, true; s.interactive() {
		st.State, st.Renewable = StateSignedOut, false
	}
	return st
}

// Status describes the source's token.
func (s *Source) Status() Status {
	if h := s.current(); h != nil && h.rec != nil {
		return s.describe(&h.rec.label)
	}
	l, err := s.latestLabel()
	st := s.describe(l)
	if s.identity != nil && err == nil && s.identity.interactive() {
		id := s.identity.Status()
		usable := id.State == StateValid || id.State == StateReady
		if l != nil && (l.Fallback && usable || !l.Fallback && l.Session != s.identity.session()) {
			st = s.describe(nil) // the next call will not use it
		}
		if !st.Fallback {
			st.Subject, st.User = cmp.Or(st.Subject, id.Subject), cmp.Or(st.User, id.User)
		}
		if !usable && !s.cfg.Fallback {
			if st.Renewable = false; st.State != StateValid {
				st.State, st.Err = id.State, id.Err
			}
		}
	}
	if err != nil {
		st.State, st.Err = StateError, err
	}
	return st
}

// latestLabel returns the label of the newest token under the source's name.
func (s *Source) latestLabel() (*label, error) {
	latest, err := s.readLabel(s.recordName())
	if err != nil || s.identity == nil || s.identity.cfg.Token == nil && !s.cfg.Fallback && !s.namesActor() {
		return latest, err
	}
	infos, err := s.opts.Store.List(s.recordName() + "/")
	for _, info := range infos {
		if l, _ := labelOf(info); l != nil && (latest == nil || l.Obtained.After(latest.Obtained)) {
			latest = l
		}
	}
	return latest, err
}

// Stored describes every token in a store, whether or not any settings still
// ask for it. Tokens of one source have the same Record.
func Stored(store *keychain.Store) ([]Status, error) {
	infos, err := store.List(grantPrefix)
	all := make([]Status, len(infos))
	for i, info := range infos {
		if l, err := labelOf(info); err != nil {
			all[i] = Status{Name: info.Name, State: StateError, Err: err}
		} else {
			all[i] = l.status()
		}
		all[i].Record = grantPrefix + keyOf(info.Name)
	}
	return all, err
}
