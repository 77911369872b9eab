package auth

import (
	"encoding/json"
	"fmt"

	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// ClientDocument returns the Client ID Metadata Document to publish at
// cfg.Client.MetadataURL, as indented JSON.
func ClientDocument(cfg Config, version string) ([]byte, error) {
	u, err := oauth.CheckURL(cfg.Client.MetadataURL, false)
	if err != nil || u.Scheme != "https" || len(u.Path) < 2 || u.Fragment != "" {
		return nil, fmt.Errorf("a client's metadata URL must use HTTPS and have a path, as in https://example.com/mcpobo.json; got %q", oauth.Text(cfg.Client.MetadataURL))
	}
	meta := oauth.ClientMetadata(version, []string{cfg.Callback.uri()})
	meta.GrantTypes = append(meta.GrantTypes, oauth.GrantDevice)
	doc, err := oauth.Overlay(struct {
		ClientID string `json:"client_id"`
		oauthex.ClientRegistrationMetadata
	}{cfg.Client.MetadataURL, meta}, cfg.ClientMetadata)
	if err != nil {
		return nil, err
	}
	return json.MarshalIndent(json.RawMessage(doc), "", "  ")
}
