package config

import (
	"crypto/md5"
	"encoding/hex"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode/utf16"
)

// remoteHash returns the ID that mcp-remote 0.15.1 derives from a command line.
func (f *Flags) remoteHash(serverURL string, s *Settings) string {
	parts := []string{serverURL}
	if s.Resource != "" && s.Resource != None {
		parts = append(parts, s.Resource)
	}
	for _, object := range []map[string]string{s.AuthorizeParams, f.typedHeaders()} {
		if len(object) > 0 {
			parts = append(parts, stringify(object))
		}
	}
	if u, err := url.Parse(s.ClientMetadataURL); err == nil && u.Scheme == "https" && len(u.Path) > 1 {
		parts = append(parts, s.ClientMetadataURL)
	}
	// The endpoint is as JavaScript's URL class prints it: in ASCII, with no dot segments.
	endpoint := regexp.MustCompile(`[^[:ascii:]]`).ReplaceAllStringFunc(s.TokenEndpoint, url.PathEscape)
	if u, err := url.Parse(endpoint); err == nil && u.Host != "" {
		parts = append(parts, normalURL(u.ResolveReference(u).String()))
	}
	sum := md5.Sum([]byte(strings.Join(parts, "|")))
	return hex.EncodeToString(sum[:])
}

// stringify writes an object with sorted names exactly as JavaScript does.
// encoding/json differs in its order of names and in what it escapes.
func stringify(object map[string]string) string {
	names := slices.SortedFunc(maps.Keys(object), func(a, b string) int {
		return slices.Compare(utf16.Encode([]rune(a)), utf16.Encode([]rune(b)))
	})
	pairs := make([]string, len(names))
	for i, name := range names {
		pairs[i] = quoteJS(name) + ":" + quoteJS(object[name])
	}
	return "{" + strings.Join(pairs, ",") + "}"
}

func quoteJS(text string) string {
	var b strings.Builder
	for _, r := range text {
		if i := strings.IndexRune("\"\\\b\f\n\r\t", r); i >= 0 {
			b.WriteString(`\` + `"\bfnrt`[i:i+1])
		} else if r < ' ' {
			fmt.Fprintf(&b, `\u%04x`, r)
		} else {
			b.WriteRune(r)
		}
	}
	return `"` + b.String() + `"`
}
