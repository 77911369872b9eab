package terminal

import (
	"context"
	"log/slog"
	"slices"
	"strings"
)

// Handler returns a log handler that prints for people: one line for each record
// at level or above, with the time only on those for debugging.
func (o *Output) Handler(level slog.Leveler) slog.Handler { return handler{out: o, level: level} }

type handler struct {
	out   *Output
	level slog.Leveler
	attrs []slog.Attr
}

func (h handler) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level.Level() }

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.attrs = slices.Concat(h.attrs, attrs)
	return h
}

// WithGroup ignores the group: the lines are not for machines.
func (h handler) WithGroup(string) slog.Handler { return h }

func (h handler) Handle(_ context.Context, r slog.Record) error {
	var details strings.Builder
	add := func(a slog.Attr) bool {
		details.WriteString(" " + a.Key + "=" + strings.ReplaceAll(a.Value.Resolve().String(), "\n", " "))
		return true
	}
	for _, a := range h.attrs {
		add(a)
	}
	r.Attrs(add)

	mark := Faint.Of("·")
	switch {
	case r.Level >= slog.LevelError:
		mark = Cross()
	case r.Level >= slog.LevelWarn:
		mark = Alert()
	case r.Level < slog.LevelInfo:
		mark = Faint.Of(r.Time.Format("15:04:05.000"))
	}
	h.out.Printf("%s %s%s\n", mark, r.Message, Faint.Of(details.String()))
	return nil
}
