package oauth

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"
)

// A Provider is the part of an authorization server's metadata (RFC 8414) that
// we use. It is stored with each grant, so its JSON names must not change.
type Provider struct {
	Address string        `json:"-"` // where the document was found, if anywhere
	Skew    time.Duration `json:"-"` // of the provider's clock, as of then

	Issuer                string `json:"issuer"`
	AuthorizationEndpoint string `json:"authorization_endpoint,omitempty"`
	TokenEndpoint         string `json:"token_endpoint"`
	RegistrationEndpoint  string `json:"registration_endpoint,omitempty"`
	RevocationEndpoint    string `json:"revocation_endpoint,omitempty"`
	IntrospectionEndpoint string `json:"introspection_endpoint,omitempty"`
	DeviceEndpoint        string `json:"device_authorization_endpoint,omitempty"`
	PushEndpoint          string `json:"pushed_authorization_request_endpoint,omitempty"`
	KeysURL               string `json:"jwks_uri,omitempty"`

	Scopes           List `json:"scopes_supported,omitempty"`
	GrantTypes       List `json:"grant_types_supported,omitempty"`
	AuthMethods      List `json:"token_endpoint_auth_methods_supported,omitempty"`
	AssertionAlgs    List `json:"token_endpoint_auth_signing_alg_values_supported,omitempty"`
	ChallengeMethods List `json:"code_challenge_methods_supported,omitempty"`
	DPoPAlgs         List `json:"dpop_signing_alg_values_supported,omitempty"`

	ClientDocuments Flag `json:"client_id_metadata_document_supported,omitempty"`
	SendsIssuer     Flag `json:"authorization_response_iss_parameter_supported,omitempty"`
	PushRequired    Flag `json:"require_pushed_authorization_requests,omitempty"`

	// Only Microsoft Entra publishes this, under whatever domain it is reached.
	CloudInstance string `json:"cloud_instance_name,omitempty"`
}

// FindProvider fetches issuer's metadata. The document must state that same
// issuer, or else exactly stated, where the user has given that value.
func (a Agent) FindProvider(ctx context.Context, issuer, stated string) (*Provider, error) {
	u, err := CheckURL(issuer, a.AllowHTTP)
	if err != nil {
		return nil, fmt.Errorf("the issuer %w", err)
	}
	addresses := []string{
		wellKnown(u, "oauth-authorization-server"),
		wellKnown(u, "openid-configuration"),
		strings.TrimSuffix(Bare(u), "/") + "/.well-known/openid-configuration",
	}
	return first(addresses, func(address string) (*Provider, error) {
		p := &Provider{Address: address}
		header, err := a.get(ctx, address, p)
		switch {
		case err != nil:
			return nil, err
		case p.TokenEndpoint == "":
			return nil, absentError("not provider metadata")
		case strings.Contains(p.Issuer, "{tenantid}"):
			return nil, fmt.Errorf("%s serves many tenants; set issuer to your own tenant's, as in %s",
				issuer, strings.ReplaceAll(Text(p.Issuer), "{tenantid}", "TENANT_ID"))
		case !SameIssuer(p.Issuer, issuer) && (stated == "" || p.Issuer != stated), !isVisibleASCII(p.Issuer):
			return nil, fmt.Errorf("issuer mismatch: the metadata of %q states the issuer %q; if both are your provider's, set issuer to the first and metadata_issuer to the second",
				issuer, Text(p.Issuer))
		}
		p.Skew = skewOf(header)
		return p, nil
	})
}

// DefaultProvider returns the endpoints that MCP 2025-03-26 assumes at the
// origin of a server that publishes no metadata. That revision demands PKCE.
func DefaultProvider(origin string) *Provider {
	return &Provider{
		Issuer:                origin,
		AuthorizationEndpoint: origin + "/authorize",
		TokenEndpoint:         origin + "/token",
		RegistrationEndpoint:  origin + "/register",
		ChallengeMethods:      List{"S256"},
	}
}

// Supports reports whether the provider may support a grant type.
// One that lists none is given the benefit of the doubt.
func (p *Provider) Supports(grantType string) bool {
	return len(p.GrantTypes) == 0 || slices.Contains(p.GrantTypes, grantType)
}

// IsEntra reports whether the provider is Microsoft Entra. Under a custom domain,
// with endpoints from the settings, only their path tells.
func (p *Provider) IsEntra() bool {
	return p.CloudInstance != "" || strings.HasSuffix(p.TokenEndpoint, "/oauth2/v2.0/token") ||
		p.under("microsoftonline.com", "microsoftonline.us", "microsoftonline.cn", "chinacloudapi.cn", "windows.net", "ciamlogin.com", "b2clogin.com")
}

// IsGoogle reports whether the provider is Google's accounts service.
func (p *Provider) IsGoogle() bool { return p.under("accounts.google.com") }

func (p *Provider) under(domains ...string) bool {
	for _, endpoint := range []string{p.AuthorizationEndpoint, p.TokenEndpoint} {
		u, err := url.Parse(endpoint)
		if err == nil && slices.ContainsFunc(domains, func(domain string) bool {
			return strings.HasSuffix("."+strings.ToLower(u.Hostname()), "."+domain)
		}) {
			return true
		}
	}
	return false
}
