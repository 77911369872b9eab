// Package guard keeps a server from steering requests into networks that are
// closer to the user than the server itself is.
package guard

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// dialTurn is how long an address has before the next one is tried.
const dialTurn = 3 * time.Second

// A Resolver looks up a host's addresses. [net.Resolver] is one.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// A zone orders addresses by how near they are.
type zone int

const (
	public zone = iota
	private
	loopback
	reserved // link-local, where cloud metadata lives, and the like
)

func (z zone) String() string {
	return [...]string{"public", "private", "loopback", "link-local or reserved"}[z]
}

func zoneOf(addr netip.Addr) zone {
	addr = addr.Unmap().WithZone("")
	in := func(prefix string) bool { return netip.MustParsePrefix(prefix).Contains(addr) }
	switch b := addr.As16(); {
	case in("64:ff9b::/96"): // NAT64 carries an IPv4 address
		return zoneOf(netip.AddrFrom4([4]byte(b[12:])))
	case in("2002::/16"): // and so does 6to4
		return zoneOf(netip.AddrFrom4([4]byte(b[2:6])))
	case addr.IsLoopback():
		return loopback
	case !addr.IsGlobalUnicast(), in("0.0.0.0/8"), in("::/96"):
		return reserved
	case addr.IsPrivate(), in("100.64.0.0/10"), in("198.18.0.0/15"), in("192.0.0.0/24"), in("fec0::/10"):
		return private
	}
	return public
}

// A forbiddenError reports a refused address.
type forbiddenError struct {
	host string
	zone zone
}

func (e *forbiddenError) Error() string {
	return fmt.Sprintf("refusing to contact %s, which has a %s address and was named by a server that does not; if it is your provider, set issuer", e.host, e.zone)
}

// Forbidden marks the error for [oauth.IsForbidden].
func (e *forbiddenError) Forbidden() {}

// A Guard is a transport for the addresses that one server names.
type Guard struct {
	server   *url.URL
	resolver Resolver
	base     *http.Transport
	checked  *http.Transport
}

// New returns a guard for what server names. With a nil server, only reserved
// addresses are refused.
func New(server *url.URL, base *http.Transport, resolver Resolver) *Guard {
	g := &Guard{server: server, resolver: resolver, base: base, checked: base.Clone()}
	g.checked.Proxy, g.checked.DialTLSContext = nil, nil // either would get round dial
	g.checked.DialContext = g.dial
	return g
}

// RoundTrip implements [http.RoundTripper].
func (g *Guard) RoundTrip(req *http.Request) (*http.Response, error) {
	if g.server != nil && oauth.SameOrigin(req.URL, g.server) {
		return g.base.RoundTrip(req)
	}
	if g.base.Proxy != nil {
		if proxy, err := g.base.Proxy(req); err != nil || proxy != nil {
			if err := g.Check(req.Context(), req.URL); err != nil {
				return nil, err
			}
			return g.base.RoundTrip(req)
		}
	}
	return g.checked.RoundTrip(req)
}

// Check vets an address that a proxy or a browser will connect to. A name that
// does not resolve here passes, since only they may be able to resolve it.
func (g *Guard) Check(ctx context.Context, u *url.URL) error {
	if g.server != nil && oauth.SameOrigin(u, g.server) {
		return nil
	}
	if _, err := g.vet(ctx, u.Hostname()); oauth.IsForbidden(err) {
		return err
	}
	return nil
}

// CloseIdleConnections closes the connections that the guard itself opened.
func (g *Guard) CloseIdleConnections() { g.checked.CloseIdleConnections() }

// dial connects to the very addresses that were vetted, so that a second
// look-up cannot give others.
func (g *Guard) dial(ctx context.Context, network, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	addrs, err := g.vet(ctx, host)
	if err != nil {
		return nil, err
	}
	dial := g.base.DialContext
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	for _, addr := range addrs[:len(addrs)-1] {
		turn, cancel := context.WithTimeout(ctx, dialTurn)
		conn, err := dial(turn, network, net.JoinHostPort(addr.String(), port))
		cancel()
		if err == nil {
			return conn, nil
		}
	}
	return dial(ctx, network, net.JoinHostPort(addrs[len(addrs)-1].String(), port))
}

// vet returns host's addresses, unless one is nearer than the server.
func (g *Guard) vet(ctx context.Context, host string) ([]netip.Addr, error) {
	addrs, err := g.lookup(ctx, host)
	if err != nil {
		return nil, err
	}
	nearest := public
	for _, addr := range addrs {
		nearest = max(nearest, zoneOf(addr))
	}
	if nearest > public && nearest > g.serverZone(ctx) {
		return nil, &forbiddenError{host: host, zone: nearest}
	}
	return addrs, nil
}

// serverZone goes by the server's farthest address, and grants loopback only to
// a literal one, because the server's owner writes its DNS records.
func (g *Guard) serverZone(ctx context.Context) zone {
	if g.server == nil || oauth.IsLoopback(g.server.Hostname()) {
		return loopback
	}
	addrs, err := g.lookup(ctx, g.server.Hostname())
	if err != nil {
		return public
	}
	farthest := private
	for _, addr := range addrs {
		farthest = min(farthest, zoneOf(addr))
	}
	return farthest
}

// lookup returns at least one address, IPv4 first: a broken IPv6 route is common.
func (g *Guard) lookup(ctx context.Context, host string) ([]netip.Addr, error) {
	if addr, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{addr}, nil
	}
	if strings.HasSuffix("."+strings.ToLower(strings.TrimSuffix(host, ".")), ".localhost") {
		return []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}, nil
	}
	found, err := g.resolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	var v4, v6 []netip.Addr
	for _, addr := range found {
		if addr = addr.Unmap(); addr.Is4() {
			v4 = append(v4, addr)
		} else {
			v6 = append(v6, addr)
		}
	}
	if len(found) == 0 {
		return nil, errors.New(host + " has no address")
	}
	return append(v4, v6...), nil
}
