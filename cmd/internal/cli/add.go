package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/doctor"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

// lookTimeout bounds the look at a new entry, which is in the config by then.
const lookTimeout = 30 * time.Second

const addSecretsHelp = `

A secret that is given as it is goes to the keychain, and the config only names
it. Give - in its place to type it unseen, or to read it from standard input.
${VAR}, file:PATH, cmd:COMMAND and keychain:NAME are kept as references.`

func (a *app) newAddCmd() *cobra.Command {
	var offline bool
	cmd := &cobra.Command{
		Use:   "add NAME URL",
		Short: "Add a server to the config",
		Long: `Add a server to the config, then look at it and say what it needs. A server that
cannot be reached is added all the same.` + addSecretsHelp + settingsHelp,
		Example: `  mcpobo add linear https://mcp.linear.app/mcp
  mcpobo add wiki https://wiki.example.com/mcp --client-id mcpobo --client-secret -
  mcpobo add search https://search.example.com/mcp --mode none --header 'X-Api-Key: -'
  mcpobo add billing https://billing.example.com/mcp \
      --mode token_exchange --identity corp --audience api://billing`,
		Args:              wantArgs(2, 2),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	cmd.Flags().BoolVar(&offline, "offline", false, "do not look at the server")
	flags := bindSettings(cmd, config.Server, "mode", "identity", "issuer", "client-id", "client-secret", "scopes", "audience", "header", "ca-file", "allow-http")
	_ = cmd.RegisterFlagCompletionFunc("identity", a.completeNames(-1, config.Identity)) // the flag exists
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := flags.Settings()
		switch {
		case err != nil:
			return err
		case config.IsURL(args[0]):
			return usagef("the name comes first; usage: %s", cmd.UseLine())
		case s.URL != "":
			return usagef("the URL is given twice; leave out --url")
		}
		if name, found := flags.HeaderLikeReference(); found {
			return usagef("--header would send that reference as the text of %s; give it with --headers", name)
		}
		if s.URL, err = a.whole(args[1]); err != nil {
			return err
		}
		return a.addAndLook(cmd.Context(), config.Server, args[0], s, offline)
	}
	return cmd
}

func (a *app) newIdentityCmd() *cobra.Command {
	return newGroupCmd("identity", "Add or remove an identity that servers act on behalf of", a.newIdentityAddCmd(), a.newRemoveCmd(config.Identity))
}

