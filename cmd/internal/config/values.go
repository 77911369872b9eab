package config

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"net/textproto"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"golang.org/x/net/http/httpguts"

	"github.com/mcpobo/mcpobo/cmd/internal/spelling"
)

// parseURL checks a URL and returns it as typed, because issuers and resources are compared exactly.
func parseURL(text string) (string, error) {
	u, err := url.Parse(text)
	switch {
	case strings.Contains(text, "${"):
		return "", errors.New("cannot hold a ${VAR}; write the URL out, and send secrets in headers")
	case err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http" || strings.ContainsFunc(text, unicode.IsSpace):
		return "", errors.New("must be a URL that starts with https:// and has no spaces")
	case u.User != nil:
		return "", errors.New("must not hold a user name or password; send them in a header")
	}
	return text, nil
}

// IsEncrypted reports whether traffic to the URL is safe from the network: HTTPS, or on loopback.
func IsEncrypted(text string) bool {
	u, err := url.Parse(text)
	if err != nil {
		return false
	}
	addr, err := netip.ParseAddr(u.Hostname())
	return u.Scheme == "https" || strings.EqualFold(u.Hostname(), "localhost") || err == nil && addr.IsLoopback()
}

// normalURL removes the differences between URLs that no server can see.
func normalURL(text string) string {
	u, err := url.Parse(text)
	if err != nil {
		return text
	}
	defaultPort := ":443"
	if u.Scheme == "http" {
		defaultPort = ":80"
	}
	u.Host = strings.TrimSuffix(strings.ToLower(u.Host), defaultPort)
	if u.Path == "" {
		u.Path = "/"
	}
	return u.String()
}

func parseResource(text string) (string, error) {
	if strings.EqualFold(text, None) {
		return None, nil
	}
	// RFC 8707 wants a URI, but AD FS and Entra also name a resource by a bare ID.
	if strings.ContainsFunc(text, unicode.IsSpace) {
		return "", errors.New("must be one URI, or none")
	}
	return text, nil
}

func parseProxy(text string) (string, error) {
	if strings.EqualFold(text, None) {
		return None, nil
	}
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || !slices.Contains([]string{"http", "https", "socks5", "socks5h"}, u.Scheme) {
		return "", errors.New("must be a URL such as http://proxy.example.com:3128, or none")
	}
	return text, nil
}

func parseHost(text string) (string, error) {
	if addr, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		return addr.String(), nil
	}
	if strings.ContainsAny(text, ":/?#@ ") {
		return "", errors.New("must be a host alone, such as localhost or 127.0.0.1")
	}
	return text, nil
}

func parseURLPath(text string) (string, error) {
	if !strings.HasPrefix(text, "/") || strings.ContainsAny(text, "?# ") {
		return "", errors.New("must be a path that starts with /, such as /oauth/callback")
	}
	return text, nil
}

func parseHeaderName(text string) (string, error) {
	if !httpguts.ValidHeaderFieldName(text) {
		return "", errors.New("must be a header's name alone, such as X-Api-Token; other headers go under headers")
	}
	return textproto.CanonicalMIMEHeaderKey(text), nil
}

func parseTokenFormat(text string) (string, error) {
	if !strings.Contains(text, tokenPlaceholder) {
		return "", errors.New(`must say where the token goes, as in "Bearer {token}"`)
	}
	return text, nil
}

// parseTokenType returns the URI for a token type (RFC 8693, section 3).
func parseTokenType(text string) (string, error) {
	short := []string{"access_token", "id_token", "jwt", "refresh_token", "id-jag"}
	for _, name := range short {
		if spelling.Fold(name) == spelling.Fold(text) {
			return "urn:ietf:params:oauth:token-type:" + name, nil
		}
	}
	if u, err := url.Parse(text); err != nil || !u.IsAbs() {
		return "", fmt.Errorf("must be %s", either(append(short, "a URI")))
	}
	return text, nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, errors.New("must be true or false")
}

// parseWhole also takes 80.0, which is how some programs write 80 in JSON.
func parseWhole(text string) (int64, error) {
	return strconv.ParseInt(strings.TrimSuffix(text, ".0"), 10, 64)
}

func between(low, high int) func(string) (int, error) {
	return func(text string) (int, error) {
		n, err := parseWhole(text)
		if err != nil || n < int64(low) || n > int64(high) {
			return 0, fmt.Errorf("must be a whole number from %d to %d", low, high)
		}
		return int(n), nil
	}
}

func parseSize(text string) (int64, error) {
	text = strings.ToLower(text)
	digits := strings.TrimRight(text, "kmgib ")
	units := map[string]int64{"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30}
	unit := units[strings.TrimSpace(text[len(digits):])]
	n, err := parseWhole(digits)
	if err != nil || unit == 0 || n < 1 || n > math.MaxInt64/unit {
		return 0, errors.New("must be a number of bytes, or a size such as 64MiB")
	}
	return n * unit, nil
}

func parseDuration(text string) (time.Duration, error) {
	text = strings.ToLower(strings.ReplaceAll(text, " ", ""))
	if seconds, err := strconv.ParseFloat(text, 64); err == nil {
		text = strconv.FormatFloat(seconds, 'f', -1, 64) + "s"
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return 0, errors.New("must be a number of seconds, or a duration such as 90s, 5m or 2h")
	}
	return d, nil
}

func parseLimit(text string) (time.Duration, error) {
	d, err := parseDuration(text)
	if err == nil && d == 0 {
		return NoLimit, nil
	}
	return d, err
}

func formatDuration(d time.Duration) string {
	switch {
	case d == NoLimit:
		return "0"
	case d%time.Hour == 0:
		return fmt.Sprintf("%dh", d/time.Hour)
	case d%time.Minute == 0:
		return fmt.Sprintf("%dm", d/time.Minute)
	}
	return d.String()
}

func splitList(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}

// checkGlobs refuses a pattern that would silently match nothing.
func checkGlobs(globs []string) error {
	for _, glob := range globs {
		if _, err := path.Match(glob, ""); err != nil || strings.ContainsAny(glob, "{}") {
			return errors.New("has a pattern that is not valid; use *, ? and [a-z], and list alternatives one by one")
		}
	}
	return nil
}

// checkNotEmpty refuses an empty allow-list, which could mean everything or nothing.
func checkNotEmpty(allowed []string) error {
	if len(allowed) == 0 {
		return errors.New("is empty; list what is allowed, or remove it to allow everything")
	}
	return nil
}

func hasControl(text string) bool {
	return strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && r != '\t' })
}
