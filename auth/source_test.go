package auth_test

import (
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
)

func TestASignInServesLaterProcesses(t *testing.T) {
	w := newWorld(t, authtest.Options{}, authtest.ResourceOptions{})
	w.signedIn(w.config())
	if got := mustCall(t, w.source(w.config()), w.server.URL); got != "alice" {
		t.Errorf("the server saw %q; want alice", got)
	}
}