func (a *app) newIdentityAddCmd() *cobra.Command {
	var offline bool
	cmd := &cobra.Command{
		Use:   "add NAME",
		Short: "Add an identity to the config",
		Long: `Add an identity: an account at a provider, which you sign in to once. Servers that
name it then get tokens of their own on its behalf, with no browser.` + addSecretsHelp + settingsHelp,
		Example: `  mcpobo identity add corp --issuer https://idp.example.com --client-id mcpobo
  mcpobo identity add ci --issuer https://idp.example.com --token '${CI_JOB_TOKEN}'`,
		Args:              wantArgs(1, 1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	cmd.Flags().BoolVar(&offline, "offline", false, "do not look at the provider")
	flags := bindSettings(cmd, config.Identity, "issuer", "client-id", "client-secret", "scopes", "token", "token-type", "device-code", "ca-file")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := flags.Settings()
		if err != nil {
			return err
		}
		return a.addAndLook(cmd.Context(), config.Identity, args[0], s, offline)
	}
	return cmd
}

// addAndLook adds a server or an identity, and says what to do next.
func (a *app) addAndLook(ctx context.Context, kind config.Kind, name string, s config.Settings, offline bool) error {
	cfg, err := a.config()
	if err != nil {
		return err
	}
	// Nobody should type a secret for an entry that is then refused.
	if _, err := cfg.Preview(kind, name, s); err != nil {
		return err
	}
	secrets, err := a.takeSecrets(ctx, name, &s)
	if err != nil {
		return err
	}
	target, err := cfg.Preview(kind, name, s)
	if err != nil {
		return err
	}
	home, _ := a.home() // the config came from it
	if err := a.withNewSecrets(ctx, secrets, func() error { return config.Add(ctx, home, kind, name, s) }); err != nil {
		return err
	}
	a.out.Printf("%s Added %s to %s\n", terminal.Tick(), terminal.Bold.Of(name), cfg.Path)
	for _, secret := range slices.Sorted(maps.Keys(secrets)) {
		a.out.Printf("%s Stored the secret %s\n", terminal.Tick(), secret)
	}

	var next []string
	switch mode := target.Settings.Mode; {
	case !offline:
		next = a.look(ctx, target)
	case mode != config.ModeNone && mode != config.ModeClientCredentials && s.Token.IsZero():
		next = []string{"mcpobo login " + name}
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if kind == config.Server {
		next = append(next, "mcpobo install "+name)
	} else {
		next = append(next, "mcpobo add NAME URL --mode token_exchange --identity "+name)
	}
	a.err.Printf("\nNext:\n")
	for _, command := range next {
		a.err.Printf("  %s\n", terminal.Bold.Of(command))
	}
	return nil
}

// takeSecrets asks for the secrets that were given as "-". It returns them and
// the literal ones by their names in the keychain, to which s then refers.
func (a *app) takeSecrets(ctx context.Context, owner string, s *config.Settings) (map[string]string, error) {
	var asked []string
	ask := func(label string, secret config.Secret) (config.Secret, error) {
		// --private-key takes what is not PEM for a path, so its "-" arrives as file:-.
		if path, _ := config.ParseSecret("file:-"); !secret.Equal(config.LiteralSecret("-")) && !secret.Equal(path) {
			return secret, nil
		}
		if asked = append(asked, label); len(asked) > 1 && !a.in.Interactive() {
			return secret, usagef("standard input can give one secret, not both %s and %s; store one with mcpobo secret set, and give keychain:NAME", asked[0], label)
		}
		value, err := a.askSecret(ctx, label)
		return config.LiteralSecret(value), err
	}
	var err error
	for _, field := range []struct {
		label  string
		secret *config.Secret
	}{{"client_secret", &s.ClientSecret}, {"private_key", &s.PrivateKey}, {"token", &s.Token}, {"actor_token", &s.ActorToken}} {
		if *field.secret, err = ask(field.label, *field.secret); err != nil {
			return nil, err
		}
	}

	secrets := make(map[string]string)
	keep := func(name, value string) error {
		if _, taken := secrets[name]; taken {
			return usagef("two headers would share the name %s; store one with mcpobo secret set", name)
		}
		secrets[name] = value
		return nil
	}
	for _, header := range slices.Sorted(maps.Keys(s.Headers)) {
		typed, err := ask(header, s.Headers[header])
		if err != nil {
			return nil, err
		}
		if slices.Contains(asked, header) {
			// What was typed unseen is secret, whether or not it looks so.
			name := owner + ".headers." + strings.ToLower(header)
			value, err := typed.Resolve(ctx, nil)
			if err := cmp.Or(err, keep(name, value)); err != nil {
				return nil, err
			}
			s.Headers[header] = config.KeychainSecret(name)
		}
	}
	return secrets, s.MoveSecrets(owner, keep)
}

// look says what a new entry needs, and returns the commands that provide it.
func (a *app) look(ctx context.Context, t *config.Target) []string {
	bounded, cancel := context.WithTimeoutCause(ctx, lookTimeout, fmt.Errorf("no answer came within %s", lookTimeout))
	defer cancel()
	stop := a.err.Spin("Looking at " + t.Name)
	needs, next, err := a.findNeeds(bounded, t)
	if stop(); ctx.Err() != nil {
		return nil
	}
	if err != nil {
		a.err.Printf("%s It cannot be used yet: %s\n", terminal.Alert(), err)
		a.err.Printf("  To change a setting, edit the config, or remove %s and add it again.\n", t.Name)
		return []string{"mcpobo doctor " + t.Name}
	}
	a.out.Printf("%s %s\n", terminal.Tick(), a.keys.elide(needs))
	return next
}

func (a *app) findNeeds(ctx context.Context, t *config.Target) (needs string, next []string, err error) {
	l, err := a.newLink(t, linkOptions{readOnly: true})
	if err != nil {
		return "", nil, err
	}
	defer l.close()
	v, err := l.source.Survey(ctx)
	if err := cmp.Or(err, v.ClientErr); err != nil && !errors.Is(err, auth.ErrNoSignIn) {
		return "", nil, err
	}

	s, provider := &t.Settings, cmp.Or(v.Issuer, v.TokenEndpoint)
	state := l.source.Status().State
	signedIn := state == auth.StateValid || state == auth.StateReady
	login := []string{"mcpobo login " + t.Name}
	switch {
	case !s.Token.IsZero():
		return "It has a token of its own, and needs no sign-in", nil, nil
	case t.Identity != nil && signedIn:
		return "It gets its token on behalf of " + s.Identity + ", with no browser", []string{"mcpobo tools " + t.Name}, nil
	case t.Identity != nil:
		return "It gets its token on behalf of " + s.Identity + ", which needs a sign-in", login, nil
	case s.Mode == config.ModeClientCredentials && provider != "":
		return "It gets its token from " + provider + ", with no sign-in", []string{"mcpobo tools " + t.Name}, nil
	case provider == "":
		// Any web page asks for no token; only a handshake shows an MCP server.
		return "It answers, and needs no sign-in", nil, a.checkAccess(ctx, l)
	case signedIn:
		return "It is signed in already at " + provider, nil, nil
	case doctor.MayWantKey(v, s):
		return "", nil, fmt.Errorf("it refuses the request and publishes no OAuth metadata; %s; otherwise run %s", doctor.KeyRemedy(s), login[0])
	}
	needs = "It needs a sign-in at " + provider
	if len(s.Scopes) == 0 && len(v.Scopes) > 0 {
		needs += fmt.Sprintf(" (scopes: %s)", strings.Join(v.Scopes, " "))
	}
	return needs, login, nil
}
