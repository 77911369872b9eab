package sensitive

import "strings"

// URL returns address without its user and password, and with the keys in its
// path and the secrets in its query elided. It leaves its own result as it is,
// and also a bare name.
func URL(address string) string {
	origin, path, query := split(address)
	shown := origin + ReplaceKeys(path, Elide)
	if query == "" {
		return shown
	}
	pairs := strings.Split(query, "&")
	for i, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		switch {
		case strings.Trim(value, "=") == "": // a key may stand alone, with its padding
			pairs[i] = ReplaceKeys(pair, Elide)
		case isElided(value):
		case Name(name) || len(value) >= minKey: // dots and slashes do not end a value
			pairs[i] = name + "=" + Elide(value)
		}
	}
	return shown + "?" + strings.Join(pairs, "&")
}

// PathKeys returns the keys in an address's path.
func PathKeys(address string) []string {
	_, path, _ := split(address)
	return keys(path)
}

// Elided reports whether address lacks a secret, as one that [URL] has changed does.
func Elided(address string) bool {
	return strings.Contains(address, "/"+Ellipsis) || strings.Contains(address, "="+Ellipsis)
}

func isElided(value string) bool {
	digits, ok := strings.CutPrefix(value, Ellipsis)
	return ok && len(digits) <= 4
}

// split takes an address apart as text, so that it need be neither valid nor
// whole. The origin has no user or password.
func split(address string) (origin, path, query string) {
	rest, query, _ := strings.Cut(address, "?")
	if scheme, after, ok := strings.Cut(rest, "://"); ok {
		origin, rest = scheme+"://", after
	}
	host, _, _ := strings.Cut(rest, "/")
	path = rest[len(host):]
	if origin != "" {
		host = host[strings.LastIndexByte(host, '@')+1:]
	}
	return origin + host, path, query
}
