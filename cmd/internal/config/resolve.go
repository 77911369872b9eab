package config

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
)

// ErrSecretMissing is wrapped by the error for a secret that is not there:
// a variable that is unset or empty, a file that does not exist, or an empty file or output.
var ErrSecretMissing = errors.New("the secret is missing")

// A KeychainFunc returns the secret that keychain:name refers to.
type KeychainFunc func(ctx context.Context, name string) (string, error)

// Resolve returns the secret's value, or "" for the zero Secret. Each call reads
// the variable, file or keychain again, or runs the command again.
// Spaces and line ends around a file's contents or a command's output are dropped.
func (s Secret) Resolve(ctx context.Context, keychain KeychainFunc) (string, error) {
	switch s.form {
	case FormFile:
		return s.readFile()
	case FormCommand:
		return s.run(ctx)
	case FormKeychain:
		if keychain == nil {
			return "", errorf("keychain:%s cannot be used here; use ${VAR}, file: or cmd:", s.body())
		}
		value, err := keychain(ctx, s.body())
		if err != nil {
			return "", fmt.Errorf("reading keychain:%s: %w", s.body(), err)
		}
		return value, nil
	}
	return expand(s.body())
}

func (s Secret) readFile() (string, error) {
	path, err := expand(s.body())
	if err != nil {
		return "", err
	}
	if path, err = absolute(path, s.dir); err != nil {
		return "", errorf("the secret's file %v", err)
	}
	text, err := readText(path)
	// The path is shown as it was written, in case a variable in it holds the secret itself.
	shown := s.anchored(s.body())
	switch text = strings.TrimSpace(text); {
	case errors.Is(err, fs.ErrNotExist):
		return "", &Error{File: shown, Message: "the secret's file does not exist; create it, or correct the path", Err: ErrSecretMissing}
	case err != nil:
		return "", errorAt(shown, 0, "cannot read the secret's file: %v", err)
	case text == "":
		return "", &Error{File: shown, Message: "the secret's file is empty; put the secret in it", Err: ErrSecretMissing}
	}
	return text, nil
}
