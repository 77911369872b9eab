package auth_test

import (
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

func TestStatusFollowsASignInWithoutTheKeychain(t *testing.T) {
	for policy, expired := range map[authtest.RefreshPolicy]auth.State{authtest.RefreshRotate: auth.StateReady, authtest.RefreshNever: auth.StateExpired} {
		inBubble(t, authtest.Options{Refresh: policy}, authtest.ResourceOptions{}, func(t *testing.T, b *bubble) {
			k := b.useKeychain()
			states := func(identity, server auth.State) {
				t.Helper()
				before := k.used()
				same(t, "the identity's state", b.source(*b.corp()).Status().State, identity)
				same(t, "the server's state", b.source(b.onBehalf()).Status().State, server)
				same(t, "keychain calls", k.used(), before)
			}
			states(auth.StateSignedOut, auth.StateSignedOut)
			s := b.approved(b.onBehalf())
			states(auth.StateValid, auth.StateReady)
			b.serves(s, "alice")
			states(auth.StateValid, auth.StateValid)
			if st := b.source(b.onBehalf()).Status(); st.Subject != "alice" || st.Identity != "corp" || st.ClientID != serviceClient || time.Until(st.Expiry) != time.Hour {
				t.Errorf("status = %+v", st)
			}
			pass(2 * time.Hour)
			states(expired, expired)
			b.logOut(*b.corp())
			states(auth.StateSignedOut, auth.StateSignedOut)
		})
	}
}

func TestAnAccountsNoteOutlastsItsSignInsButNotAChangeOfUserOrALogout(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.source(b.config())
		_, known := s.AccountNote(t.Context())
		same(t, "known before a sign-in", known, false)
		for _, end := range []func(){func() { b.provider.SetUser("bob"); b.approve(s) }, func() { b.logOut(b.config()) }} {
			b.approve(s)
			name, _ := s.AccountNote(t.Context())
			succeeds(t, b.store.WriteNote(name, []byte("tools")))
			b.approve(s)
			_, err := b.store.ReadNote(name)
			succeeds(t, err)
			end()
			_, err = b.store.ReadNote(name)
			wantError(t, err, "not found")
		}
	})
}
