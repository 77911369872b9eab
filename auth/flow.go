package auth

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net/url"
	"slices"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// A flow is one attempt at a sign-in, in the browser or on another device.
type flow struct {
	*signIn
	rec    *record // says what to ask for, and has no token yet
	old    *record // nil at a first sign-in
	trust  *Trust  // nil once there is nothing to ask
	reused bool    // the client is from an earlier registration
}

// run signs the user in and stores the result.
func (in *signIn) run(ctx context.Context) (*record, error) {
	f, device, err := in.plan(ctx)
	if err != nil {
		return nil, err
	}
	attempt := f.inBrowser
	if device {
		attempt = f.onDevice
	}
	rec, err := attempt(ctx)
	// The provider has forgotten the client, or holds it to its first scopes.
	if code := oauth.Code(err); f.reused && (code == "invalid_client" || code == "unauthorized_client" || code == "invalid_scope") {
		in.log.Info(fmt.Sprintf("the provider no longer takes our registration (%v); registering anew", err))
		in.forgetRegistration(ctx, f.rec.Provider, f.rec.ClientID)
		rec, err = attempt(ctx)
	}
	// A provider that offers the device flow need not offer it to this client.
	if is[*oauth.Error](err) && device && !in.Device && !in.shown {
		in.log.Info(fmt.Sprintf("the provider refused the device flow (%v); using a browser instead", err))
		in.PreferDevice = false
		return in.run(ctx)
	}

	switch code := oauth.Code(err); {
	case err == nil:
		return rec, nil
	case code == "invalid_client" && f.rec.Registration == nil:
		err = clientRefused(f.rec.ClientID, err)
	case refusesResource(err):
		err = fmt.Errorf("%w; set resource to the name by which the provider knows the server, or to none", err)
	case code == "invalid_dpop_proof" && f.rec.Key == nil:
		err = proofWanted(err)
	case code != "" && !f.rec.Met.At.IsZero():
		in.demandNote().post(demand{}) // or it would spoil every later sign-in
	case code == "invalid_scope":
		err = fmt.Errorf("%w; set scopes to those that the client may have (sent: %q)", err, words(f.rec.Requested))
	}
	return nil, fmt.Errorf("signing in to %s: %w", in.cfg.Name, err)
}

// plan finds out, before the user is troubled, whether and how a sign-in can work.
func (in *signIn) plan(ctx context.Context) (f *flow, device bool, err error) {
	f = &flow{signIn: in, rec: in.blank()}
	if f.old, _, err = in.read(ctx, in.recordName()); err != nil {
		return nil, false, err
	}
	n := needBrowserFlow
	if in.Device {
		n = needMetadata
	}
	d, err := in.discover(ctx, n)
	if err != nil {
		return nil, false, err
	}
	p := d.provider
	device = in.Device || in.PreferDevice && p.DeviceEndpoint != "" && (p.Supports(oauth.GrantDevice) || p.IsEntra())
	endpoint, err := in.checkFlow(ctx, p, device)
	if err != nil {
		return nil, false, err
	}
	if err := in.opts.Store.Probe(ctx); err != nil {
		return nil, false, fmt.Errorf("not signing in to %s, since the result could not be saved: %w", in.cfg.Name, err)
	}
	switch {
	case f.old == nil:
	case !oauth.SameIssuer(f.old.Provider.Issuer, p.Issuer):
		in.log.Warn(fmt.Sprintf("%s has changed its provider from %s to %s, so this is a fresh sign-in; nothing from the old one is sent", in.cfg.Name, f.old.Issuer, p.Issuer))
	case in.Trigger != TriggerCommand && len(f.old.Requested) > 0:
		// A bridge's latest challenge may name only the scope that one call lacked.
		d.scopes = oauth.Union(f.old.Requested, cmp.Or(d.challenge, new(oauth.Challenge)).Scopes)
	}

	rec := f.rec
	rec.Provider, rec.Resource, rec.Audience, rec.Met = p, d.resource, in.cfg.Audience, in.pendingDemand()
	rec.Requested = in.signInScopes(d, rec.Met.Scopes)
	if rec.Key, err = in.newKey(p, nil, d); err != nil {
		return nil, false, err
	}
	if f.trust = in.question(p, endpoint); f.trust != nil && in.Confirm != nil {
		yes, err := in.Confirm(ctx, *f.trust)
		if err != nil {
			return nil, false, err
		}
		if err := in.takeAnswer(f.trust, yes); err != nil {
			return nil, false, in.deny(rec, err)
		}
		f.trust = nil
	}
	return f, device, nil
}

