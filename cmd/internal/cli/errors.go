package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

// Exit codes.
const (
	exitOK = iota
	exitFailed
	exitUsage
	_
	exitSignIn
)

// A usageError is a mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// A hintedError comes with the command that mends it.
type hintedError struct {
	error
	command string
}

func (e hintedError) Unwrap() error { return e.error }

// A shownError has been told to the user already, and only decides the exit code.
type shownError struct{ error }

func (e shownError) Unwrap() error { return e.error }

// is reports whether err's chain holds an E.
func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

// report tells the user how a command ended, and returns the exit code.
func (a *app) report(cmd *cobra.Command, err error) int {
	if err == nil {
		return exitOK
	}
	if !a.started && !is[shownError](err) {
		err = hintedError{usageError{err}, cmd.CommandPath() + " --help"}
	}
	switch err := a.show(err); {
	case is[*auth.SignInRequiredError](err):
		return exitSignIn
	case is[usageError](err), is[*config.Error](err):
		return exitUsage
	}
	return exitFailed
}

// show prints err, unless that has been done, and returns it marked as shown.
func (a *app) show(err error) error {
	switch {
	case err == nil, is[shownError](err):
		return err
	case errors.Is(err, context.Canceled):
		a.err.Printf("%s interrupted\n", terminal.Cross())
	default:
		a.err.Printf("%s %s\n", terminal.Cross(), err)
		if hinted, ok := errors.AsType[hintedError](err); ok {
			a.err.Printf("  Run: %s\n", terminal.Bold.Of(hinted.command))
		}
	}
	return shownError{err}
}

// forEach does something for each item, going on past failures. Its error stands
// for the first of them.
func forEach[T any](ctx context.Context, a *app, items []T, do func(T) error) error {
	var first error
	for _, item := range items {
		if err := a.show(do(item)); first == nil {
			first = err
		}
		if ctx.Err() != nil {
			break
		}
	}
	return first
}
