package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/hosts"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
	"github.com/mcpobo/mcpobo/keychain"
)

// newRemoveCmd returns "remove" or "identity remove".
func (a *app) newRemoveCmd(kind config.Kind) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "remove NAME",
		Aliases: []string{"rm"},
		Short:   "Remove a server from the config, and log out of it",
		Long: `Remove a server from the config, log out of it, and delete the keychain secrets
that nothing else in the config uses. The hosts' entries stay: see mcpobo uninstall.`,
		Example:           "  mcpobo remove linear",
		Args:              wantArgs(1, 1),
		ValidArgsFunction: a.completeNames(1, kind),
		RunE:              func(cmd *cobra.Command, args []string) error { return a.removeFromConfig(cmd.Context(), kind, args[0]) },
	}
	if kind == config.Identity {
		cmd.Short = "Remove an identity from the config, and log out of it"
		cmd.Long = `Remove an identity from the config, log out of it, and delete the keychain secrets
that nothing else in the config uses. An identity that a server uses is refused.`
		cmd.Example = "  mcpobo identity remove corp"
	}
	return cmd
}

// removeFromConfig edits the file first: that may be refused, and a logout cannot be undone.
func (a *app) removeFromConfig(ctx context.Context, kind config.Kind, name string) error {
	cfg, err := a.config() // keeps the entry, which the logout needs
	if err != nil {
		return err
	}
	store, err := a.store()
	if err != nil {
		return err
	}
	records, err := store.List("")
	if err != nil {
		return err
	}
	if len(records) > 0 {
		// Under a forgotten passphrase or on a full disk, records can still be deleted.
		if err := store.Probe(ctx); is[*keychain.UnavailableError](err) {
			return fmt.Errorf("not removing anything, since tokens and secrets would stay behind: %w", err)
		}
	}
	home, _ := a.home() // the config came from it
	removed, err := config.Remove(ctx, home, kind, name)
	if err != nil {
		return err
	}
	a.out.Printf("%s Removed %s from %s\n", terminal.Tick(), terminal.Bold.Of(name), cfg.Path)
	if kind == config.Server {
		a.warnOfEntries(name)
	}
	if len(records) == 0 {
		return nil
	}

	var logoutErr error
	if twin := a.twinOf(cfg, store, kind, name); twin != "" {
		a.err.Printf("%s Kept the sign-in, which %s uses too\n", terminal.Alert(), twin)
	} else if n, err := a.logout(ctx, name, nil); err != nil && !is[*config.Error](err) { // a broken entry may have no token
		logoutErr = a.show(hintedError{err, "mcpobo logout " + quote(name)})
	} else if n > 0 {
		a.loggedOut(name)
	}
	return errors.Join(logoutErr, a.deleteUnusedSecrets(ctx, cfg, store, name, &removed))
}

// warnOfEntries names the hosts whose entries for a server will now fail.
func (a *app) warnOfEntries(server string) {
	sys, err := hosts.CurrentSystem()
	if err != nil {
		return // then no host can be found
	}
	for _, host := range hosts.All() {
		// In the home folder, a project's file can be the user's, so one scope is enough.
		if scopes := scopesWith(sys, host, func(e hosts.Entry) bool { return bridges(e, server) }); len(scopes) > 0 {
			a.err.Printf("%s %s still has an entry for it: %s\n", terminal.Alert(), host.Title,
				terminal.Bold.Of("mcpobo uninstall "+quote(server)+" "+hostFlags(host, scopes[0])))
		}
	}
}

// twinOf returns another entry that has the same stored token as the named one, or "".
func (a *app) twinOf(cfg *config.Config, store *keychain.Store, kind config.Kind, name string) string {
	records := make(map[string]string)
	for _, entry := range cfg.List(kind) {
		records[entry.Name] = a.entryStatus(cfg, store, entry).Record
	}
	if _, err := store.Stat(records[name]); err != nil {
		return ""
	}
	for _, other := range cfg.Names(kind) {
		if other != name && records[other] == records[name] {
			return other
		}
	}
	return ""
}

// deleteUnusedSecrets deletes the secrets of a removed entry that no other uses.
func (a *app) deleteUnusedSecrets(ctx context.Context, cfg *config.Config, store *keychain.Store, owner string, removed *config.Settings) error {
	others := slices.DeleteFunc(allEntries(cfg), func(e config.Entry) bool { return e.Name == owner })
	broken := slices.IndexFunc(others, func(e config.Entry) bool { return e.Err != nil })
	return forEach(ctx, a, keychainNames(removed), func(name string) error {
		_, err := store.Stat(secretPrefix + name)
		switch users := secretUsers(others, name); {
		case errors.Is(err, keychain.ErrNotFound):
		case len(users) > 0:
			a.err.Printf("%s Kept the secret %s, which %s uses too\n", terminal.Alert(), name, users[0])
		case broken >= 0:
			a.err.Printf("%s Kept the secret %s, since %s cannot be read and may use it\n", terminal.Alert(), name, others[broken].Name)
		default:
			if err := a.deleteSecret(ctx, name); err != nil {
				return hintedError{err, "mcpobo secret remove " + name}
			}
		}
		return nil
	})
}
