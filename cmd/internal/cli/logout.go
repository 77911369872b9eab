package cli

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

func (a *app) newLogoutCmd() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:   "logout TARGET...",
		Short: "Revoke and forget tokens",
		Long: `Revoke tokens at the provider, then forget them. An identity takes with it the
tokens that were obtained on its behalf. Running bridges stop using them at once.`,
		Example: `  mcpobo logout linear
  mcpobo logout --all`,
		ValidArgsFunction: a.completeNames(-1, config.Identity, config.Server),
	}
	cmd.Flags().BoolVar(&all, "all", false, "log out of everything, configured or not")
	flags := bindSettings(cmd, config.Server, "account")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		names, err := a.targetNames(cmd, args, all)
		if err != nil {
			return err
		}
		if all {
			return a.logoutAll(ctx, names)
		}
		return forEach(ctx, a, names, func(name string) error {
			n, err := a.logout(ctx, name, flags)
			switch {
			case err != nil:
			case n == 0:
				a.notSignedIn(a.nameOf(name))
			default:
				a.loggedOut(name)
			}
			return err
		})
	}
	return cmd
}

// notSignedIn says that a logout found nothing, and names the accounts that it
// passed over. The form "mcpobo URL" makes accounts that the user never chose.
func (a *app) notSignedIn(name string) {
	a.out.Printf("%s was not signed in\n", terminal.Bold.Of(name))
	for _, st := range a.signInsNamed(name) {
		a.err.Printf("%s It is, under another account: mcpobo logout %s --account %s\n", terminal.Alert(), quote(name), quote(st.Account))
	}
}

func (a *app) loggedOut(name string) {
	a.out.Printf("%s Logged out of %s\n", terminal.Tick(), terminal.Bold.Of(a.nameOf(name)))
}

// logout forgets a target's tokens and returns how many there were. Flags may be nil.
func (a *app) logout(ctx context.Context, name string, flags *config.Flags) (int, error) {
	defer a.err.Spin("Logging out of " + a.nameOf(name))()
	// A URL as it is shown names its own tokens, or else stands for an entry.
	if whole, err := a.whole(name); err == nil && whole != name && len(a.signInsNamed(name)) == 0 {
		name = whole
	}
	var total int
	err := a.withLink(name, linkOptions{flags: flags, asShown: true}, func(l *link) error {
		// Only a server's own settings can revoke a token that its own client got.
		if l.Kind == config.Identity {
			total = a.logoutDependents(ctx, l.Name)
		}
		n, err := l.source.Logout(ctx)
		total += n
		return err
	})
	if !is[*config.Error](err) {
		return total, err
	}
	// A token outlives an entry that was removed or broken, and must still go.
	n, strayErr := a.logoutStrays(ctx, func(st auth.Status) bool { return st.Name == a.nameOf(name) }, func(string) {})
	if n == 0 && strayErr == nil {
		return 0, err
	}
	return n, strayErr
}

// logoutDependents logs out the servers that act for an identity. What it misses,
// the identity's own logout forgets.
func (a *app) logoutDependents(ctx context.Context, identity string) int {
	cfg, _ := a.config() // the identity came from it
	total := 0
	for _, entry := range cfg.List(config.Server) {
		if entry.Err == nil && entry.Settings.Identity == identity {
			n, _ := a.logout(ctx, entry.Name, nil)
			total += n
		}
	}
	return total
}

func (a *app) logoutAll(ctx context.Context, names []string) error {
	total := 0
	err := forEach(ctx, a, names, func(name string) error {
		n, err := a.logout(ctx, name, nil)
		if total += n; n > 0 && err == nil {
			a.loggedOut(name)
		}
		if is[*config.Error](err) {
			return nil // it has no token, or that has gone as a stray
		}
		return err
	})
	if err != nil {
		return err
	}
	n, err := a.logoutStrays(ctx, func(auth.Status) bool { return true }, a.loggedOut)
	if err == nil && total+n == 0 {
		a.out.Printf("Nothing was signed in\n")
	}
	return err
}

// logoutStrays forgets stored tokens by what they say of themselves, without any settings.
func (a *app) logoutStrays(ctx context.Context, match func(auth.Status) bool, done func(name string)) (int, error) {
	store, err := a.store()
	if err != nil {
		return 0, err
	}
	stored, err := auth.Stored(store)
	total := 0
	for _, st := range slices.DeleteFunc(stored, func(st auth.Status) bool { return !match(st) }) {
		n, strayErr := a.logoutStray(ctx, st)
		if total += n; n > 0 && strayErr == nil {
			done(st.Name)
		}
		err = errors.Join(err, strayErr)
	}
	return total, err
}

func (a *app) logoutStray(ctx context.Context, st auth.Status) (int, error) {
	if st.Err != nil {
		return 1, a.deleteRecord(ctx, st.Name)
	}
	// Only a sign-in that used plain HTTP shows that the user had allowed it.
	allowHTTP := slices.ContainsFunc([]string{st.URL, st.Issuer}, func(address string) bool { return config.IsURL(address) && !config.IsEncrypted(address) })
	l, err := a.newLink(&config.Target{Name: st.Name, Settings: config.Settings{URL: st.URL, Account: st.Account, AllowHTTP: allowHTTP}}, linkOptions{})
	if err != nil {
		return 0, err
	}
	n, err := l.source.Logout(ctx)
	return n, errors.Join(err, l.close())
}

// deleteRecord removes a record from the store, readable or not.
func (a *app) deleteRecord(ctx context.Context, name string) error {
	store, err := a.store()
	if err != nil {
		return err
	}
	lock, err := store.Lock(ctx, name)
	if err != nil {
		return err
	}
	defer lock.Unlock()
	return lock.Delete(ctx)
}
