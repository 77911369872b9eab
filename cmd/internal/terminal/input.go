package terminal

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"unicode/utf8"

	"golang.org/x/term"
)

// maxInput is the most that is read of a line or of all standard input.
const maxInput = 1 << 20

// An Input is standard input.
type Input struct {
	r io.Reader

	// Lines returns the lines of the input, which from then on has no other
	// reader. The channel is closed at its end.
	Lines func() <-chan string
}

// NewInput returns an input that reads nothing until it is asked to.
func NewInput(r io.Reader) *Input {
	return &Input{r: r, Lines: sync.OnceValue(func() <-chan string {
		lines := make(chan string)
		// A read cannot be interrupted, so this goroutine ends with the process.
		go func() {
			defer close(lines)
			scanner := bufio.NewScanner(r)
			scanner.Buffer(nil, maxInput)
			for scanner.Scan() {
				lines <- scanner.Text()
			}
		}()
		return lines
	})}
}

// Interactive reports whether a person is typing.
func (in *Input) Interactive() bool { return isTerminal(in.r) }

// Ask prints a question and returns the answer, which is empty if input has ended.
func (in *Input) Ask(ctx context.Context, out *Output, question string) (string, error) {
	out.Printf("%s %s ", Link.Of("?"), Bold.Of(question))
	select {
	case line, ok := <-in.Lines():
		if !ok {
			out.Printf("\n")
		}
		return strings.TrimSpace(line), nil
	case <-ctx.Done():
		out.Printf("\n")
		return "", context.Cause(ctx)
	}
}

// Confirm asks a question to which anything but yes means no.
func (in *Input) Confirm(ctx context.Context, out *Output, question string) (bool, error) {
	answer, err := in.Ask(ctx, out, question+" [y/N]")
	return strings.EqualFold(answer, "y") || strings.EqualFold(answer, "yes"), err
}

// Secret reads a confidential value: a line that is not echoed from a person,
// else all of the input. White space around it is dropped.
func (in *Input) Secret(ctx context.Context, out *Output, prompt string) (string, error) {
	if !in.Interactive() {
		return in.All(ctx)
	}
	// Raw mode has no limit on the length of a line, and tokens are long.
	fd := int(in.r.(*os.File).Fd())
	state, err := term.MakeRaw(fd)
	if err != nil {
		return "", err
	}
	defer out.Printf("\n")
	defer term.Restore(fd, state) //nolint:errcheck // there is nothing else to try
	out.Printf("%s %s ", Link.Of("?"), Bold.Of(prompt))
	return await(ctx, func() (string, error) { return readRaw(bufio.NewReader(in.r)) })
}

// readRaw reads a line from a terminal in raw mode. Line ends within a paste, as
// in a PEM key, are part of it.
func readRaw(r *bufio.Reader) (string, error) {
	const interrupt, endOfInput, backspace, del = 3, 4, 8, 127
	var line []byte
	for len(line) <= maxInput {
		switch b, err := r.ReadByte(); {
		case b == interrupt:
			return "", context.Canceled
		case err != nil, b == endOfInput, (b == '\r' || b == '\n') && r.Buffered() == 0:
			return strings.TrimSpace(string(line)), nil //nolint:nilerr // the end of input ends the line
		case b == backspace || b == del:
			_, size := utf8.DecodeLastRune(line)
			line = line[:len(line)-size]
		case b == '\r':
			line = append(line, '\n')
		default:
			line = append(line, b)
		}
	}
	return "", errTooLong
}

var errTooLong = errors.New("the input is larger than the limit of 1 MiB")

// All reads the input to its end, without white space or a byte-order mark around it.
func (in *Input) All(ctx context.Context) (string, error) {
	return await(ctx, func() (string, error) {
		data, err := io.ReadAll(io.LimitReader(in.r, maxInput+1))
		switch {
		case err != nil:
			return "", fmt.Errorf("reading standard input: %w", err)
		case len(data) > maxInput:
			return "", errTooLong
		}
		return strings.TrimSpace(strings.TrimPrefix(string(data), "\ufeff")), nil
	})
}

// await lets ctx end the wait for a read, which itself ends with the process.
func await(ctx context.Context, read func() (string, error)) (string, error) {
	var (
		text string
		err  error
	)
	done := make(chan struct{})
	go func() {
		defer close(done)
		text, err = read()
	}()
	select {
	case <-done:
		return text, err
	case <-ctx.Done():
		return "", context.Cause(ctx)
	}
}
