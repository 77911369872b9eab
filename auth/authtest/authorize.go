package authtest

import (
	"crypto/rand"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// pendingLifetime is how long codes and pushed requests last.
const pendingLifetime = 10 * time.Minute

// An authorization is a sign-in on its way from a request to a grant.
type authorization struct {
	client   *Client
	params   url.Values
	expiry   time.Time
	userCode string // in the device flow
	answered bool   // the user has consented or refused
	grant    *grant // nil unless the user consented
	spent    bool
}

func (p *Provider) newAuthorization(c *Client, params url.Values) *authorization {
	return &authorization{client: c, params: params, expiry: p.opts.Now().Add(pendingLifetime)}
}

// consent has the current user answer an authorization.
func (p *Provider) consent(a *authorization) {
	p.counts.Authorizations++
	a.answered = true
	if p.user == "" {
		return
	}
	acr, _, _ := strings.Cut(a.params.Get("acr_values"), " ")
	a.grant = &grant{claims: Claims{
		Subject:  p.user,
		Audience: audienceOf(a.params, a.client.ID),
		Scopes:   scopesOf(a.params),
		ClientID: a.client.ID,
		ACR:      acr,
		AuthTime: p.opts.Now(),
	}}
}

func (p *Provider) authorize(r *http.Request) http.Handler {
	params := r.Form
	c, no := p.client(params.Get("client_id"))
	if no != nil {
		return no
	}
	uri := params.Get("request_uri")
	if uri != "" {
		pushed := p.pushed[uri]
		delete(p.pushed, uri)
		if pushed == nil || pushed.client.ID != c.ID || p.opts.Now().After(pushed.expiry) {
			return refuse("invalid_request_uri", "the request_uri is unknown, spent or expired")
		}
		params = pushed.params
	}
	// An error goes back to the client only by an address that is known to be its own.
	if !c.mayRedirect(params.Get("redirect_uri")) {
		return refuse("invalid_request", "the redirect_uri is not registered")
	}
	if no := checkAuthorization(c, params); no != nil {
		return p.redirectRefusal(params, no)
	}
	if uri == "" && p.opts.RequirePAR {
		return p.redirectRefusal(params, refuse("invalid_request", "authorization requests must be pushed"))
	}

	a := p.newAuthorization(c, params)
	if p.consent(a); a.grant == nil {
		return p.redirectRefusal(params, refuse("access_denied", "the user denied the request"))
	}
	code := p.newSecret("code")
	p.codes[code] = a
	return p.redirect(params, map[string]string{"code": code})
}

func checkAuthorization(c *Client, params url.Values) *refusal {
	const challengeLength = 43 // SHA-256 in base64url
	switch {
	case params.Get("response_type") != "code":
		return refuse("unsupported_response_type", "response_type must be code")
	case !c.mayUse(grantCode):
		return refuse("unauthorized_client", "the client is not registered for %s", grantCode)
	case params.Get("code_challenge_method") != "S256" || len(params.Get("code_challenge")) != challengeLength:
		return refuse("invalid_request", "PKCE with S256 is required")
	}
	return checkResources(params)
}

func (p *Provider) redirect(params url.Values, result map[string]string) http.Handler {
	u := must(url.Parse(params.Get("redirect_uri")))
	query := u.Query()
	for name, value := range result {
		query.Set(name, value)
	}
	if params.Has("state") {
		query.Set("state", params.Get("state"))
	}
	query.Set("iss", p.Issuer)
	u.RawQuery = query.Encode()
	return http.RedirectHandler(u.String(), http.StatusFound)
}

func (p *Provider) redirectRefusal(params url.Values, no *refusal) http.Handler {
	return p.redirect(params, map[string]string{"error": no.Code, "error_description": no.Description})
}

// push serves RFC 9126.
func (p *Provider) push(r *http.Request) http.Handler {
	c, no := p.authenticate(r)
	if no != nil {
		return no
	}
	if !c.mayRedirect(r.Form.Get("redirect_uri")) {
		return refuse("invalid_request", "the redirect_uri is not registered")
	}
	if no := checkAuthorization(c, r.Form); no != nil {
		return no
	}
	key, no := p.proofs.check(r, "")
	if no != nil {
		return no
	}
	if key != "" {
		if named := r.Form.Get("dpop_jkt"); named != "" && named != key {
			return refuse("invalid_dpop_proof", "dpop_jkt names another key than the proof's")
		}
		r.Form.Set("dpop_jkt", key)
	}
	uri := "urn:ietf:params:oauth:request_uri:" + rand.Text()
	p.pushed[uri] = p.newAuthorization(c, r.Form)
	return jsonReply(http.StatusCreated, struct {
		RequestURI string `json:"request_uri"`
		ExpiresIn  int    `json:"expires_in"`
	}{uri, int(pendingLifetime.Seconds())})
}

// startDevice serves RFC 8628, section 3.1.
func (p *Provider) startDevice(r *http.Request) http.Handler {
	c, no := p.authenticate(r)
	if no != nil {
		return no
	}
	if !c.mayUse(grantDevice) {
		return refuse("unauthorized_client", "the client is not registered for %s", grantDevice)
	}
	if no := checkResources(r.Form); no != nil {
		return no
	}
	a := p.newAuthorization(c, r.Form)
	a.userCode = rand.Text()[:4] + "-" + rand.Text()[:4]
	code := p.newSecret("device")
	p.devices[code] = a
	return jsonReply(http.StatusOK, struct {
		DeviceCode  string `json:"device_code"`
		UserCode    string `json:"user_code"`
		URI         string `json:"verification_uri"`
		CompleteURI string `json:"verification_uri_complete"`
		ExpiresIn   int    `json:"expires_in"`
		Interval    int    `json:"interval"`
	}{code, a.userCode, p.URL(verification), p.URL(verification) + "?user_code=" + a.userCode, int(pendingLifetime.Seconds()), 1})
}

// verifyDevice answers for the device with the given user_code or, without
// one, for every device that is waiting.
func (p *Provider) verifyDevice(r *http.Request) http.Handler {
	code, found := r.Form.Get("user_code"), false
	for _, a := range p.devices {
		if !a.answered && (code == "" || code == a.userCode) {
			p.consent(a)
			found = true
		}
	}
	if !found {
		return refuse("invalid_request", "no device is waiting with that code")
	}
	return Reply(http.StatusOK, "You may return to your device.\n")(nil)
}
