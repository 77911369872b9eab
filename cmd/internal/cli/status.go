package cli

import (
	"cmp"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/sensitive"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
	"github.com/mcpobo/mcpobo/keychain"
)

// A statusRow is one server or identity, as "status --json" prints it.
type statusRow struct {
	Name       string      `json:"name"`
	Kind       config.Kind `json:"kind"`
	Configured bool        `json:"configured"` // false for a token that no entry asks for
	URL        string      `json:"url,omitempty"`
	Issuer     string      `json:"issuer,omitempty"`
	Mode       auth.Mode   `json:"mode,omitempty"`
	Identity   string      `json:"identity,omitempty"`
	Account    string      `json:"account,omitempty"`
	Subject    string      `json:"subject,omitempty"`
	User       string      `json:"user,omitempty"`
	State      auth.State  `json:"state"`
	ExpiresAt  time.Time   `json:"expires_at,omitzero"`
	Renewable  bool        `json:"renewable"`
	Fallback   bool        `json:"fallback"`
	ClientID   string      `json:"client_id,omitempty"`
	Scopes     []string    `json:"scopes"`
	Store      string      `json:"store"`
	Error      string      `json:"error,omitempty"`
}

func (a *app) newStatusCmd() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "List servers and identities with their state",
		Long: `List every server and identity, and any sign-in made by URL. It makes no network
request and does not unlock the keychain.

States: valid (has a token), ready (gets one by itself when needed), expired and
signed_out (need a login), error.`,
		Example: `  mcpobo status
  mcpobo status --json`,
		Args: wantArgs(0, 0),
		RunE: func(*cobra.Command, []string) error { return a.status(asJSON) },
	}
	bindJSON(cmd, &asJSON)
	return cmd
}

func (a *app) status(asJSON bool) error {
	cfg, err := a.config()
	if err != nil {
		return err
	}
	store, err := a.store()
	if err != nil {
		return err
	}
	rows, err := a.statusRows(cfg, store)
	if err != nil {
		return err
	}
	if asJSON {
		return a.out.JSON(rows)
	}
	where, err := store.Describe()
	if err != nil {
		return err
	}
	if len(rows) == 0 {
		a.out.Printf("No servers yet. Add one with: %s\n", terminal.Bold.Of("mcpobo add NAME URL"))
	} else {
		a.printStatus(rows)
	}
	a.out.Printf("\n%s %s\n", terminal.Faint.Of("Store:"), where)
	return nil
}

func (a *app) statusRows(cfg *config.Config, store *keychain.Store) ([]statusRow, error) {
	kind, err := store.Kind()
	if err != nil {
		return nil, err
	}
	rows, listed := []statusRow{}, make(map[string]bool)
	for _, entry := range slices.Concat(cfg.List(config.Identity), cfg.List(config.Server)) {
		st := a.entryStatus(cfg, store, entry)
		listed[st.Record] = true
		row := newStatusRow(st, kind)
		if row.Kind, row.Configured = entry.Kind, true; entry.Settings.URL != "" {
			row.URL = displayURL(entry.Settings.URL)
		}
		rows = append(rows, row)
	}
	stored, err := auth.Stored(store)
	for _, st := range stored {
		if !listed[st.Record] {
			listed[st.Record] = true
			rows = append(rows, newStatusRow(st, kind))
		}
	}
	return rows, err
}

func (a *app) entryStatus(cfg *config.Config, store *keychain.Store, entry config.Entry) auth.Status {
	err := entry.Err
	if err == nil {
		var source *auth.Source
		if source, err = auth.New(a.authConfig(cfg, &entry.Target), auth.Options{Store: store, ReadOnly: true}); err == nil {
			defer source.Close()
			return source.Status()
		}
	}
	return auth.Status{Name: entry.Name, Mode: auth.Mode(entry.Settings.Mode), State: auth.StateError, Err: err}
}

func newStatusRow(st auth.Status, store string) statusRow {
	row := statusRow{
		Name: displayURL(st.Name), Kind: config.Server, URL: displayURL(st.URL), Issuer: sensitive.ElideKeysOf(st.URL, st.Issuer),
		Mode: st.Mode, Identity: st.Identity, Account: st.Account, Subject: st.Subject, User: st.User, State: st.State,
		ExpiresAt: jsonTime(st.Expiry), Renewable: st.Renewable, Fallback: st.Fallback,
		ClientID: st.ClientID, Scopes: jsonList(st.Scopes), Store: store,
	}
	if st.Err != nil {
		row.Error = st.Err.Error()
	} else if st.URL == "" {
		row.Kind = config.Identity
	}
	return row
}

func (a *app) printStatus(rows []statusRow) {
	table := [][]any{heading("NAME", "STATE", "EXPIRES", "ACCOUNT", "MODE", "URL")}
	for _, row := range rows {
		name, mode, account := row.Name, string(row.Mode), cmp.Or(row.User, row.Subject)
		switch {
		case row.Kind == config.Identity:
			mode = "identity"
		case row.Fallback:
			mode += " (fallback)"
		case row.Identity != "":
			mode += " (" + row.Identity + ")"
		}
		if row.Account != "" {
			account = row.Account + ": " + cmp.Or(account, "-")
		}
		url := cmp.Or(row.URL, row.Issuer, "-")
		if !row.Configured && config.IsURL(name) {
			name, url = "-", name
		} else if !row.Configured {
			name += " (old settings)"
		}
		style := map[auth.State]terminal.Style{auth.StateValid: terminal.Good, auth.StateReady: terminal.Good, auth.StateError: terminal.Bad}[row.State]
		expires := "-"
		if !row.ExpiresAt.IsZero() {
			expires = relative(row.ExpiresAt)
		}
		table = append(table, []any{terminal.Bold.Of(name), cmp.Or(style, terminal.Warn).Of(string(row.State)), expires, cmp.Or(account, "-"), cmp.Or(mode, "-"), url})
	}
	a.out.Table("", table)
	for _, row := range rows {
		if row.Error != "" {
			a.out.Printf("\n%s %s: %s\n", terminal.Cross(), row.Name, row.Error)
		}
	}
}
