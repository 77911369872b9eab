package oauth

import (
	"context"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// Ways for a client to authenticate (RFC 7591, section 2).
const (
	AuthNone       = "none"
	AuthBasic      = "client_secret_basic"
	AuthPost       = "client_secret_post"
	AuthPrivateKey = "private_key_jwt"
)

// Credentials identify a client. With no ID, requests name no client at all.
type Credentials struct {
	ID          string
	Method      string // one of the Auth constants
	Secret      string
	PrivateKey  string // PEM or JWK
	Certificate string // PEM
	Entra       bool   // the provider is Microsoft Entra, even if nothing about it shows that
}

// ChooseMethod picks how c authenticates, unless that is already settled.
// It is never found by trial: a failed try can spend a code or a refresh token.
func (c *Credentials) ChooseMethod(p *Provider) {
	switch {
	case c.Method != "":
	case c.PrivateKey != "" || c.Certificate != "":
		c.Method = AuthPrivateKey
	case c.Secret == "", slices.Equal(p.AuthMethods, List{AuthNone}):
		c.Method = AuthNone
	case c.Entra, p.IsEntra(), slices.Contains(p.AuthMethods, AuthPost) && !slices.Contains(p.AuthMethods, AuthBasic):
		c.Method = AuthPost
	default:
		c.Method = AuthBasic
	}
}

// A Prover adds proofs of possession to requests (RFC 9449).
type Prover interface {
	// Prove sets req's proof. The access token is empty at a provider.
	Prove(req *http.Request, accessToken string) error
	// Observe learns from a response, and reports whether a new proof may
	// succeed where the last one was refused with the given error code.
	Observe(u *url.URL, header http.Header, code string) bool
}

// A Client speaks to one provider's endpoints with one set of credentials.
type Client struct {
	Agent
	Provider    *Provider
	Credentials Credentials
	Prover      Prover // nil without DPoP
}

// post sends form to endpoint as the client. A refusal is an [Error].
func (c *Client) post(ctx context.Context, endpoint string, form url.Values) (*reply, error) {
	prove := c.Prover != nil && (endpoint == c.Provider.TokenEndpoint || endpoint == c.Provider.PushEndpoint)
	for retry := true; ; retry = false {
		req, secrets, err := c.newRequest(ctx, endpoint, maps.Clone(form))
		if err == nil && prove {
			err = c.Prover.Prove(req, "")
		}
		if err != nil {
			return nil, err
		}
		r, err := c.send(req, secrets...)
		if err != nil {
			return nil, err
		}
		err = failure(r, secrets)
		if prove && c.Prover.Observe(req.URL, r.header, Code(err)) && retry {
			continue
		}
		if skew := skewOf(r.header); skew != 0 && Code(err) != "" {
			err = fmt.Errorf("%w (this machine's clock is %s off the provider's)", err, skew.Abs())
		}
		return r, err
	}
}

// newRequest adds the client's authentication, by exactly one method, and
// returns every secret that the request carries.
func (c *Client) newRequest(ctx context.Context, endpoint string, form url.Values) (*http.Request, []string, error) {
	creds := c.Credentials
	secrets := []string{creds.Secret}
	header := http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}
	if creds.ID != "" && creds.Method != AuthBasic {
		form.Set("client_id", creds.ID)
	}
	switch creds.Method {
	case AuthBasic:
		// RFC 6749, section 2.3.1, form-encodes both parts first.
		pair := base64.StdEncoding.EncodeToString([]byte(url.QueryEscape(creds.ID) + ":" + url.QueryEscape(creds.Secret)))
		header.Set("Authorization", "Basic "+pair)
		secrets = append(secrets, pair)
	case AuthPost:
		form.Set("client_secret", creds.Secret)
	case AuthPrivateKey:
		assertion, err := creds.assertion(c.Provider)
		if err != nil {
			return nil, nil, err
		}
		form.Set("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer")
		form.Set("client_assertion", assertion)
	}
	for _, name := range []string{
		"code", "code_verifier", "device_code", "refresh_token", "token",
		"subject_token", "actor_token", "assertion", "client_assertion",
	} {
		secrets = append(secrets, form.Get(name))
	}

	if _, err := CheckURL(endpoint, c.AllowHTTP); err != nil {
		return nil, nil, fmt.Errorf("the provider's endpoint %w", err)
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, endpoint, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, nil, withoutURL(err)
	}
	req.Header = header
	return req, secrets, nil
}
