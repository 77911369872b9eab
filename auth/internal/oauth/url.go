package oauth

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"path"
	"strings"

	"golang.org/x/net/publicsuffix"
)

const maxURL = 8 << 10

// CheckURL parses a URL that another party named. It must be a plain web
// address, and use HTTPS unless it is on loopback or allowHTTP is set.
func CheckURL(raw string, allowHTTP bool) (*url.URL, error) {
	u, err := url.Parse(raw)
	switch {
	case err != nil, len(raw) > maxURL, !isVisibleASCII(raw), strings.ContainsAny(raw, "\"<>\\^`|"),
		u.Scheme != "https" && u.Scheme != "http", !isPlainHost(u.Hostname()):
		return nil, fmt.Errorf("%q is not a web address", Text(raw))
	case u.User != nil:
		return nil, fmt.Errorf("the address on %s has a user name in it", u.Host)
	case u.Scheme == "http" && !allowHTTP && !IsLoopback(u.Hostname()):
		return nil, fmt.Errorf("%s does not use HTTPS; on a network that you trust, --allow-http permits that", Bare(u))
	}
	return u, nil
}

// isPlainHost reports whether every program reads host alike. Escapes can hide
// control characters in one, and a browser or a proxy takes 0x7f.1 for an address.
func isPlainHost(host string) bool {
	if _, err := netip.ParseAddr(host); err == nil {
		return isVisibleASCII(host)
	}
	name := strings.ToLower(strings.TrimSuffix(host, "."))
	last, digits := name[strings.LastIndexByte(name, '.')+1:], "0123456789"
	if hex, ok := strings.CutPrefix(last, "0x"); ok {
		last, digits = hex, digits+"abcdef"
	}
	return isVisibleASCII(host) && strings.Trim(last, digits) != ""
}

// IsLoopback reports whether host names this machine without a look-up.
func IsLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && addr.Unmap().IsLoopback()
}

// Bare returns u without the parts that may hold a secret.
func Bare(u *url.URL) string {
	return u.Scheme + "://" + u.Host + u.EscapedPath()
}

// Origin returns u's scheme, host and port in a form that can be compared.
func Origin(u *url.URL) string {
	port := "443"
	if u.Scheme == "http" {
		port = "80"
	}
	return u.Scheme + "://" + net.JoinHostPort(strings.ToLower(u.Hostname()), cmp.Or(u.Port(), port))
}

// SameOrigin reports whether a and b have one scheme, host and port.
func SameOrigin(a, b *url.URL) bool {
	return a.Scheme == b.Scheme && (a.Host == b.Host || Origin(a) == Origin(b))
}

// SameSite reports whether a and b are under one registrable domain.
func SameSite(a, b *url.URL) bool {
	site := func(u *url.URL) string {
		host := strings.ToLower(u.Hostname())
		if domain, err := publicsuffix.EffectiveTLDPlusOne(host); err == nil && net.ParseIP(host) == nil {
			return domain
		}
		return host
	}
	return site(a) == site(b)
}

// SameIssuer compares issuers exactly, except that an empty path equals "/".
// Both fetch the same metadata, and Google uses one for the other.
func SameIssuer(a, b string) bool {
	return CanonicalIssuer(a) == CanonicalIssuer(b)
}

// CanonicalIssuer returns the spelling that [SameIssuer] compares.
func CanonicalIssuer(issuer string) string {
	if u, err := url.Parse(issuer); err == nil && u.Path == "/" {
		return strings.TrimSuffix(issuer, "/")
	}
	return issuer
}

// covers reports whether resource identifies server: it has the same origin,
// and its path is the server's or an ancestor of it.
func covers(resource string, server *url.URL) bool {
	u, err := CheckURL(resource, true)
	if err != nil || !SameOrigin(u, server) {
		return false
	}
	folder := func(u *url.URL) string { return strings.TrimSuffix(path.Clean("/"+u.Path), "/") + "/" }
	return strings.HasPrefix(folder(server), folder(u))
}

// wellKnown inserts a well-known name between u's host and path (RFC 8414, section 3.1).
func wellKnown(u *url.URL, name string) string {
	return u.Scheme + "://" + u.Host + "/.well-known/" + name + strings.TrimSuffix(u.EscapedPath(), "/")
}
