package oauth

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/modelcontextprotocol/go-sdk/oauthex"
)

// softwareID names mcpobo in every registration (RFC 7591, section 2).
const softwareID = "6f1d7c0e-52b4-4b8e-9a43-0c7e3d9b5a21"

// ClientMetadata describes mcpobo as a public native client.
func ClientMetadata(version string, redirectURIs []string) oauthex.ClientRegistrationMetadata {
	return oauthex.ClientRegistrationMetadata{
		ClientName:              "mcpobo",
		ApplicationType:         "native",
		SoftwareID:              softwareID,
		SoftwareVersion:         version,
		RedirectURIs:            redirectURIs,
		GrantTypes:              []string{GrantCode, GrantRefresh},
		ResponseTypes:           []string{"code"},
		TokenEndpointAuthMethod: AuthNone,
	}
}

// A Registration is a client that a provider created for us. It is stored, so
// its JSON names must not change.
type Registration struct {
	ID           string    `json:"client_id"`
	Secret       string    `json:"client_secret,omitempty"`
	Method       string    `json:"token_endpoint_auth_method"`
	SecretExpiry time.Time `json:"client_secret_expires_at,omitzero"`
	RedirectURI  string    `json:"redirect_uri,omitempty"`
}

// Register creates a client at p (RFC 7591). Extra is a JSON object, or empty,
// whose fields replace those of meta.
func (a Agent) Register(ctx context.Context, p *Provider, meta oauthex.ClientRegistrationMetadata, extra []byte) (*Registration, error) {
	meta.GrantTypes = slices.DeleteFunc(slices.Clone(meta.GrantTypes), func(grant string) bool {
		return grant == GrantRefresh && !p.Supports(grant)
	})
	if offered := Common([]string{meta.TokenEndpointAuthMethod, AuthBasic, AuthPost}, p.AuthMethods); len(offered) > 0 {
		meta.TokenEndpointAuthMethod = offered[0]
	}
	r, err := a.register(ctx, p, meta, extra)
	// Keycloak's policies refuse a registration that names an unlisted scope.
	if r != nil && r.status >= 400 && !r.transient() && meta.Scope != "" {
		meta.Scope = ""
		r, err = a.register(ctx, p, meta, extra)
	}
	// Unlike at a token endpoint, a plain 4xx here is the provider's own policy.
	if err != nil && r != nil && r.status >= 400 && !r.transient() && Code(err) == "" {
		return nil, &Error{Status: r.status, Description: Reason(r.header, r.body)}
	}
	if err != nil {
		return nil, err
	}

	var granted struct {
		ID        ID      `json:"client_id"`
		Secret    string  `json:"client_secret"`
		Method    string  `json:"token_endpoint_auth_method"`
		ExpiresAt Seconds `json:"client_secret_expires_at"`
	}
	if err := decode(r.json, &granted); err != nil || granted.ID == "" {
		return nil, &Error{Status: r.status, Description: "the answer has no client_id"}
	}
	if granted.Method == "" && granted.Secret != "" && meta.TokenEndpointAuthMethod != AuthNone {
		granted.Method = meta.TokenEndpointAuthMethod
	}
	if granted.Secret == "" {
		granted.Method = AuthNone
	}
	creds := Credentials{Secret: granted.Secret, Method: strings.ToLower(granted.Method)}
	creds.ChooseMethod(p)
	if !slices.Contains([]string{AuthNone, AuthBasic, AuthPost}, creds.Method) {
		return nil, &Error{Status: r.status, Description: "it granted the authentication method " + Text(creds.Method) + ", which mcpobo lacks"}
	}
	return &Registration{
		ID:           string(granted.ID),
		Secret:       granted.Secret,
		Method:       creds.Method,
		SecretExpiry: granted.ExpiresAt.Time(),
		RedirectURI:  cmp.Or(meta.RedirectURIs...),
	}, nil
}

func (a Agent) register(ctx context.Context, p *Provider, meta oauthex.ClientRegistrationMetadata, extra []byte) (*reply, error) {
	body, err := Overlay(meta, extra)
	if err != nil {
		return nil, err
	}
	if _, err := CheckURL(p.RegistrationEndpoint, a.AllowHTTP); err != nil {
		return nil, fmt.Errorf("the registration endpoint %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, 3*fetchTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, p.RegistrationEndpoint, bytes.NewReader(body))
	if err != nil {
		return nil, withoutURL(err)
	}
	req.Header.Set("Content-Type", "application/json")
	r, err := a.send(req)
	if err != nil {
		return nil, err
	}
	return r, failure(r, nil)
}

// Overlay marshals v, an object, with the fields of extra laid over its own.
func Overlay(v any, extra []byte) ([]byte, error) {
	base, err := json.Marshal(v)
	if err != nil || len(extra) == 0 {
		return base, err
	}
	var fields map[string]json.RawMessage
	if errors.Join(json.Unmarshal(base, &fields), json.Unmarshal(extra, &fields)) != nil || fields == nil {
		return nil, errors.New("client_metadata must be a JSON object")
	}
	return json.Marshal(fields)
}
