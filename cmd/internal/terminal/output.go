// Package terminal is mcpobo's side of a conversation with a person: text,
// colour, tables, a spinner, questions and a log.
//
// Whatever goes through it is stripped of control characters, so that text from
// a server cannot steer the terminal.
package terminal

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/fatih/color"
	"golang.org/x/term"
)

// A Style is a way to show text.
type Style color.Attribute

// The styles.
const (
	Plain Style = 0
	Bold        = Style(color.Bold)
	Faint       = Style(color.Faint)
	Good        = Style(color.FgGreen)
	Warn        = Style(color.FgYellow)
	Bad         = Style(color.FgRed)
	Link        = Style(color.FgCyan)
)

// A Span is text in one style. Given to an [Output]'s methods in place of a
// string, it is coloured where that is wanted.
type Span struct {
	Style Style
	Text  string
}

// Of returns text in style s.
func (s Style) Of(text string) Span { return Span{s, text} }

// Tick marks a success.
func Tick() Span { return Good.Of("✓") }

// Cross marks a failure.
func Cross() Span { return Bad.Of("✗") }

// Alert marks a warning.
func Alert() Span { return Warn.Of("!") }

// An Output is standard output or standard error. It is safe for concurrent use.
type Output struct {
	// Redact, if it is set before the first use, rewrites all text but JSON and
	// that in the style [Link], which must work when it is followed.
	Redact func(string) string

	w        io.Writer
	terminal bool
	colour   bool

	mu       sync.Mutex
	spinning bool // the last line holds a spinner
	err      error
}

// NewOutput returns an output that uses colour only if w is a terminal.
func NewOutput(w io.Writer) *Output {
	terminal := isTerminal(w) && os.Getenv("TERM") != "dumb"
	return &Output{w: w, terminal: terminal, colour: terminal && os.Getenv("NO_COLOR") == ""}
}

// isTerminal reports whether a stream is a terminal.
func isTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// Printf is like [fmt.Printf], but cleans strings and errors, and styles spans.
func (o *Output) Printf(format string, args ...any) { o.write(o.sprintf(format, args...)) }

func (o *Output) sprintf(format string, args ...any) string {
	shown := make([]any, len(args))
	for i, arg := range args {
		switch arg.(type) {
		case Span, string, error:
			shown[i] = o.render(arg)
		default:
			shown[i] = arg
		}
	}
	return fmt.Sprintf(format, shown...)
}

func (o *Output) render(v any) string {
	span, styled := v.(Span)
	if !styled {
		span = Plain.Of(fmt.Sprint(v))
	}
	if o.Redact != nil && span.Style != Link {
		span.Text = o.Redact(span.Text)
	}
	if !o.colour || span.Style == Plain {
		return clean(span.Text)
	}
	c := color.New(color.Attribute(span.Style))
	c.EnableColor()
	return c.Sprint(clean(span.Text))
}

func (o *Output) write(text string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.spinning {
		text, o.spinning = clearLine+text, false
	}
	if _, err := io.WriteString(o.w, text); err != nil && o.err == nil {
		o.err = err
	}
}

// Err returns the first error met in writing.
func (o *Output) Err() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.err
}

// Table prints rows of strings and spans in columns, each line after indent.
func (o *Output) Table(indent string, rows [][]any) {
	plain := &Output{Redact: o.Redact}
	flat := func(o *Output, cell any) string {
		return strings.NewReplacer("\n", " ", "\t", " ").Replace(o.render(cell))
	}
	var widths []int
	for _, row := range rows {
		widths = append(widths, make([]int, max(0, len(row)-len(widths)))...)
		// A row's last cell may run on past its column.
		for i, cell := range row[:max(0, len(row)-1)] {
			widths[i] = max(widths[i], utf8.RuneCountInString(flat(plain, cell)))
		}
	}
	var b strings.Builder
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = flat(o, cell) + strings.Repeat(" ", max(0, widths[i]-utf8.RuneCountInString(flat(plain, cell))))
		}
		b.WriteString(strings.TrimRight(indent+strings.Join(cells, "  "), " ") + "\n")
	}
	o.write(b.String())
}

// JSON prints v as indented JSON, with control characters escaped.
func (o *Output) JSON(v any) error {
	var b strings.Builder
	enc := json.NewEncoder(&b)
	enc.SetIndent("", "  ")
	enc.SetEscapeHTML(false)
	if err := enc.Encode(v); err != nil {
		return err
	}
	var safe strings.Builder
	for _, r := range b.String() {
		if !steers(r) {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	o.write(safe.String())
	return nil
}

// Shorten cuts text to a number of characters.
func Shorten(text string, limit int) string {
	if runes := []rune(text); len(runes) > limit {
		return string(runes[:max(0, limit-1)]) + "…"
	}
	return text
}

// clean replaces the characters that could steer a terminal. Lines and tabs stay.
func clean(text string) string {
	return strings.Map(func(r rune) rune {
		if steers(r) {
			return unicode.ReplacementChar
		}
		return r
	}, strings.ReplaceAll(text, "\r\n", "\n"))
}

func steers(r rune) bool {
	return r != '\n' && r != '\t' && (unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r))
}
