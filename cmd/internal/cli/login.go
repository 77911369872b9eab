package cli

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/browser"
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

// targetNames returns the targets that a command names, or with all those of the
// config, identities first.
func (a *app) targetNames(cmd *cobra.Command, args []string, all bool) ([]string, error) {
	if all == (len(args) > 0) {
		return nil, hintedError{usagef("give either names or URLs, or --all"), cmd.CommandPath() + " --help"}
	}
	cfg, err := a.config()
	if err != nil || !all {
		return args, err
	}
	return slices.Concat(cfg.Names(config.Identity), cfg.Names(config.Server)), nil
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

// signIn runs a sign-in from a terminal.
func (a *app) signIn(ctx context.Context, l *link, opts loginOptions) error {
	open := !opts.noBrowser && browser.Current().Available()
	stop := a.err.Spin("Finding the provider of " + l.name)
	defer func() { stop() }()

	in := auth.SignInOptions{
		Device:       l.wantsDeviceFlow(),
		PreferDevice: !open && !opts.noBrowser && l.Settings.CallbackPort == 0,
		Show: func(p auth.Prompt) {
			stop()
			a.showPage(l, p, open)
			if open || p.UserCode != "" {
				stop = a.err.Spin("Waiting for you to sign in")
			} else if !p.Elsewhere {
				stop = sync.OnceFunc(a.in.AllowLongLines())
				a.err.Printf("If the browser ends on a page that does not load, paste that page's address here:\n")
			}
		},
	}
	if !open {
		in.Pasted = a.in.Lines()
	}
	if opts.yes || a.in.Interactive() || !open {
		in.Confirm = func(ctx context.Context, t auth.Trust) (bool, error) {
			stop()
			return a.confirmTrust(ctx, t, opts.yes)
		}
	}
	return l.source.SignIn(ctx, in)
}

func (a *app) confirmTrust(ctx context.Context, t auth.Trust, yes bool) (bool, error) {
	if yes {
		return true, nil
	}
	a.err.Printf("%s %s signs you in at another site:\n", terminal.Alert(), t.Server)
	a.err.Table("    ", [][]any{{"Provider", terminal.Bold.Of(t.Issuer)}, {"Sign-in page", t.Login}})
	a.err.Printf("  The server will receive a token for your account there.\n")
	if !a.in.Interactive() {
		return false, errors.New("there is no terminal in which to confirm that; if you expect it, add --yes")
	}
	return a.in.Confirm(ctx, a.err, "Continue?")
}

// showPage prints a sign-in's URL and, if open is set, takes the user there.
func (a *app) showPage(l *link, p auth.Prompt, open bool) {
	open = open && !p.Elsewhere
	name := terminal.Bold.Of(cmp.Or(l.Identity, &config.Target{Name: l.name}).Name)
	switch {
	case open:
		a.err.Printf("Opening your browser to sign in to %s. If it does not open, visit:\n", name)
	case p.Elsewhere:
		a.err.Printf("A sign-in to %s is under way at:\n", name)
	default:
		a.err.Printf("To sign in to %s, visit:\n", name)
	}
	a.err.Printf("\n  %s\n\n", terminal.Link.Of(p.URL))
	if p.UserCode != "" {
		a.err.Printf("and enter the code %s\n", terminal.Bold.Of(p.UserCode))
	}
	if open {
		// Nobody waits for this: a launcher may run until its window is closed.
		go func() {
			if err := browser.Current().Open(p.URL); err != nil {
				a.log.Warn("cannot open the browser: " + err.Error())
			}
		}()
	}
}

func (l *link) wantsDeviceFlow() bool {
	return l.Settings.DeviceCode || l.Identity != nil && l.Identity.Settings.DeviceCode
}
