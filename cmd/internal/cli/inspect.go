package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/network"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

// An inspection is what "token inspect --json" prints.
type inspection struct {
	Target string `json:"target,omitempty"`
	*auth.Report
	ExpiresIn *int64 `json:"expires_in,omitempty"`
	Store     string `json:"store,omitempty"`

	where string // the store, for people
}

func (a *app) newInspectCmd() *cobra.Command {
	var asJSON, offline bool
	cmd := &cobra.Command{
		Use:   "inspect [TARGET | -]",
		Short: "Explain a token, without showing it",
		Long: `Explain the token in use: whose it is, what it is for, how long it lasts and what
is wrong with it. The signature is checked against the issuer's keys, and an
opaque token by introspection. With the provider out of reach, it answers from
what is stored.

With -, it explains a JWT from standard input. With no argument, it takes the
only configured server or the only sign-in.`,
		Example: `  mcpobo token inspect linear
  pbpaste | mcpobo token inspect -`,
		Args:              wantArgs(0, 1),
		ValidArgsFunction: a.completeNames(1, config.Identity, config.Server),
	}
	bindJSON(cmd, &asJSON)
	cmd.Flags().BoolVar(&offline, "offline", false, "do not contact the provider")
	flags := bindSettings(cmd, config.Server, "account")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		name := cmp.Or(args...)
		if name == "" {
			only, err := a.onlyTarget()
			if err != nil {
				return err
			}
			if name = only.Name; !only.Configured && only.Account != "" && !cmd.Flags().Changed("account") {
				_ = cmd.Flags().Set("account", only.Account) // the flag exists, and takes any text
			}
		}
		result, err := a.inspect(cmd.Context(), name, flags, offline)
		if err != nil {
			return err
		}
		if asJSON {
			result.IssuedAt, result.ExpiresAt, result.ExpiresIn = jsonTime(result.IssuedAt), jsonTime(result.ExpiresAt), secondsUntil(result.ExpiresAt)
			return a.out.JSON(result)
		}
		a.printInspection(result)
		return nil
	}
	return cmd
}

func (a *app) inspect(ctx context.Context, name string, flags *config.Flags, offline bool) (*inspection, error) {
	switch {
	case name == "-":
		return a.inspectInput(ctx, offline)
	case strings.HasPrefix(name, "eyJ") && strings.Count(name, ".") >= 2:
		return nil, hintedError{usagef("other users can read a command line, so give the token on standard input"), "mcpobo token inspect -"}
	}
	result := new(inspection)
	return result, a.withLink(name, linkOptions{flags: flags}, func(l *link) (err error) {
		defer a.err.Spin("Checking the token of " + l.name)()
		result.Target = l.name
		if result.Report, err = l.source.Inspect(ctx, offline); err != nil {
			return err
		}
		result.Issuer, result.Audience = a.keys.elide(result.Issuer), a.keys.elideEach(result.Audience)
		result.Unverified = a.keys.elide(result.Unverified)
		for i, p := range result.Problems {
			result.Problems[i].Message = a.keys.elide(p.Message)
		}
		if !l.Settings.Token.IsZero() {
			return nil // it is stored nowhere
		}
		if result.Store, err = l.store.Kind(); err == nil {
			result.where, err = l.store.Describe()
		}
		return err
	})
}

// onlyTarget returns the one target that a command without arguments can mean.
func (a *app) onlyTarget() (*statusRow, error) {
	cfg, err := a.config()
	if err != nil {
		return nil, err
	}
	store, err := a.store()
	if err != nil {
		return nil, err
	}
	rows, err := a.statusRows(cfg, store)
	if err != nil {
		return nil, err
	}
	if len(rows) > 1 {
		if signedIn := slices.DeleteFunc(slices.Clone(rows), func(row statusRow) bool { return row.State == auth.StateSignedOut }); len(signedIn) == 1 {
			rows = signedIn
		}
	}
	if len(rows) != 1 {
		return nil, hintedError{usagef("name the server or identity whose token to inspect, or give - and a JWT on standard input"), "mcpobo status"}
	}
	return &rows[0], nil
}

