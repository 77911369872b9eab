package cli

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

func (a *app) newTokenCmd() *cobra.Command {
	return newGroupCmd("token", "Explain, print, renew or delegate a token",
		a.newInspectCmd(), a.newPrintCmd(), a.newRefreshCmd(), a.newDelegateCmd())
}

// A tokenJSON is a token as the token commands print it with --json.
type tokenJSON struct {
	AccessToken string    `json:"access_token,omitempty"`
	TokenType   string    `json:"token_type"`
	ExpiresAt   time.Time `json:"expires_at,omitzero"`
	ExpiresIn   *int64    `json:"expires_in,omitempty"`
	Scopes      []string  `json:"scopes"`
	Actors      []string  `json:"actors"`
}

func newTokenJSON(t *auth.Token) tokenJSON {
	j := tokenJSON{
		AccessToken: t.Value, TokenType: "Bearer", ExpiresAt: jsonTime(t.Expiry), ExpiresIn: secondsUntil(t.Expiry),
		Scopes: jsonList(t.Scopes), Actors: jsonList(t.Actors),
	}
	if t.Bound {
		j.TokenType = "DPoP"
	}
	return j
}

// printToken gives a token to a script.
func (a *app) printToken(t *auth.Token, asJSON bool) error {
	if t.Bound {
		a.log.Warn("this token is bound to a key (DPoP) and useless without it; set dpop to off if the server takes bearer tokens")
	}
	if asJSON {
		return a.out.JSON(newTokenJSON(t))
	}
	a.out.Printf("%s\n", t.Value)
	return nil
}

// lifetime says when a token expires.
func lifetime(t *auth.Token) string {
	if t.Expiry.IsZero() {
		return "states no expiry"
	}
	return "expires " + relative(t.Expiry)
}

func (a *app) newPrintCmd() *cobra.Command {
	var (
		format string
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "print TARGET",
		Short: "Print a valid token, for scripts",
		Long: `Print a valid token, renewed if need be. It never opens a browser: where a sign-in
is needed it exits with code 4.

--format headers prints a JSON object of the headers that a request would carry,
for hosts that run a header helper.`,
		Example: `  mcpobo token print linear
  mcpobo token print linear --format headers`,
		Args:              wantArgs(1, 1),
		ValidArgsFunction: a.completeNames(1, config.Identity, config.Server),
	}
	cmd.Flags().StringVar(&format, "format", "token", "what to print: token, json or headers")
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions([]string{"token", "json", "headers"}, cobra.ShellCompDirectiveNoFileComp))
	bindJSON(cmd, &asJSON)
	flags := bindSettings(cmd, config.Server, "account")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if format != "token" && format != "json" && format != "headers" {
			return usagef("--format is %q; use token, json or headers", format)
		}
		return a.withLink(args[0], linkOptions{flags: flags}, func(l *link) error {
			if format == "headers" {
				return a.printHeaders(cmd.Context(), l)
			}
			token, err := l.source.Token(cmd.Context())
			if err != nil {
				return err
			}
			return a.printToken(token, asJSON || format == "json")
		})
	}
	return cmd
}

func (a *app) printHeaders(ctx context.Context, l *link) error {
	header, err := l.source.Header(ctx)
	if err != nil {
		return err
	}
	flat := make(map[string]string, len(header))
	for name := range header {
		flat[name] = header.Get(name)
	}
	return a.out.JSON(flat)
}

func (a *app) newRefreshCmd() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:               "refresh TARGET",
		Short:             "Renew a token now",
		Example:           "  mcpobo token refresh linear",
		Args:              wantArgs(1, 1),
		ValidArgsFunction: a.completeNames(1, config.Identity, config.Server),
	}
	bindJSON(cmd, &asJSON)
	flags := bindSettings(cmd, config.Server, "account")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return a.withLink(args[0], linkOptions{flags: flags}, func(l *link) error {
			stop := a.err.Spin("Renewing the token of " + l.name)
			token, err := l.source.Refresh(cmd.Context())
			if stop(); err != nil {
				return err
			}
			if token.Value = ""; asJSON {
				return a.out.JSON(newTokenJSON(token))
			}
			a.out.Printf("%s Renewed the token of %s; it %s\n", terminal.Tick(), terminal.Bold.Of(l.name), lifetime(token))
			return nil
		})
	}
	return cmd
}

func (a *app) newDelegateCmd() *cobra.Command {
	var (
		d      auth.Delegation
		actor  string
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "delegate SERVER --scopes SCOPE,...",
		Short: "Mint a narrower token for a sub-agent",
		Long: `Mint a token with fewer scopes than the server's own, and print it. It is not
stored or renewed. Wider scopes are refused, as is a chain of actors that is
longer than max_delegation_depth.`,
		Example: `  mcpobo token delegate billing --scopes invoices.read
  mcpobo token delegate billing --scopes invoices.read --actor-token file:agent.jwt`,
		Args:              wantArgs(1, 1),
		ValidArgsFunction: a.completeNames(1, config.Server),
	}
	cmd.Flags().StringSliceVar(&d.Scopes, "scopes", nil, "the scopes that the sub-agent gets")
	cmd.Flags().StringArrayVar(&d.Audience, "audience", nil, "the audience, if not the server's")
	cmd.Flags().StringVar(&actor, "actor-token", "", "the sub-agent's own token: file:PATH, ${VAR}, cmd:COMMAND, keychain:NAME, or - for stdin")
	_ = cmd.MarkFlagRequired("scopes") // it fails only for an unknown flag
	bindJSON(cmd, &asJSON)
	flags := bindSettings(cmd, config.Server, "account", "actor-token-type")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if d.Scopes = strings.Fields(strings.Join(d.Scopes, " ")); len(d.Scopes) == 0 {
			return usagef("--scopes is empty; name the scopes that the sub-agent gets")
		}
		if actor == "-" {
			d.ActorToken = a.in.All
		} else if actor != "" {
			secret, err := config.ParseSecret(actor)
			if err != nil {
				return usagef("--actor-token: %w", err)
			}
			d.ActorToken = a.authSecret(secret)
		}
		return a.withLink(args[0], linkOptions{flags: flags, serverOnly: true}, func(l *link) error {
			token, err := l.source.Delegate(cmd.Context(), d)
			if err != nil {
				return err
			}
			a.log.Info("the delegated token has the scopes " + strings.Join(token.Scopes, " ") + " and " + lifetime(token))
			return a.printToken(token, asJSON)
		})
	}
	return cmd
}
