package faults

import (
	"bytes"
	"context"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// files returns the content of each file below dir, by path.
func files(t *testing.T, dir string) map[string]string {
	t.Helper()
	found := make(map[string]string)
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			var data []byte
			data, err = os.ReadFile(path)
			found[path] = string(data)
		}
		if os.IsNotExist(err) { // a running bridge has just replaced it
			return nil
		}
		return err
	}))
	return found
}

// wantLoggedOut checks that bridges send no token, open no tab and store nothing.
func (w *world) wantLoggedOut(hosts []*rig.Host, command string) {
	w.t.Helper()
	sent := len(w.server.Requests(authtest.Protected))
	w.each(hosts, refused(command))
	w.each(hosts, func(h *rig.Host) error {
		h.Close()
		return nil
	})
	for _, r := range w.server.Requests(authtest.Protected)[sent:] {
		// A bridge opens its event stream in its own time, perhaps as the logout ran.
		if r.Method != http.MethodGet && r.Header.Get("Authorization") != "" {
			w.t.Errorf("got a %s with a token after the logout, want none", r.Method)
		}
	}
	if got := w.grants(); len(got) > 0 {
		w.t.Errorf("got the record %s after the logout, want none", got[0].Name)
	}
	if got := w.tally(); got.Tabs != 1 || got.Reused != 0 {
		w.t.Errorf("got %+v, want 1 tab and no reused refresh token", got)
	}
}

func TestLogoutStopsRunningBridges(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.bridges(size(4, 32))
	// The tokens stay valid, so only the bridges themselves can stop using them.
	w.provider.Intercept(authtest.On(authtest.Revoke, authtest.Reply(http.StatusOK, "")))
	w.Must("logout", "wiki")
	w.wantLoggedOut(hosts, "mcpobo login wiki")
}

func TestLogoutOfAnIdentityStopsItsServers(t *testing.T) {
	t.Parallel()
	w := exchanging(t)
	hosts := w.bridges(size(4, 32))
	w.provider.Intercept(authtest.On(authtest.Revoke, authtest.Reply(http.StatusOK, "")))
	w.Must("logout", "corp")
	w.wantLoggedOut(hosts, "mcpobo login corp")
}

func TestRenewalUnderWayDoesNotUndoALogout(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.bridges(size(4, 32))
	rotated, release := w.holdReplies()
	w.age(due)
	w.each(hosts, served)
	rotated()

	logout := make(chan rig.Result, 1)
	go func() { logout <- w.Run("logout", "wiki") }()
	rig.Eventually(t, "the logout has begun", func() bool {
		notes, _ := filepath.Glob(filepath.Join(w.Home, "notes", "*logout*"))
		return len(notes) > 0
	})
	release()
	if got := <-logout; got.Code != 0 {
		t.Fatalf("got %v, want a logout", got)
	}
	w.wantLoggedOut(hosts, "mcpobo login wiki")
	for _, secret := range w.provider.Secrets() {
		if _, active := w.provider.Inspect(secret); active {
			t.Error("got a token that is still active, want all revoked")
		}
	}
}

func TestLateSignInDoesNotUndoALogout(t *testing.T) {
	t.Parallel()
	w := newWorld(t, authtest.Options{})
	w.Browser.OnOpen(func(ctx context.Context, address string) {
		w.Run("logout", "wiki")
		rig.Approve(ctx, address)
	})
	rig.Contains(t, w.Expect(exitSignIn, "login", "wiki").Stderr, "logout")
	if got := w.grants(); len(got) > 0 {
		t.Errorf("got the record %s, want none", got[0].Name)
	}
}

func TestUnreadableRecordIsNamedAndKept(t *testing.T) {
	t.Parallel()
	rewrite := func(file string, change func([]byte) []byte) func(*world, string, string) {
		return func(w *world, _, dir string) {
			data, err := os.ReadFile(filepath.Join(dir, file))
			must(w.t, err)
			w.WriteFile(filepath.Join(dir, file), string(change(data)))
		}
	}
	newer := func(data []byte) []byte { return bytes.Replace(data, []byte(`"version":1`), []byte(`"version":2`), 1) }
	for name, test := range map[string]struct {
		spoil func(w *world, record, dir string)
		want  string
	}{
		"flipped bit":     {rewrite("secret", func(b []byte) []byte { b[len(b)-1] ^= 1; return b }), "damaged"},
		"cut short":       {rewrite("secret", func(b []byte) []byte { return b[:len(b)/2] }), "damaged"},
		"empty side file": {rewrite("info", func([]byte) []byte { return nil }), "damaged"},
		"newer side file": {rewrite("info", newer), "upgrade mcpobo"},
		"newer seal":      {rewrite("secret", newer), "upgrade mcpobo"},
		"newer content": {func(w *world, record, _ string) {
			w.edit(record, func(fields map[string]any) { fields["version"] = 2 })
		}, "upgrade mcpobo"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := signedIn(t)
			record := w.grants()[0].Name
			dirs, _ := filepath.Glob(filepath.Join(w.Home, "records", "*"+strings.TrimPrefix(record, "grant/")))
			w.Must("login", "wiki", "--account", "other")
			test.spoil(w, record, dirs[0])
			spoiled := files(t, dirs[0])

			for _, args := range [][]string{{"token", "print", "wiki"}, {"token", "refresh", "wiki"}, {"login", "wiki"}} {
				rig.Contains(t, w.Expect(1, args...).Stderr, record, test.want)
			}
			h := w.Start("bridge", "wiki")
			if err := h.Initialize(); err == nil { // the bridge may have stood in for the server
				must(t, refused(record, test.want)(h))
			} else {
				rig.Contains(t, err.Error(), record, test.want)
			}
			if diff := cmp.Diff(spoiled, files(t, dirs[0])); diff != "" {
				t.Errorf("the record changed (-want +got):\n%s", diff)
			}
			w.Must("token", "refresh", "wiki", "--account", "other")
			w.want(tally{Tabs: 2, Refreshes: 1})

			w.Must("logout", "wiki")
			w.Must("login", "wiki")
		})
	}
}
