package faults

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
	"github.com/mcpobo/mcpobo/keychain"
)

var (
	full = flag.Bool("full", false, "run the full sizes, which take minutes")
	seed = flag.Uint64("seed", 1, "seed of the random choices")
)

const exitSignIn = 4

func TestMain(m *testing.M) {
	// These tests mostly wait, so more of them than cores can run at once.
	_ = flag.Set("test.parallel", "6")
	rig.Main(m)
}

// size picks between the quick form of a test and the full one.
func size(quick, whole int) int {
	if *full {
		return whole
	}
	return quick
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A world is a user whose config names one protected server, "wiki".
type world struct {
	*rig.User
	t        *testing.T
	provider *authtest.Provider
	server   *authtest.Resource
}

func newWorld(t *testing.T, opts authtest.Options) *world {
	w := &world{User: rig.NewUser(t), t: t, provider: rig.Provider(t, opts)}
	w.server = rig.Server(t, w.provider, authtest.ResourceOptions{})
	w.configure("")
	return w
}

// signedIn returns a world after one sign-in, whose token lasts an hour.
func signedIn(t *testing.T) *world {
	t.Helper()
	w := newWorld(t, authtest.Options{})
	w.Must("login", "wiki")
	return w
}

// configure gives the server further settings, in YAML's flow style.
func (w *world) configure(settings string) {
	w.Configure("servers:\n  wiki: {url: %q, %s}\n", w.server.URL, settings)
}

// start starts bridges to a server, and makes their handshakes all at once.
func (w *world) start(n int, server string, flags ...string) []*rig.Host {
	w.t.Helper()
	hosts := make([]*rig.Host, n)
	for i := range hosts {
		hosts[i] = w.Start(append([]string{"bridge", server}, flags...)...)
	}
	w.each(hosts, (*rig.Host).Initialize)
	return hosts
}

// bridges starts bridges to wiki, and sees each one served.
func (w *world) bridges(n int) []*rig.Host {
	w.t.Helper()
	hosts := w.start(n, "wiki")
	w.each(hosts, served)
	return hosts
}

// each runs do for all hosts at once, and ends the test if it fails for any.
func (w *world) each(hosts []*rig.Host, do func(*rig.Host) error) {
	w.t.Helper()
	errs := make([]error, len(hosts))
	var all sync.WaitGroup
	for i, h := range hosts {
		all.Go(func() { errs[i] = do(h) })
	}
	all.Wait()
	for i, err := range errs {
		if err != nil {
			w.t.Fatalf("bridge %d of %d: %v", i+1, len(hosts), err)
		}
	}
}

// served makes a call, which must reach the server in the user's name.
func served(h *rig.Host) error {
	result, err := h.Call("whoami", "{}")
	if err == nil && !strings.Contains(result, "alice") {
		return fmt.Errorf("got the result %s, want alice's", result)
	}
	return err
}

// refused returns a check that a call fails with an error that has each wanted part.
func refused(wanted ...string) func(*rig.Host) error {
	return func(h *rig.Host) error {
		result, err := h.Call("whoami", "{}")
		for _, want := range wanted {
			if err == nil || !strings.Contains(err.Error(), want) {
				return fmt.Errorf("got %s, %v; want an error with %q", result, err, want) //nolint:errorlint // it may be nil
			}
		}
		return nil
	}
}

// A tally is what a situation has cost the user and the provider.
type tally struct{ Tabs, Refreshes, Reused int }

func (w *world) tally() tally {
	c := w.provider.Counts()
	return tally{len(w.Browser.Tabs()), c.Refreshes, c.ReusedRefreshTokens}
}

func (w *world) want(want tally) {
	w.t.Helper()
	if got := w.tally(); got != want {
		w.t.Errorf("got %+v, want %+v", got, want)
	}
}

// wantSignInKept checks that the first sign-in is still the only one, and works.
func (w *world) wantSignInKept() {
	w.t.Helper()
	w.Must("token", "refresh", "wiki")
	if got := w.tally(); got.Tabs != 1 || got.Reused != 0 {
		w.t.Errorf("got %+v, want 1 tab and no reused refresh token", got)
	}
}

func (w *world) tokenRequests() int { return len(w.provider.Requests(authtest.Token)) }

func (w *world) store() *keychain.Store {
	store, err := keychain.Open(keychain.Options{Home: w.Home, Kind: keychain.KindFile})
	must(w.t, err)
	return store
}

// grants lists the records that hold tokens.
func (w *world) grants() []keychain.Info {
	infos, err := w.store().List("grant/")
	must(w.t, err)
	return infos
}

// edit changes the JSON of a record and of its label alike.
func (w *world) edit(name string, change func(fields map[string]any)) {
	ctx, store := w.t.Context(), w.store()
	lock, err := store.Lock(ctx, name)
	must(w.t, err)
	defer lock.Unlock()
	secret, info, err := store.Get(ctx, name)
	must(w.t, err)
	changed := func(data []byte) []byte {
		var fields map[string]any
		must(w.t, json.Unmarshal(data, &fields))
		change(fields)
		data, err := json.Marshal(fields)
		must(w.t, err)
		return data
	}
	must(w.t, lock.Put(ctx, changed(secret), changed(info.Label)))
}

// Ages of a token that lasts an hour.
const (
	due     = 50 * time.Minute
	expired = 2 * time.Hour
)

// age makes the stored tokens older by d, as if the wall clock had jumped that
// far. A test can then stay in one part of a token's life however slowly it runs.
func (w *world) age(d time.Duration) {
	for _, grant := range w.grants() {
		w.edit(grant.Name, func(fields map[string]any) {
			for _, name := range []string{"obtained", "expiry"} {
				at, err := time.Parse(time.RFC3339Nano, fields[name].(string))
				must(w.t, err)
				fields[name] = at.Add(-d)
			}
		})
	}
}

// before returns middleware that calls do ahead of the real handler.
func before(do func(http.ResponseWriter, *http.Request)) authtest.Middleware {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			do(w, r)
			next.ServeHTTP(w, r)
		})
	}
}

// instead returns middleware that answers in the real handler's place.
func instead(h http.HandlerFunc) authtest.Middleware {
	return func(http.Handler) http.Handler { return h }
}

// holdReplies lets the provider rotate tokens, but keeps its replies back until
// release is called. It returns a function that waits for the first rotation.
func (w *world) holdReplies() (rotated, release func()) {
	start, released := w.provider.Counts().Refreshes, make(chan struct{})
	release = sync.OnceFunc(func() { close(released) })
	w.t.Cleanup(release)
	w.provider.Intercept(authtest.On(authtest.Token, authtest.EditJSON(func(map[string]any) { <-released })))
	return func() {
		w.t.Helper()
		rig.Eventually(w.t, "the provider rotates the token", func() bool { return w.provider.Counts().Refreshes > start })
	}, release
}

// logs waits until a bridge has logged text.
func (w *world) logs(h *rig.Host, text string) {
	w.t.Helper()
	rig.Eventually(w.t, "the bridge logs "+text, func() bool { return strings.Contains(h.Stderr(), text) })
}
