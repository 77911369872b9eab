package cli

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/browser"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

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
