package cli

import (
	"fmt"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

// heading returns the first row of a table.
func heading(titles ...string) []any {
	row := make([]any, len(titles))
	for i, title := range titles {
		row[i] = terminal.Faint.Of(title)
	}
	return row
}

// relative says how far t is from now, as in "in 59m" or "3d ago".
func relative(t time.Time) string {
	d := time.Until(t)
	var span string
	switch abs := d.Abs().Round(time.Second); {
	case abs < 2*time.Minute:
		span = fmt.Sprintf("%ds", abs/time.Second)
	case abs < 2*time.Hour:
		span = fmt.Sprintf("%dm", abs/time.Minute)
	case abs < 48*time.Hour:
		span = fmt.Sprintf("%dh", abs/time.Hour)
	default:
		span = fmt.Sprintf("%dd", abs/(24*time.Hour))
	}
	if d < 0 {
		return span + " ago"
	}
	return "in " + span
}

// jsonTime returns a token's time as every command's JSON has it.
func jsonTime(t time.Time) time.Time { return t.UTC().Truncate(time.Second) }

// jsonList returns a list that is printed as [] rather than null.
func jsonList[T any](list []T) []T { return append([]T{}, list...) }

// secondsUntil returns expires_in: negative once t has passed, and nil if t is unknown.
func secondsUntil(t time.Time) *int64 {
	if t.IsZero() {
		return nil
	}
	return new(int64(time.Until(t).Seconds()))
}

// quote makes word one argument in a command that the user may paste into a shell.
func quote(word string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789@%+=:,./_-"
	if word != "" && strings.Trim(word, plain) == "" {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
