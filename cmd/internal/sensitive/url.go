package sensitive

import (
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
)

var (
	elision = lazy.Regexp(`\.\.\.[0-9a-f]{4}\b|=\.\.\.(&|$)`)
	// tenantURL matches an issuer or an API whose name starts with a UUID, as Entra's do.
	tenantURL = lazy.Regexp(`\w+://([\w.:-]+/)?[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}[\w./-]*`)
)

// URL returns address without its user and password, and with the keys in its
// path and the secrets in its query elided. It leaves its own result as it is,
// and also a bare name.
func URL(address string) string { return DistinctURL(address, noSalt) }

// DistinctURL is [URL], but also tells apart two addresses that differ only in a
// short secret. It calls salt only for such a secret, and does without if it gets none.
func DistinctURL(address string, salt func() []byte) string {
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
			pairs[i] = name + "=" + elide(value, salt)
		}
	}
	return shown + "?" + strings.Join(pairs, "&")
}

// ElideKeysOf returns text with the keys in the path of address elided. A UUID is
// spared where it names a tenant or an API at another host, as the user needs those.
func ElideKeysOf(address, text string) string {
	origin, path, _ := split(address)
	hidden := keys(path)
	if !slices.ContainsFunc(hidden, func(key string) bool { return strings.Contains(text, key) }) {
		return text
	}
	hide := func(text string) string {
		for _, key := range hidden {
			text = strings.ReplaceAll(text, key, Elide(key))
		}
		return text
	}
	var shown strings.Builder
	done := 0
	for _, at := range tenantURL().FindAllStringIndex(text, -1) {
		// With the whole path, or with more keys, it is the server under another name.
		other := text[at[0]:at[1]]
		if !strings.HasPrefix(other, origin+"/") && !strings.Contains(other, strings.TrimSuffix(path, "/")) && len(keys(other)) == 1 {
			shown.WriteString(hide(text[done:at[0]]) + other)
			done = at[1]
		}
	}
	return shown.String() + hide(text[done:])
}

// Elided reports whether address lacks a secret, as one that [URL] has changed does.
func Elided(address string) bool {
	return strings.Contains(address, Ellipsis) && elision().MatchString(address)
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
