// Package mcpremote reads what mcp-remote leaves on a machine: the entries that
// start it, and the sign-ins that it stores in plain text.
package mcpremote

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/auth"
)

const (
	tokensSuffix = "_tokens.json"
	clientSuffix = "_client_info.json"
	maxFileSize  = 1 << 20
)

// A SignIn is what mcp-remote stores for one server.
type SignIn struct {
	auth.ForeignSignIn
	// Files are its plain-text copies, those of older releases included.
	Files []string
}

// SignIn reads the server's stored sign-in, and returns nil if there is none.
// Older releases keep a folder each, so the tokens written last are the ones in use.
func (s *Server) SignIn() (*SignIn, error) {
	for _, root := range s.roots {
		for _, hash := range s.hashes {
			files, err := filesOf(root, hash)
			if err != nil {
				return nil, err
			}
			if path, written := newestTokens(files); path != "" {
				foreign, err := s.read(path, written)
				if err != nil {
					return nil, err
				}
				return &SignIn{ForeignSignIn: foreign, Files: files}, nil
			}
		}
	}
	return nil, nil
}

// filesOf lists one server's files in the folder of every release.
func filesOf(root, hash string) ([]string, error) {
	folders, err := os.ReadDir(root)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var files []string
	for _, folder := range folders {
		if !strings.HasPrefix(folder.Name(), "mcp-remote-") || folder.Type().IsRegular() {
			continue
		}
		entries, err := os.ReadDir(filepath.Join(root, folder.Name()))
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			// A lock belongs to a running mcp-remote, and holds no secret.
			if rest, ok := strings.CutPrefix(entry.Name(), hash+"_"); ok && rest != "lock.json" && !entry.IsDir() {
				files = append(files, filepath.Join(root, folder.Name(), entry.Name()))
			}
		}
	}
	return files, nil
}

func newestTokens(files []string) (path string, written time.Time) {
	for _, file := range slices.Backward(files) {
		if info, err := os.Stat(file); err == nil && strings.HasSuffix(file, tokensSuffix) && (path == "" || info.ModTime().After(written)) {
			path, written = file, info.ModTime()
		}
	}
	return path, written
}

func (s *Server) read(path string, written time.Time) (auth.ForeignSignIn, error) {
	var tokens struct {
		Access         string      `json:"access_token"`
		Refresh        string      `json:"refresh_token"`
		ID             string      `json:"id_token"`
		Issuer         string      `json:"issuer"`
		Scope          string      `json:"scope"`
		RequestedScope string      `json:"requested_scope"`
		ExpiresIn      json.Number `json:"expires_in"` // seconds
		ExpiresAt      float64     `json:"expires_at"` // Unix milliseconds; older releases lack it
	}
	if err := readJSON(path, &tokens); err != nil {
		return auth.ForeignSignIn{}, err
	}
	if tokens.Access == "" {
		return auth.ForeignSignIn{}, fmt.Errorf("%s has no access token", path)
	}
	f := auth.ForeignSignIn{
		Issuer: tokens.Issuer, AccessToken: tokens.Access, RefreshToken: tokens.Refresh, IDToken: tokens.ID,
		Scopes: strings.Fields(cmp.Or(tokens.RequestedScope, tokens.Scope)),
	}
	const longest = 100 * 365 * 24 * time.Hour
	if seconds, _ := tokens.ExpiresIn.Float64(); tokens.ExpiresAt > 0 {
		f.Expiry = time.UnixMilli(int64(min(tokens.ExpiresAt, float64(written.Add(longest).UnixMilli()))))
	} else if seconds > 0 {
		f.Expiry = written.Add(time.Duration(min(seconds, longest.Seconds())) * time.Second)
	}
	if s.Settings.ClientID != "" {
		return f, nil // a stored registration would be from before that client was given
	}

	var client struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
		Method string `json:"token_endpoint_auth_method"`
		Issuer string `json:"issuer"`
	}
	if err := readJSON(strings.TrimSuffix(path, tokensSuffix)+clientSuffix, &client); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return auth.ForeignSignIn{}, err
	}
	f.ClientID, f.ClientSecret, f.AuthMethod = cmp.Or(client.ID, s.Settings.ClientMetadataURL), client.Secret, client.Method
	f.Issuer = cmp.Or(f.Issuer, client.Issuer)
	return f, nil
}

func readJSON(path string, v any) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() || info.Size() > maxFileSize {
		return fmt.Errorf("%s is not a regular file of at most 1 MiB", path)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if json.Unmarshal(data, v) != nil { // the error could quote a token
		return fmt.Errorf("%s is not the JSON that mcp-remote writes", path)
	}
	return nil
}