func (a *app) inspectInput(ctx context.Context, offline bool) (*inspection, error) {
	text, err := a.in.Secret(ctx, a.err, "Paste the token:")
	if err != nil {
		return nil, err
	}
	// People paste a whole header, or a token in quotes or broken into lines.
	text = strings.Trim(text, `"'`)
	for _, prefix := range []string{"authorization:", "bearer ", "dpop "} {
		if len(text) >= len(prefix) && strings.EqualFold(text[:len(prefix)], prefix) {
			text = strings.TrimSpace(text[len(prefix):])
		}
	}
	transport, err := network.NewTransport(network.Options{})
	if err != nil {
		return nil, err
	}
	defer transport.CloseIdleConnections()
	report, err := auth.InspectJWT(ctx, strings.Join(strings.Fields(text), ""), offline, auth.Options{Transport: transport, Logger: a.log, Version: a.version})
	return &inspection{Report: report}, err
}

func (a *app) printInspection(r *inspection) {
	var rows [][]any
	row := func(label string, value any) {
		if value != "" {
			rows = append(rows, []any{terminal.Faint.Of(label), value})
		}
	}
	subject := r.Subject
	if r.User != "" && r.User != r.Subject {
		subject = strings.TrimSpace(r.Subject + " (" + r.User + ")")
	}
	row("Issuer", r.Issuer)
	row("Subject", subject)
	row("Audience", cmp.Or(strings.Join(r.Audience, ", "), "not stated"))
	row("Scopes", cmp.Or(strings.Join(r.Scopes, " "), "none"))
	row("Client", r.ClientID)
	if len(r.Actors) > 0 {
		row("Actors", cmp.Or(r.Subject, "the subject"))
		for depth, actor := range slices.Backward(r.Actors) {
			if depth == 0 {
				actor += " (acting now)"
			}
			row("", strings.Repeat("   ", len(r.Actors)-1-depth)+"└─ "+actor)
		}
	}
	if r.KeyThumbprint != "" {
		row("Key binding", "DPoP, thumbprint "+r.KeyThumbprint)
	} else {
		row("Key binding", "none (bearer token)")
	}
	if r.ExpiresAt.IsZero() {
		row("Expires", "not stated")
	} else {
		row("Expires", fmt.Sprintf("%s (%s)", relative(r.ExpiresAt), r.ExpiresAt.Local().Format("2006-01-02 15:04:05 MST")))
	}
	row("Verified", verification(r.Report))
	if r.Target != "" {
		row("Obtained by", provenance(r.Report))
		row("Stored in", r.where)
		row("Renewable", map[bool]string{true: "yes", false: "no; it takes a new sign-in"}[r.Renewable])
	}

	kind := map[string]string{"jwt": "JWT", "opaque": "opaque"}[r.Format]
	a.out.Printf("%s %s\n", terminal.Bold.Of(cmp.Or(r.Target, "Token")), terminal.Faint.Of("("+kind+")"))
	a.out.Table("  ", rows)
	a.out.Printf("\n")
	for _, p := range r.Problems {
		a.out.Printf("%s %s\n", terminal.Cross(), p.Message)
	}
	if len(r.Problems) == 0 {
		a.out.Printf("%s No problem found\n", terminal.Tick())
	}
}

func verification(r *auth.Report) terminal.Span {
	switch r.Verification {
	case "signature":
		return terminal.Good.Of("yes, the signature matches the issuer's keys")
	case "introspection":
		return terminal.Good.Of("yes, the provider calls it active")
	case "failed":
		return terminal.Bad.Of("no, the issuer does not vouch for it")
	}
	return terminal.Warn.Of("not checked: " + r.Unverified)
}

func provenance(r *auth.Report) string {
	switch {
	case r.Fallback:
		return "client_credentials, as a fallback because " + r.Identity + " has no token"
	case r.Identity != "":
		return r.ObtainedBy + ", on behalf of " + r.Identity
	}
	return cmp.Or(map[string]string{
		"authorization_code": "a sign-in in the browser (authorization_code)",
		"device_code":        "a sign-in with a code (device_code)",
		"refresh_token":      "renewing a sign-in (refresh_token)",
		"given":              "its token setting",
	}[r.ObtainedBy], r.ObtainedBy)
}
