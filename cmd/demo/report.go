package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/fatih/color"
)

// maxWord is the length at which a word of quoted output is cut. It is there
// for the sign-in URL, which would otherwise fill several lines.
const maxWord = 88

// A report prints the demo's story, in colour on a terminal.
type report struct {
	w     io.Writer
	steps int
}

func (r *report) title(text string) { fmt.Fprintln(r.w, paint(color.Bold, text)) }

func (r *report) note(text string) { fmt.Fprintln(r.w, paint(color.Faint, text)) }

func (r *report) heading(text string) { fmt.Fprintf(r.w, "\n%s\n", paint(color.Bold, text)) }

func (r *report) step(text string) {
	r.steps++
	r.heading(fmt.Sprintf("%d. %s", r.steps, text))
}

func (r *report) line(format string, args ...any) { fmt.Fprintf(r.w, "   "+format+"\n", args...) }

func (r *report) command(args ...string) {
	r.line("%s", paint(color.FgCyan, "$ mcpobo "+strings.Join(args, " ")))
}

// output quotes what a command printed.
func (r *report) output(text string) {
	for line := range strings.Lines(text) {
		words := strings.Split(strings.TrimRight(line, "\r\n"), " ")
		for i, word := range words {
			if letters := []rune(word); len(letters) > maxWord {
				words[i] = string(letters[:maxWord]) + "..."
			}
		}
		r.line("%s %s", paint(color.Faint, "│"), strings.Join(words, " "))
	}
}

// passed states something that the demo has checked.
func (r *report) passed(format string, args ...any) {
	r.line("%s %s", paint(color.FgGreen, "✓"), fmt.Sprintf(format, args...))
}

func paint(style color.Attribute, text string) string { return color.New(style).Sprint(text) }
