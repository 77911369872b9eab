package authtest

import (
	"net/http"

	"github.com/go-jose/go-jose/v4"
)

const keyID = "authtest"

// metadata serves one document for both RFC 8414 and OpenID discovery.
func (p *Provider) metadata(*http.Request) http.Handler {
	scopes := []string{"openid", "offline_access"}
	if p.opts.Refresh == RefreshNever {
		scopes = scopes[:1]
	}
	return jsonReply(http.StatusOK, struct {
		Issuer         string                    `json:"issuer"`
		Authorize      string                    `json:"authorization_endpoint"`
		Token          string                    `json:"token_endpoint"`
		JWKS           string                    `json:"jwks_uri"`
		Register       string                    `json:"registration_endpoint"`
		PAR            string                    `json:"pushed_authorization_request_endpoint"`
		Device         string                    `json:"device_authorization_endpoint"`
		Revoke         string                    `json:"revocation_endpoint"`
		Introspect     string                    `json:"introspection_endpoint"`
		Scopes         []string                  `json:"scopes_supported"`
		ResponseTypes  []string                  `json:"response_types_supported"`
		GrantTypes     []string                  `json:"grant_types_supported"`
		GrantProfiles  []string                  `json:"authorization_grant_profiles_supported"`
		SubjectTypes   []string                  `json:"subject_types_supported"`
		PKCE           []string                  `json:"code_challenge_methods_supported"`
		AuthMethods    []string                  `json:"token_endpoint_auth_methods_supported"`
		AuthAlgorithms []jose.SignatureAlgorithm `json:"token_endpoint_auth_signing_alg_values_supported"`
		IDAlgorithms   []jose.SignatureAlgorithm `json:"id_token_signing_alg_values_supported"`
		DPoPAlgorithms []jose.SignatureAlgorithm `json:"dpop_signing_alg_values_supported,omitempty"`
		ResponseIssuer bool                      `json:"authorization_response_iss_parameter_supported"`
		RequirePAR     bool                      `json:"require_pushed_authorization_requests,omitempty"`
		URLClientIDs   bool                      `json:"client_id_metadata_document_supported,omitempty"`
	}{
		Issuer:         p.Issuer,
		Authorize:      p.URL(Authorize),
		Token:          p.URL(Token),
		JWKS:           p.URL(JWKS),
		Register:       p.URL(Register),
		PAR:            p.URL(PAR),
		Device:         p.URL(Device),
		Revoke:         p.URL(Revoke),
		Introspect:     p.URL(Introspect),
		Scopes:         scopes,
		ResponseTypes:  []string{"code"},
		GrantTypes:     []string{grantCode, grantRefresh, grantDevice, grantClient, grantExchange, grantJWTBearer},
		GrantProfiles:  []string{"urn:ietf:params:oauth:grant-profile:id-jag"},
		SubjectTypes:   []string{"public"},
		PKCE:           []string{"S256"},
		AuthMethods:    []string{authNone, authBasic, authPost, authKey},
		AuthAlgorithms: algorithms(),
		IDAlgorithms:   []jose.SignatureAlgorithm{jose.ES256},
		DPoPAlgorithms: p.proofs.algorithms(),
		ResponseIssuer: true,
		RequirePAR:     p.opts.RequirePAR,
		URLClientIDs:   p.opts.URLClientIDs,
	})
}

func (p *Provider) jwks(*http.Request) http.Handler {
	return jsonReply(http.StatusOK, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{
		{Key: p.key.Public(), KeyID: keyID, Algorithm: string(jose.ES256), Use: "sig"},
	}})
}

// algorithms lists what clients may sign assertions and proofs with.
func algorithms() []jose.SignatureAlgorithm {
	return []jose.SignatureAlgorithm{jose.ES256, jose.ES384, jose.ES512, jose.RS256, jose.PS256, jose.EdDSA}
}
