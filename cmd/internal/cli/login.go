package cli

import (
	"cmp"
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

type loginOptions struct {
	all, yes, noBrowser bool
}

func (a *app) newLoginCmd() *cobra.Command {
	var opts loginOptions
	cmd := &cobra.Command{
		Use:   "login TARGET...",
		Short: "Sign in to servers or identities",
		Long: `Sign in, and check that the server accepts the token. A server that acts on an
identity's behalf signs that identity in, and only if it is not signed in yet.

Over SSH or with no display, login uses a device code where the provider offers
that, and otherwise prints the URL and lets you paste the redirect.` + settingsHelp,
		Example: `  mcpobo login linear
  mcpobo login https://mcp.example.com/mcp
  mcpobo login corp --device-code
  mcpobo login --all`,
		ValidArgsFunction: a.completeNames(-1, config.Identity, config.Server),
	}
	cmd.Flags().BoolVar(&opts.all, "all", false, "sign in to everything in the config that needs it")
	cmd.Flags().BoolVarP(&opts.yes, "yes", "y", false, "accept a provider on another site without asking")
	cmd.Flags().BoolVar(&opts.noBrowser, "no-browser", false, "print the URL, and take the pasted redirect")
	flags := bindSettings(cmd, config.Server, "device-code", "account", "scopes", "client-id", "issuer", "callback-port", "allow-http")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		names, err := a.targetNames(cmd, args, opts.all)
		if err != nil {
			return err
		}
		if len(names) == 0 {
			return hintedError{usagef("the config has nothing to sign in to"), "mcpobo add NAME URL"}
		}
		return forEach(cmd.Context(), a, names, func(name string) error {
			return a.withLink(name, linkOptions{flags: flags}, func(l *link) error { return a.login(cmd.Context(), l, opts) })
		})
	}
	return cmd
}

func (a *app) login(ctx context.Context, l *link, opts loginOptions) error {
	signedIn := false
	// Naming something that has a sign-in of its own asks for a new one.
	if !opts.all && l.Identity == nil {
		err := a.signIn(ctx, l, opts)
		if signedIn = err == nil; !signedIn && !errors.Is(err, auth.ErrNoSignIn) {
			return err
		}
	}
	// Once for a missing sign-in, and once more if the server then wants other scopes.
	err := a.checkAccess(ctx, l)
	// The user is here, so a fallback need not stand in for them.
	if err == nil && l.source.Status().Fallback && l.Identity.Settings.Token.IsZero() {
		err = &auth.SignInRequiredError{Name: l.Identity.Name}
	}
	for tries := 0; tries < 2 && is[*auth.SignInRequiredError](err); tries++ {
		if signedIn {
			a.log.Info(err.Error())
		}
		if err := a.signIn(ctx, l, opts); err != nil {
			return err
		}
		signedIn, err = true, a.checkAccess(ctx, l)
	}
	if err != nil {
		if is[*auth.SignInRequiredError](err) || l.Kind != config.Server {
			return err
		}
		return hintedError{err, "mcpobo doctor " + quote(l.name)}
	}

	st := l.source.Status()
	who := ""
	if name := cmp.Or(st.User, st.Subject); name != "" {
		who = " as " + name
	}
	switch name := terminal.Bold.Of(l.name); {
	case signedIn:
		a.out.Printf("%s Signed in to %s%s\n", terminal.Tick(), name, who)
	case st.State == auth.StateSignedOut || l.Settings.Mode == config.ModeNone:
		a.out.Printf("%s %s needs no sign-in\n", terminal.Tick(), name)
	default:
		a.out.Printf("%s %s is ready%s\n", terminal.Tick(), name, who)
	}
	return nil
}

// checkAccess tries the link as a host would. An identity has only its token to show.
func (a *app) checkAccess(ctx context.Context, l *link) error {
	defer a.err.Spin("Checking " + l.name)()
	if l.Kind != config.Server {
		_, err := l.source.Token(ctx)
		return err
	}
	return a.withSession(ctx, l, func(s session) error {
		_, err := s.listTools(ctx)
		return err
	})
}
