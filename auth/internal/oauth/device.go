package oauth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"time"
)

const (
	defaultInterval = 5 * time.Second // also what slow_down adds (RFC 8628, section 3.5)
	pollTimeout     = 30 * time.Second
)

// A Device is one run of the device flow (RFC 8628). It does not use x/oauth2's,
// which sends no client secret and gives up at the first network error.
type Device struct {
	URL      string // where the user enters UserCode
	UserCode string

	client   *Client
	code     string
	interval time.Duration
	lifetime time.Duration
}

// AuthorizeDevice starts a device flow. Params holds scope, resource and the like.
func (c *Client) AuthorizeDevice(ctx context.Context, params url.Values) (*Device, error) {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	r, err := c.post(ctx, c.Provider.DeviceEndpoint, merge(params, url.Values{"client_id": {c.Credentials.ID}}))
	if err != nil {
		return nil, err
	}
	var answer struct {
		DeviceCode  string  `json:"device_code"`
		UserCode    ID      `json:"user_code"`
		URI         string  `json:"verification_uri"`
		URL         string  `json:"verification_url"` // Google's spelling
		CompleteURI string  `json:"verification_uri_complete"`
		Interval    Seconds `json:"interval"`
		ExpiresIn   Seconds `json:"expires_in"`
	}
	if err := decode(r.json, &answer); err != nil || answer.DeviceCode == "" {
		return nil, errors.New("the answer has no device_code")
	}
	address := cmp.Or(answer.CompleteURI, answer.URI, answer.URL)
	if _, err := CheckURL(address, c.AllowHTTP); err != nil {
		return nil, fmt.Errorf("the verification address %w", err)
	}
	return &Device{
		URL:      address,
		UserCode: Text(string(answer.UserCode)),
		client:   c,
		code:     answer.DeviceCode,
		interval: cmp.Or(answer.Interval.Duration(), defaultInterval),
		lifetime: cmp.Or(answer.ExpiresIn.Duration(), time.Hour),
	}, nil
}

// Wait polls until the user has answered, the code has expired or ctx ends.
// Params holds further parameters for the token request.
func (d *Device) Wait(ctx context.Context, params url.Values) (*Token, error) {
	form := merge(params, url.Values{"grant_type": {GrantDevice}, "device_code": {d.code}})
	expired := time.After(d.lifetime)
	for interval := d.interval; ; {
		select {
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-expired:
			return nil, &Error{Code: "expired_token", Description: "the code expired before it was entered"}
		case <-time.After(interval):
		}
		pollCtx, cancel := context.WithTimeout(ctx, pollTimeout)
		token, err := d.client.Grant(pollCtx, form)
		cancel()
		switch {
		case Code(err) == "authorization_pending":
		case Code(err) == "slow_down", IsOutage(err):
			interval += defaultInterval
		default:
			return token, err
		}
	}
}
