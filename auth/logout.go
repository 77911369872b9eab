package auth

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
	"github.com/mcpobo/mcpobo/keychain"
)

const revokeTimeout = 10 * time.Second

// logoutNote holds the time of the latest logout of the source with the given key.
func (s *Source) logoutNote(key string) note[time.Time] {
	return note[time.Time]{s.opts.Store, "logout/" + key}
}

// lastLogout returns when the source was last logged out, or zero for never.
func (s *Source) lastLogout() time.Time { return s.logoutNote(s.key).peek() }

// Logout revokes the source's tokens at the provider (RFC 7009) and forgets them,
// along with those left by earlier settings under the same name and, for an
// identity, those obtained on its behalf. It returns how many it forgot.
//
// A token that the provider would not revoke is forgotten all the same, with a
// warning. So is one that cannot be read. Running sources stop using theirs at once,
// and their open event streams yield nothing more, apart from a POST's own reply.
// Until the caller closes such a stream, a POST whose reply may be due on it, as
// over HTTP+SSE, is not sent and gets a temporary [*Error].
func (s *Source) Logout(ctx context.Context) (int, error) {
	// First, so that a sign-in that finishes from now on does not undo this. Its
	// failure must not stop a logout, which is one way to make room on a full disk.
	s.logoutNote(s.key).post(now())

	total := 0
	// Own records go first, so that nothing is obtained with them afterwards.
	for _, belongs := range []func(name string, l *label) bool{s.owns, s.lentTo} {
		infos, err := s.opts.Store.List(grantPrefix)
		if err != nil {
			return total, err
		}
		for _, info := range infos {
			l, _ := labelOf(info) // a damaged one is known by its name alone
			if !belongs(info.Name, l) {
				continue
			}
			if key := keyOf(info.Name); key != s.key {
				s.logoutNote(key).post(now()) // a source may be running with those settings
			}
			if err := s.forget(ctx, info.Name); err != nil {
				return total, fmt.Errorf("logging out of %s: %w", s.cfg.Name, err)
			}
			total++
		}
	}
	late, err := s.forgetLate(ctx)
	if err != nil {
		return total, fmt.Errorf("logging out of %s: %w", s.cfg.Name, err)
	}
	if late {
		total++
	}
	return total, s.dropNotes(s.key)
}

// loggingOut reports whether a logout has been waiting for rec's lock since
// around the time that rec was obtained.
func (s *Source) loggingOut(rec *record) bool {
	at := s.lastLogout()
	// One in the future is from before the clock was set back.
	return at.After(rec.SignedIn) && at.After(rec.Obtained.Add(-lockTimeout)) && !at.After(now())
}

// owns reports whether a record is the source's, under these settings or earlier ones.
// Its label may be nil.
func (s *Source) owns(name string, l *label) bool {
	if name == s.recordName() || strings.HasPrefix(name, s.recordName()+"/") {
		return true
	}
	return l != nil && l.Name == s.cfg.Name && (l.URL == "") == (s.server == nil) && l.Account == s.cfg.Account
}

// lentTo reports whether a record was obtained on behalf of s, an identity.
func (s *Source) lentTo(_ string, l *label) bool {
	return s.server == nil && l != nil && l.Identity == s.cfg.Name && !l.Fallback
}

// forgetLate forgets a sign-in that was being saved as the records were listed,
// and so had its lock but no record yet. It reports whether there was one.
func (s *Source) forgetLate(ctx context.Context) (bool, error) {
	lock, err := s.lock(ctx, s.recordName())
	if err != nil {
		return false, err
	}
	lock.Unlock()
	if !s.interactive() || s.session() == "" {
		return false, nil
	}
	return true, s.forget(ctx, s.recordName())
}

// forget revokes and deletes one record.
func (s *Source) forget(ctx context.Context, name string) error {
	lock, err := s.lock(ctx, name)
	if err != nil {
		return err
	}
	defer lock.Unlock()
	rec, _, err := s.read(ctx, name)
	if is[*keychain.UnavailableError](err) {
		return err
	}
	if rec != nil {
		s.revokeOrWarn(ctx, rec)
	} else if err != nil {
		s.warnUnrevoked(err)
	}
	if err := lock.Delete(ctx); err != nil {
		return err
	}
	// Again, since the token could open a stream for as long as it was stored.
	s.logoutNote(keyOf(name)).post(now())
	return s.dropNotes(keyOf(name))
}

func (s *Source) dropNotes(key string) error {
	return errors.Join(s.opts.Store.DeleteNotes(statePrefix(key)), s.opts.Store.DeleteNotes(accountPrefix(key)))
}

func (s *Source) revokeOrWarn(ctx context.Context, rec *record) {
	if err := s.revoke(ctx, rec); err != nil {
		s.warnUnrevoked(err)
	}
}

func (s *Source) warnUnrevoked(why error) {
	s.log.Warn(fmt.Sprintf("a token of %s is forgotten but not revoked, so it stays valid until it expires: %v", s.cfg.Name, why))
}

// revoke withdraws rec's tokens, as the client to which they were issued.
func (s *Source) revoke(ctx context.Context, rec *record) (err error) {
	ctx, cancel := context.WithTimeout(ctx, revokeTimeout)
	defer cancel()
	defer func() { s.audit(eventRevocation, rec, err) }()

	target := *rec
	if target.Provider = s.fullProvider(ctx, rec); target.Provider.RevocationEndpoint == "" {
		return errors.New("the provider offers no revocation")
	}
	client := &oauth.Client{Agent: s.agent(), Provider: target.Provider, Credentials: oauth.Credentials{ID: rec.ClientID, Method: oauth.AuthNone}}
	// A record left by other settings must not draw this client's secret to its provider.
	if rec.Registration != nil || s.givenClient(rec.Provider).ID == rec.ClientID && s.secretMayGoTo(rec.Provider) {
		if client, err = s.clientOf(ctx, &target); err != nil {
			return err
		}
	}
	if rec.Refresh == "" {
		return client.Revoke(ctx, rec.Access, "access_token")
	}
	if err := client.Revoke(ctx, rec.Refresh, "refresh_token"); err != nil {
		return err
	}
	// Most providers have ended the access token with its grant, or cannot.
	_ = client.Revoke(ctx, rec.Access, "access_token")
	return nil
}
