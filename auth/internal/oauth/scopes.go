package oauth

import (
	"slices"
	"strings"
	"unicode"
)

// SplitScopes reads a scope string that another party wrote. GitHub and Slack
// separate scopes with commas. Names outside RFC 6749's alphabet are dropped.
func SplitScopes(s string) []string {
	names := strings.FieldsFunc(s, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
	return Union(slices.DeleteFunc(names, func(name string) bool { return !isVisibleASCII(name) }))
}

// Union returns each name in the lists once, in order of appearance.
func Union(lists ...[]string) []string {
	var all []string
	seen := make(map[string]bool)
	for _, scope := range slices.Concat(lists...) {
		if !seen[scope] {
			seen[scope] = true
			all = append(all, scope)
		}
	}
	return all
}

// Missing returns the scopes of want that have lacks.
func Missing(want, have []string) []string {
	sorted := slices.Sorted(slices.Values(have)) // a server can make both lists long
	return slices.DeleteFunc(slices.Clone(want), func(scope string) bool {
		_, found := slices.BinarySearch(sorted, scope)
		return found
	})
}

// Common returns the scopes of want that have holds too.
func Common(want, have []string) []string {
	return Missing(want, Missing(want, have))
}
