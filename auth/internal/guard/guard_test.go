package guard

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// A fakeNet resolves names from a table and records dials. It opens no socket.
type fakeNet struct {
	names map[string]string // addresses, separated by spaces
	dials []string
}

func (n *fakeNet) LookupNetIP(_ context.Context, _, host string) (addrs []netip.Addr, _ error) {
	for ip := range strings.FieldsSeq(n.names[host]) {
		addrs = append(addrs, netip.MustParseAddr(ip))
	}
	if addrs == nil {
		return nil, &net.DNSError{Name: host, IsNotFound: true}
	}
	return addrs, nil
}

func (n *fakeNet) dial(_ context.Context, _, address string) (net.Conn, error) {
	n.dials = append(n.dials, address)
	return nil, errors.New("the network is a fake")
}

func (n *fakeNet) guard(server string, base *http.Transport) *Guard {
	base.DialContext = n.dial
	return New(&url.URL{Scheme: "https", Host: server}, base, n)
}

// refuses reports whether g keeps a request from host.
func refuses(t *testing.T, g *Guard, host string) bool {
	t.Helper()
	req := &http.Request{URL: &url.URL{Scheme: "https", Host: host}, Header: http.Header{}}
	resp, err := g.RoundTrip(req.WithContext(t.Context()))
	if err == nil {
		resp.Body.Close()
	}
	if checked := g.Check(t.Context(), req.URL); (checked != nil) != oauth.IsForbidden(err) {
		t.Errorf("%s: Check = %v, but RoundTrip = %v", host, checked, err)
	}
	return oauth.IsForbidden(err)
}

func TestZones(t *testing.T) {
	for want, ips := range map[zone]string{
		public:   "203.0.113.1 2001:db8::1 ::ffff:203.0.113.1 64:ff9b::cb00:7101 172.32.0.1",
		private:  "10.0.0.1 172.16.0.1 192.168.1.1 100.64.0.1 198.18.0.1 fd00::1 ::ffff:10.0.0.1 64:ff9b::a00:1 2002:a00:1::",
		loopback: "127.0.0.1 127.9.9.9 ::1 ::ffff:127.0.0.1 64:ff9b::7f00:1",
		reserved: "169.254.0.1 fe80::1%eth0 0.0.0.0 0.1.2.3 :: ::127.0.0.1 224.0.0.1 255.255.255.255",
	} {
		for ip := range strings.FieldsSeq(ips) {
			if got := zoneOf(netip.MustParseAddr(ip)); got != want {
				t.Errorf("%s is %s; want %s", ip, got, want)
			}
		}
	}
}

func TestAServerCannotNameWhatIsNearerThanItself(t *testing.T) {
	names := map[string]string{
		"public.test": "203.0.113.1", "private.test": "10.0.0.1", "loopback.test": "127.0.0.1",
		"link.test": "169.254.0.1", "mixed.test": "203.0.113.2 10.0.0.2",
	}
	targets := []string{"public.test", "private.test", "mixed.test", "10.0.0.3", "loopback.test", "localhost", "app.localhost", "[::1]", "link.test"}
	for server, allowed := range map[string]int{ // how many of targets, from the first
		"public.test": 1, "mixed.test": 1, "unresolved.test": 1,
		"private.test": 4, "loopback.test": 4,
		"127.0.0.1": 8, "localhost": 8,
	} {
		for i, target := range targets {
			n := &fakeNet{names: names}
			want := i >= allowed
			if got := refuses(t, n.guard(server, new(http.Transport)), target+":8443"); got != want || (len(n.dials) == 0) != want {
				t.Errorf("%s names %s: refused = %v, dialled %q; want refused = %v", server, target, got, n.dials, want)
			}
		}
	}
}

func TestTheServersOwnOriginPasses(t *testing.T) {
	n := &fakeNet{names: map[string]string{"mcp.test": "127.0.0.1"}}
	if refuses(t, n.guard("mcp.test", new(http.Transport)), "MCP.test:443") {
		t.Error("it was refused")
	}
}

func TestOnlyVettedAddressesAreDialled(t *testing.T) {
	n := &fakeNet{names: map[string]string{"as.test": "2001:db8::1 203.0.113.1"}}
	refuses(t, n.guard("mcp.test", &http.Transport{DialTLSContext: n.dial}), "as.test")
	if want := []string{"203.0.113.1:443", "[2001:db8::1]:443"}; !slices.Equal(n.dials, want) {
		t.Errorf("dialled %q; want %q", n.dials, want)
	}
}

func TestAProxyIsUsedButNotAsAWayIn(t *testing.T) {
	n := &fakeNet{names: map[string]string{"private.test": "10.0.0.1", "proxy.test": "10.0.0.2"}}
	g := n.guard("mcp.test", &http.Transport{Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: "proxy.test:3128"})})
	if !refuses(t, g, "private.test") || refuses(t, g, "known-to-the-proxy.test") || !slices.Equal(n.dials, []string{"proxy.test:3128"}) {
		t.Errorf("dialled %q; want one refusal, then the proxy", n.dials)
	}
}
