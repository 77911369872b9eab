package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/terminal"
)

// adopt stores the entry's sign-in. It returns the plain-text files only if they
// hold nothing that mcpobo lacks.
func (im *importer) adopt(ctx context.Context, m *migration) (files []string, err error) {
	defer im.err.Spin("Moving the sign-in of " + m.old.Name)()
	// Read afresh: mcp-remote may have renewed it while the user read the preview.
	found, err := m.remote.SignIn()
	if err == nil && found == nil {
		return nil, nil
	}
	if err == nil && slices.Contains(im.adopted, found.Files[0]) {
		// Two records with one refresh token would end the sign-in for both.
		im.signIns = append(im.signIns, m.server.Target)
		return found.Files, nil
	}
	stored := false
	if err == nil {
		stored, err = im.storeSignIn(ctx, m.server.Name, found.ForeignSignIn)
	}
	switch {
	case err != nil:
		return nil, hintedError{
			fmt.Errorf("cannot move its sign-in: %w; try again, or sign in afresh after this command", err),
			"mcpobo import --host " + m.file.Host.Name + " --no-sign-ins",
		}
	case !stored:
		im.err.Printf("%s %s keeps the sign-in that it has; mcp-remote's stays in %s\n", terminal.Alert(), m.server.Name, filepath.Dir(found.Files[0]))
		return nil, nil
	}
	im.adopted = append(im.adopted, found.Files...)
	return found.Files, nil
}

// storeSignIn gives f to a server, and reports false if that has another sign-in.
func (im *importer) storeSignIn(ctx context.Context, name string, f auth.ForeignSignIn) (stored bool, err error) {
	cfg, err := config.Load(im.installer.home)
	if err != nil {
		return false, err
	}
	t, err := cfg.LookupServer(name, nil)
	if err != nil {
		return false, err
	}
	l, err := im.newLink(t, linkOptions{})
	if err != nil {
		return false, err
	}
	switch err := errors.Join(l.source.Adopt(ctx, f), l.close()); {
	case err == nil, errors.Is(err, auth.ErrNoSignIn): // client credentials get another token at will
		return true, nil
	case !errors.Is(err, auth.ErrSignedIn):
		return false, err
	}
	// An earlier import may have stored this very sign-in.
	if l, err = im.newLink(t, linkOptions{readOnly: true}); err != nil {
		return false, err
	}
	token, tokenErr := l.source.Token(ctx)
	return tokenErr == nil && (token.Value == f.AccessToken || token.Value == f.IDToken), l.close()
}

// deleteFiles offers to delete the plain-text copies of the sign-ins that have moved.
func (im *importer) deleteFiles(ctx context.Context) error {
	files := slices.Compact(slices.Sorted(slices.Values(im.spent)))
	if len(files) == 0 {
		return nil
	}
	list := "  " + strings.Join(files, "\n  ")
	ok := !im.opts.keepFiles
	if ok && !im.opts.yes {
		im.err.Printf("\nThese files still hold the sign-ins in plain text:\n%s\n", list)
		var err error
		if ok, err = im.confirm(ctx, "Delete them?"); err != nil {
			return err
		}
	}
	if !ok {
		im.err.Printf("%s If mcp-remote uses its copy again, the provider may end the sign-in for both. Kept:\n%s\n", terminal.Alert(), list)
		return nil
	}
	var failures []error
	for _, file := range files {
		if err := os.Remove(file); !errors.Is(err, os.ErrNotExist) {
			failures = append(failures, err)
		}
	}
	if err := errors.Join(failures...); err != nil {
		return fmt.Errorf("deleting the plain-text copies: %w", err)
	}
	im.out.Printf("%s Deleted mcp-remote's plain-text copies\n", terminal.Tick())
	return nil
}
