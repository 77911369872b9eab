package cli

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
	"github.com/mcpobo/mcpobo/keychain"
)

func (a *app) newSecretCmd() *cobra.Command {
	return newGroupCmd("secret", "Keep the secrets that settings name as keychain:NAME", a.newSecretSetCmd(), a.newSecretListCmd(), a.newSecretRemoveCmd())
}

func (a *app) newSecretSetCmd() *cobra.Command {
	return &cobra.Command{
		Use:   "set NAME",
		Short: "Store or replace a secret",
		Long: `Store a secret, which any setting can then name as keychain:NAME. It is typed
unseen, or read from standard input, up to 1 MiB. White space around it is dropped.`,
		Example: `  mcpobo secret set billing
  mcpobo secret set signing-key < key.pem`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 1 {
				return usagef("other users can read a command line, so give only the name, and the secret at the prompt or on standard input")
			}
			return wantArgs(1, 1)(cmd, args)
		},
		ValidArgsFunction: a.completeSecrets,
		RunE:              func(cmd *cobra.Command, args []string) error { return a.setSecret(cmd.Context(), secretName(args[0])) },
	}
}

// secretName takes a name with or without the prefix that it has in the config.
func secretName(arg string) string { return strings.TrimPrefix(arg, "keychain:") }

func (a *app) setSecret(ctx context.Context, name string) error {
	if err := config.CheckName(name); err != nil {
		return err
	}
	store, err := a.store()
	if err != nil {
		return err
	}
	value, err := a.askSecret(ctx, name)
	if err != nil {
		return err
	}
	lock, err := store.Lock(ctx, secretPrefix+name)
	if err != nil {
		return err
	}
	defer lock.Unlock()
	verb := "Replaced"
	if _, err := store.Stat(secretPrefix + name); errors.Is(err, keychain.ErrNotFound) {
		verb = "Stored"
	}
	if err := lock.Put(ctx, []byte(value), nil); err != nil {
		return err
	}
	a.out.Printf("%s %s the secret %s; a setting names it as %s\n", terminal.Tick(), verb, name, terminal.Bold.Of("keychain:"+name))
	return nil
}

// askSecret reads a secret that must not be empty.
func (a *app) askSecret(ctx context.Context, label string) (string, error) {
	value, err := a.in.Secret(ctx, a.err, "Value of "+label+" (hidden):")
	if err == nil && value == "" {
		return "", usagef("no value was given for %s; type it at the prompt, or pipe it in", label)
	}
	return value, err
}

// A secretRow is one secret, as "secret list --json" prints it.
type secretRow struct {
	Name   string   `json:"name"`
	Stored bool     `json:"stored"` // false for one that the config names in vain
	UsedBy []string `json:"used_by"`
}

func (a *app) newSecretListCmd() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "list",
		Aliases: []string{"ls"},
		Short:   "List secrets and what uses them, without their values",
		Example: `  mcpobo secret list
  mcpobo secret list --json`,
		Args:              wantArgs(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(*cobra.Command, []string) error { return a.listSecrets(asJSON) },
	}
	bindJSON(cmd, &asJSON)
	return cmd
}

func (a *app) listSecrets(asJSON bool) error {
	rows, err := a.secretRows()
	switch {
	case err != nil:
		return err
	case asJSON:
		return a.out.JSON(rows)
	case len(rows) == 0:
		a.err.Printf("No secrets yet. Store one with: %s\n", terminal.Bold.Of("mcpobo secret set NAME"))
		return nil
	}
	table := [][]any{heading("NAME", "STATE", "USED BY")}
	for _, row := range rows {
		state, users := terminal.Good.Of("stored"), "-"
		if !row.Stored {
			state = terminal.Bad.Of("missing")
		}
		if len(row.UsedBy) > 0 {
			users = strings.Join(row.UsedBy, ", ")
		}
		table = append(table, []any{terminal.Bold.Of(row.Name), state, users})
	}
	a.out.Table("", table)
	return nil
}

// secretRows lists the secrets that are stored or named, without unlocking the keychain.
func (a *app) secretRows() ([]secretRow, error) {
	cfg, err := a.config()
	if err != nil {
		return nil, err
	}
	store, err := a.store()
	if err != nil {
		return nil, err
	}
	records, err := store.List(secretPrefix)
	if err != nil {
		return nil, err
	}
	entries, stored := allEntries(cfg), make(map[string]bool)
	for _, entry := range entries {
		for _, name := range keychainNames(&entry.Settings) {
			stored[name] = false
		}
	}
	for _, record := range records {
		stored[strings.TrimPrefix(record.Name, secretPrefix)] = true
	}
	rows := []secretRow{}
	for _, name := range slices.Sorted(maps.Keys(stored)) {
		rows = append(rows, secretRow{name, stored[name], secretUsers(entries, name)})
	}
	return rows, nil
}

func (a *app) completeSecrets(_ *cobra.Command, args []string, prefix string) ([]cobra.Completion, cobra.ShellCompDirective) {
	var names []cobra.Completion
	rows, _ := a.secretRows() // completion has nowhere to show an error
	for _, row := range rows {
		if len(args) == 0 && strings.HasPrefix(row.Name, prefix) {
			names = append(names, row.Name)
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

func (a *app) newSecretRemoveCmd() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:               "remove NAME",
		Aliases:           []string{"rm"},
		Short:             "Delete a secret",
		Example:           "  mcpobo secret remove billing",
		Args:              wantArgs(1, 1),
		ValidArgsFunction: a.completeSecrets,
	}
	cmd.Flags().BoolVar(&force, "force", false, "delete it even if the config uses it")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		name := secretName(args[0])
		if err := config.CheckName(name); err != nil {
			return err
		}
		rows, err := a.secretRows()
		if err != nil {
			return err
		}
		switch i := slices.IndexFunc(rows, func(row secretRow) bool { return row.Name == name && row.Stored }); {
		case i < 0:
			return hintedError{usagef("the keychain has no secret %s", name), "mcpobo secret list"}
		case len(rows[i].UsedBy) > 0 && !force:
			return usagef("the secret %s is used by %s; add --force to delete it all the same", name, strings.Join(rows[i].UsedBy, ", "))
		}
		return a.deleteSecret(cmd.Context(), name)
	}
	return cmd
}
