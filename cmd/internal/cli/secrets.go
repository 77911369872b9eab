package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/keychain"
)

// secretPrefix starts the names of the records behind keychain:NAME. Such a record
// is the secret's bytes and nothing else.
const secretPrefix = "secret/"

// readSecret resolves keychain:name.
func (a *app) readSecret(ctx context.Context, name string) (string, error) {
	store, err := a.store()
	if err != nil {
		return "", err
	}
	value, _, err := store.Get(ctx, secretPrefix+name)
	if errors.Is(err, keychain.ErrNotFound) {
		return "", &config.Error{
			Message: fmt.Sprintf("the keychain has no secret %s; store it with: mcpobo secret set %s", name, quote(name)),
			Err:     config.ErrSecretMissing,
		}
	}
	return string(value), err
}
