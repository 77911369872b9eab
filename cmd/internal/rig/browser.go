package rig

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
)

const browserName = "rig-browser"

// browserMain is the program in BROWSER. It hands the address to the test.
func browserMain(args []string) int {
	resp, err := http.Post(args[0], "text/plain", strings.NewReader(args[1]))
	if err != nil {
		return 1
	}
	resp.Body.Close()
	return 0
}

// A Browser sees each tab that mcpobo opens. At first it completes every sign-in.
type Browser struct {
	server *httptest.Server

	mu    sync.Mutex
	tabs  []string
	visit func(ctx context.Context, address string)
}

func newBrowser(t testing.TB) *Browser {
	b := &Browser{visit: Approve}
	ctx, cancel := context.WithCancel(context.Background())
	b.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		address, _ := io.ReadAll(r.Body) // a part would fail the sign-in, and so the test
		b.mu.Lock()
		b.tabs = append(b.tabs, string(address))
		visit := b.visit
		b.mu.Unlock()
		// The launcher may exit now, as a real one does while the tab stays open.
		w.Header().Set("Content-Length", "0")
		_ = http.NewResponseController(w).Flush()
		if visit != nil {
			visit(ctx, string(address))
		}
	}))
	t.Cleanup(func() {
		cancel()
		b.server.Close()
	})
	return b
}

// Approve completes the sign-in at address. A failure shows in mcpobo's behaviour.
func Approve(ctx context.Context, address string) { _, _ = authtest.Browse(ctx, address) }

// OnOpen sets what the user does with each new tab. With nil, nobody is there.
func (b *Browser) OnOpen(visit func(ctx context.Context, address string)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.visit = visit
}

// Tabs returns the addresses opened so far.
func (b *Browser) Tabs() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.tabs)
}
