package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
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

// withNewSecrets stores secrets by name and then runs commit. If either fails, it
// takes back what it stored. It never replaces a secret, which something may use.
func (a *app) withNewSecrets(ctx context.Context, secrets map[string]string, commit func() error) (err error) {
	if len(secrets) == 0 {
		return commit()
	}
	store, err := a.store()
	if err != nil {
		return err
	}
	// Each lock is held to the end, so that nobody comes to rely on what is taken back.
	var locks, written []*keychain.Lock
	defer func() {
		for _, lock := range locks {
			if err != nil && slices.Contains(written, lock) {
				if undo := lock.Delete(context.WithoutCancel(ctx)); undo != nil {
					a.log.Warn("an unused secret may remain; see mcpobo secret list")
				}
			}
			lock.Unlock()
		}
	}()
	for _, name := range slices.Sorted(maps.Keys(secrets)) {
		lock, err := store.Lock(ctx, secretPrefix+name)
		if err != nil {
			return err
		}
		locks = append(locks, lock)
		old, _, err := store.Get(ctx, secretPrefix+name)
		if errors.Is(err, keychain.ErrNotFound) {
			written = append(written, lock) // a write that timed out may yet succeed
			err = lock.Put(ctx, []byte(secrets[name]), nil)
		} else if err == nil && string(old) != secrets[name] {
			return usagef("the keychain already has another secret named %[1]s; give keychain:%[1]s to use it, or run mcpobo secret remove %[1]s", name)
		}
		if err != nil {
			return fmt.Errorf("nothing was added, since the secret %s could not be stored: %w", name, err)
		}
	}
	return commit()
}

func (a *app) deleteSecret(ctx context.Context, name string) error {
	if err := a.deleteRecord(ctx, secretPrefix+name); err != nil {
		return fmt.Errorf("deleting the secret %s: %w", name, err)
	}
	a.out.Printf("%s Deleted the secret %s\n", terminal.Tick(), name)
	return nil
}

func allEntries(cfg *config.Config) []config.Entry {
	return slices.Concat(cfg.List(config.Identity), cfg.List(config.Server), cfg.List(config.Client))
}

// keychainNames returns the NAME of each keychain:NAME in s, sorted.
func keychainNames(s *config.Settings) []string {
	var names []string
	for _, secret := range s.Secrets() {
		if name := secret.KeychainName(); name != "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// secretUsers returns the names of the entries that use a keychain secret.
func secretUsers(entries []config.Entry, name string) []string {
	users := []string{}
	for _, entry := range entries {
		if slices.Contains(keychainNames(&entry.Settings), name) {
			users = append(users, entry.Name)
		}
	}
	return users
}

// collectSecrets puts keychain references in place of literal secrets, and returns
// those by name.
func collectSecrets(owner string, s *config.Settings) map[string]string {
	secrets := make(map[string]string)
	_ = s.MoveSecrets(owner, func(name, value string) error { // it fails only if this function does
		secrets[name] = value
		return nil
	})
	return secrets
}
