package config

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"
	"unicode"

	"github.com/mcpobo/mcpobo/cmd/internal/shellwords"
)

// commandTimeout leaves a person time to unlock a password manager.
const commandTimeout = time.Minute

// splitCommand returns the program and the arguments of a cmd: secret.
func splitCommand(command string) ([]string, error) {
	args, closed := shellwords.SplitFunc(command, unicode.IsSpace)
	if !closed {
		return nil, errors.New("has a quote that is never closed in its command; close it")
	}
	if len(args) == 0 || args[0] == "" {
		return nil, errors.New("names no program after cmd:; add one")
	}
	return args, nil
}

// run returns what the secret's command prints. Errors name only the program:
// its arguments and both of its outputs may be secret.
func (s Secret) run(ctx context.Context) (string, error) {
	args, err := splitCommand(s.body())
	if err != nil {
		return "", errorf("the secret %v", err)
	}
	program := args[0]
	for i, arg := range args {
		if args[i], err = expand(arg); err != nil {
			return "", err
		}
		if _, tilde := cutTilde(arg); tilde || i == 0 && isPath(args[i]) {
			if args[i], err = absolute(args[i], s.dir); err != nil {
				return "", errorf("a path in the secret's command %v", err)
			}
		}
	}

	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	ctx, cancel := context.WithTimeoutCause(ctx, commandTimeout, fmt.Errorf("it did not finish in %v", commandTimeout))
	defer cancel()
	output := &cappedOutput{stop: stop}
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Stdout = output
	if _, err := os.Stat(s.dir); err == nil { // the home does not exist before the first entry is added
		cmd.Dir = s.dir
	}
	cmd.WaitDelay = time.Second // an agent that it leaves running may keep the pipe open
	switch err := cmd.Run(); {
	case ctx.Err() != nil:
		return "", fmt.Errorf("running %q for a secret: %w", program, context.Cause(ctx))
	case errors.Is(err, exec.ErrNotFound):
		return "", errorf("the secret's program %q is not in PATH; give its full path, as hosts often shorten PATH", program)
	case err != nil && !errors.Is(err, exec.ErrWaitDelay):
		return "", fmt.Errorf("running %q for a secret: %w; run the command yourself to see why", program, withoutPath(err))
	}
	text, _, err := decodeText(output.data)
	if err != nil {
		return "", fmt.Errorf("the output of %q is not text", program)
	}
	if text = strings.TrimSpace(text); text == "" {
		return "", fmt.Errorf("%q printed nothing: %w", program, ErrSecretMissing)
	}
	return text, nil
}

// cappedOutput collects a command's output, and stops the command if there is too much.
type cappedOutput struct {
	data []byte
	stop context.CancelCauseFunc
}

func (o *cappedOutput) Write(p []byte) (int, error) {
	if len(o.data)+len(p) > maxSize {
		o.stop(errors.New("it printed more than the limit of 1 MiB"))
		return 0, errTooLarge
	}
	o.data = append(o.data, p...)
	return len(p), nil
}
