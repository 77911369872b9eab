package faults

import (
	"encoding/json"
	"math/rand/v2"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gofrs/flock"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// A countingListener counts the connections that its server has yet to close.
type countingListener struct {
	net.Listener
	open *atomic.Int64
}

func (l countingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	l.open.Add(1)
	return &countedConn{conn, sync.OnceFunc(func() { l.open.Add(-1) })}, nil
}

type countedConn struct {
	net.Conn
	closed func()
}

func (c *countedConn) Close() error {
	defer c.closed()
	return c.Conn.Close()
}

// storedRefreshToken opens the only grant, which must be whole, under its lock as a renewal does.
func (w *world) storedRefreshToken() string {
	w.t.Helper()
	grants := w.grants()
	if len(grants) != 1 {
		w.t.Fatalf("got %d grants, want 1", len(grants))
	}
	lock, err := w.store().Lock(w.t.Context(), grants[0].Name)
	must(w.t, err)
	defer lock.Unlock()
	data, _, err := w.store().Get(w.t.Context(), grants[0].Name)
	must(w.t, err)
	var record struct {
		Refresh string `json:"refresh_token"`
	}
	must(w.t, json.Unmarshal(data, &record))
	return record.Refresh
}

// held counts the locks that some process holds.
func (w *world) held() (n int) {
	paths, err := filepath.Glob(filepath.Join(w.Home, "locks", "*"))
	must(w.t, err)
	for _, path := range paths {
		lock := flock.New(path)
		free, err := lock.TryLock()
		must(w.t, err)
		if must(w.t, lock.Unlock()); !free {
			n++
		}
	}
	return n
}

// Each victim is renewing a token or signing in. Half are killed at any moment of
// their run, and half just after the provider has their request.
func TestKillAtAnyMomentLeavesTheStoreWhole(t *testing.T) {
	t.Parallel()
	var open atomic.Int64
	w := newWorld(t, authtest.Options{Listen: func() net.Listener {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		return countingListener{l, &open}
	}})
	var onRequest atomic.Pointer[func()]
	w.provider.Intercept(authtest.On(authtest.Token, before(func(http.ResponseWriter, *http.Request) {
		if do := onRequest.Swap(nil); do != nil {
			(*do)()
		}
	})))
	victims := [][]string{{"login", "wiki"}, {"token", "refresh", "wiki"}, {"call", "wiki", "whoami"}}
	spans := make([]time.Duration, len(victims))
	for i, args := range victims {
		start := time.Now()
		w.Must(args...)
		spans[i] = time.Since(start)
	}

	random := rand.New(rand.NewPCG(*seed, 0))
	var kills, aimed, inWindow int
	for kills < size(20, 200) {
		w.provider.WithdrawAccessTokens()
		token, refreshes := w.storedRefreshToken(), w.tally().Refreshes
		i := random.IntN(len(victims))
		delay := time.Duration(random.Int64N(int64(spans[i])))
		cmd := w.Command(victims[i]...)
		must(t, cmd.Start())
		kill := func() { time.AfterFunc(delay, func() { _ = cmd.Process.Kill() }) }
		aim := kills%2 == 1
		if aim {
			delay /= 4
			onRequest.Store(&kill)
		} else {
			kill()
		}
		if cmd.Wait() != nil {
			kills++
		}
		onRequest.Store(nil)

		// The provider accepts in order, so after this it has all that the victim sent.
		_, err := authtest.Browse(t.Context(), w.provider.URL(authtest.Metadata))
		must(t, err)
		rig.Eventually(t, "the victim's requests have ended", func() bool { return open.Load() == 0 })
		rig.Eventually(t, "every lock is free", func() bool { return w.held() == 0 })
		if w.storedRefreshToken() == token && w.tally().Refreshes > refreshes {
			if inWindow++; aim {
				aimed++
			}
			w.Expect(exitSignIn, "token", "refresh", "wiki")
			w.Must("login", "wiki")
		}
		w.Must("token", "refresh", "wiki")
	}
	if got := w.tally().Reused; got != inWindow {
		t.Errorf("got %d reused refresh tokens, want only the %d of kills between rotation and save", got, inWindow)
	}
	for path := range files(t, filepath.Join(w.Home, "records")) {
		if name := filepath.Base(path); strings.Contains(path, "grant") && name != "info" && name != "secret" {
			t.Errorf("got the leftover %s, want none after a renewal", path)
		}
	}
	t.Logf("%d kills: no damaged record, no stale lock; %d fell between rotation and save, %d of them aimed there", kills, inWindow, aimed)
}

// The new refresh token exists only in the provider's reply. That cannot be mended,
// but it must cost no more than one tab.
func TestKillBetweenRotationAndSaveCostsOneTab(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.bridges(4)
	rotated, release := w.holdReplies()
	victim := w.Command("token", "refresh", "wiki")
	must(t, victim.Start())
	rotated()
	must(t, victim.Process.Kill())
	_ = victim.Wait() // it was killed
	release()

	w.age(expired)
	w.each(hosts, served)
	w.want(tally{Tabs: 2, Refreshes: 1, Reused: 1})
}
