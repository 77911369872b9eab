// Package spelling recognises what a person meant to type: a word in another
// style, a slip of the finger, or text that was damaged by copying.
package spelling

import (
	"strings"
	"unicode"
)

// Fold makes client_id, client-id, clientId and CLIENT_ID the same word.
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || unicode.IsSpace(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// Closest returns the candidate that typed is probably a slip for, or "".
func Closest(typed string, candidates []string) string {
	typed = Fold(typed)
	best, limit := "", min(1+len(typed)/4, 3)
	for _, candidate := range candidates {
		folded := Fold(candidate)
		if max(len(typed)-len(folded), len(folded)-len(typed)) > limit {
			continue
		}
		if d := Distance(typed, folded); d <= limit {
			best, limit = candidate, d-1
		}
	}
	return best
}

// Distance counts the insertions, deletions and changes of a byte that turn a into b.
func Distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