// checkFlow returns the endpoint at which the flow starts, if the flow is safe.
func (s *Source) checkFlow(ctx context.Context, p *oauth.Provider, device bool) (*url.URL, error) {
	address := p.AuthorizationEndpoint
	switch {
	case device && p.DeviceEndpoint == "":
		return nil, fmt.Errorf("the provider of %s does not offer the device flow; use --no-browser and paste the address that the browser ends on", s.cfg.Name)
	case device:
		address = p.DeviceEndpoint
	case address == "":
		return nil, fmt.Errorf("the provider of %s has no authorization endpoint; set authorization_endpoint, or use another mode", s.cfg.Name)
	case s.discovers() && !slices.Contains(p.ChallengeMethods, "S256"):
		return nil, fmt.Errorf("%s does not say that it supports PKCE with S256, without which a sign-in can be stolen; if it does (Entra and Cognito do), set issuer to %[1]s", p.Issuer)
	}
	endpoint, err := s.checkPage(ctx, address)
	if err != nil {
		return nil, err
	}
	if _, err := oauth.CheckURL(p.TokenEndpoint, s.cfg.AllowHTTP); err != nil {
		return nil, fmt.Errorf("the provider's token endpoint %w", err)
	}
	return endpoint, s.checkClient(p)
}

// checkPage vets an address to which the user is about to be sent.
func (s *Source) checkPage(ctx context.Context, address string) (*url.URL, error) {
	page, err := oauth.CheckURL(address, s.cfg.AllowHTTP)
	if err != nil {
		return nil, fmt.Errorf("the provider's sign-in address %w", err)
	}
	if s.discovers() && !s.namesOrigin(page) {
		return page, s.guard.Check(ctx, page)
	}
	return page, nil
}

// client settles who we are at the provider. An empty redirectURI is for the device flow.
func (f *flow) client(ctx context.Context, redirectURI string) (*oauth.Client, error) {
	rec := f.rec
	rec.Registration, rec.ClientID = nil, f.givenClient(rec.Provider).ID
	if rec.ClientID == "" {
		var err error
		if rec.Registration, f.reused, err = f.register(ctx, rec.Provider, redirectURI, rec.Requested); err != nil {
			return nil, err
		}
		rec.ClientID = oauth.Text(rec.Registration.ID)
	}
	return f.clientOf(ctx, rec)
}

// params returns what the authorization request asks for.
func (f *flow) params() url.Values {
	rec, params := f.rec, f.tokenParams()
	setIfAny(params, "scope", f.joinScopes(rec.Requested))
	if len(rec.Audience) > 0 {
		params["audience"] = rec.Audience
	}
	switch p := rec.Provider; {
	case p.IsGoogle(): // its way to ask for a refresh token
		params.Set("access_type", "offline")
		params.Set("prompt", "consent")
	case p.IsEntra(): // prompt=consent would stop all but administrators
	case slices.Contains(rec.Requested, scopeOffline): // OpenID Connect Core, section 11
		params.Set("prompt", "consent")
	}
	for name, value := range f.cfg.AuthorizeParams {
		params.Del(name)
		setIfAny(params, name, value)
	}
	setIfAny(params, "acr_values", rec.Met.ACRValues)
	setIfAny(params, "max_age", rec.Met.MaxAge)
	setIfAny(params, "claims", rec.Met.claims())
	return params
}

func (f *flow) tokenParams() url.Values {
	params := url.Values{}
	setIfAny(params, "resource", f.rec.Resource)
	return params
}

// onDevice runs the device flow.
func (f *flow) onDevice(ctx context.Context) (*record, error) {
	if f.trust != nil {
		return nil, &SignInRequiredError{Name: f.cfg.Name, Reason: "its provider " + f.trust.Issuer + " is on another site, which must be confirmed in a terminal"}
	}
	client, err := f.client(ctx, "")
	if err != nil {
		return nil, err
	}
	device, err := client.AuthorizeDevice(ctx, f.params())
	if err != nil {
		return nil, err
	}
	if _, err := f.checkPage(ctx, device.URL); err != nil {
		return nil, err
	}
	f.show(Prompt{URL: device.URL, UserCode: device.UserCode})
	token, err := device.Wait(ctx, f.tokenParams())
	if err != nil {
		return nil, err
	}
	return f.finish(ctx, token, oauth.GrantDevice, func(error) {})
}

// finish stores a sign-in's token. It calls delayed if that takes more than one try.
func (f *flow) finish(ctx context.Context, token *oauth.Token, grant string, delayed func(error)) (*record, error) {
	rec := f.withToken(*f.rec, token, grant)
	rec.Session, rec.SignedIn = rand.Text(), rec.Obtained
	if f.old != nil && rec.SignedIn.Sub(f.old.SignedIn) < recentSignIn {
		rec.Repeats = f.old.Repeats + 1
	}
	if err := f.acceptable(rec); err != nil {
		return nil, err
	}
	if err := f.saveSignIn(ctx, rec, delayed); err != nil {
		return nil, err
	}
	if rec.Refresh == "" {
		f.log.Warn(fmt.Sprintf("the provider gave %s no refresh token, so you will have to sign in again when this token ends", f.cfg.Name))
	}
	return rec, nil
}
