package oauth

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
)

const (
	clientSecret = "client/secret+1"
	refreshToken = "refresh-token-1"
)

func (w *web) client() *Client {
	return &Client{
		Agent:       w.agent(),
		Provider:    &Provider{Issuer: issuer, AuthorizationEndpoint: issuer + "/auth", TokenEndpoint: issuer + "/token", DeviceEndpoint: issuer + "/device"},
		Credentials: Credentials{ID: "app:1", Secret: clientSecret, Method: AuthBasic},
	}
}

func (w *web) form(i int) url.Values {
	form, _ := url.ParseQuery(w.bodies[i])
	return form
}

func refreshForm() url.Values {
	return url.Values{"grant_type": {GrantRefresh}, "refresh_token": {refreshToken}}
}

var tokenReplies = map[string]Token{
	`{"access_token":"a","token_type":"DPoP","refresh_token":"r","id_token":"i","expires_in":60,"scope":"x y"}`: {
		Access: "a", Type: "dpop", Refresh: "r", ID: "i", Lifetime: time.Minute, Scopes: []string{"x", "y"}},
	`access_token=a&scope=x%2Cy&token_type=bearer&expires_in=60`:                    {Access: "a", Type: "bearer", Lifetime: time.Minute, Scopes: []string{"x", "y"}},
	`{"access_token":"a","expires_in":"3599"}`:                                      {Access: "a", Type: "bearer", Lifetime: 3599 * time.Second},
	`{"access_token":"a","expires_in":59.5,"scope":["x","y"]}`:                      {Access: "a", Type: "bearer", Lifetime: time.Minute, Scopes: []string{"x", "y"}},
	`{"access_token":"a","expires_in":1e30}`:                                        {Access: "a", Type: "bearer", Lifetime: (1<<31 - 1) * time.Second},
	`{"access_token":"a","expires_in":null,"refresh_token":null,"error":null}`:      {Access: "a", Type: "bearer"},
	`{"access_token":"a","expires_in":-1,"error":""}`:                               {Access: "a", Type: "bearer"},
	`{"access_token":"a","expires_in":"NaN"}`:                                       {Access: "a", Type: "bearer"},
	`{"access_token":"a","expires_in":"soon","token_type":7,"refresh_token":"r"}`:   {Access: "a", Type: "bearer", Refresh: "r"},
	`{"access_token":"a","id_token":"two\nlines","refresh_token":"r"}`:              {Access: "a", Type: "bearer", Refresh: "r"},
	"\ufeff" + `{"access_token":" a\n"}`:                                            {Access: "a", Type: "bearer"},
	`{"ok":true,"authed_user":{"access_token":"a","token_type":"user"}}`:            {Access: "a", Type: "user"},
	`{"ok":true,"access_token":"a","token_type":"bot","authed_user":{"id":"U123"}}`: {Access: "a", Type: "bot"},
}

func TestGrantReadsEverySpelling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for body, want := range tokenReplies {
			got, err := answering(answer{200, body}).client().Grant(t.Context(), url.Values{"grant_type": {GrantCode}})
			if diff := cmp.Diff(got, &want); diff != "" {
				t.Errorf("%s: %v (-got +want):\n%s", body, err, diff)
			}
		}
	})
}

var tokenFailures = []struct {
	answer
	outage bool
	says   string
}{
	{answer{400, `{"error":"invalid_grant","error_description":"spent\r\n\u001b[2J"}`}, false, "invalid_grant: spent [2J"},
	{answer{400, `{"error":"invalid_grant","error_description":"` + refreshToken + ` of ` + clientSecret + `"}`}, false, "[redacted] of [redacted]"},
	{answer{200, `{"ok":false,"error":"invalid_code"}`}, false, "invalid_code"},
	{answer{200, `error=bad_verification_code&error_description=too+old`}, false, "bad_verification_code: too old"},
	{answer{400, `{"error":{"code":"denied","message":"why"}}`}, false, "denied: why"},
	{answer{401, `{"errorCode":"E0000011","errorSummary":"why"}`}, false, "E0000011: why"},
	{answer{400, `{"message":"why"}`}, false, "HTTP 400: why"},
	{answer{400, `{"error":"temporarily_unavailable"}`}, true, "temporarily_unavailable"},
	{answer{503, `{"error":"invalid_grant"}`}, true, "invalid_grant"},
	{answer{429, "slow down"}, true, "slow down"},
	{answer{403, "<html>blocked</html>"}, true, "an HTML page"},
	{answer{200, "<html>log in to the Wi-Fi</html>"}, true, "web page"},
	{answer{200, `{"ok":false}`}, true, "without an access token"},
	{answer{200, `{"access_token":"","authed_user":{"access_token":""}}`}, true, "without an access token"},
	{answer{200, `{"access_token":"a\r\nX-Admin: 1"}`}, true, "cannot go into a header"},
	{answer{307, ""}, true, "https://elsewhere.example/next, and credentials never follow"},
}

func TestAFailedGrantIsSentOnceAndExplained(t *testing.T) {
	for _, tt := range tokenFailures {
		w := answering(tt.answer)
		_, err := w.client().Grant(t.Context(), refreshForm())
		wantError(t, err, tt.says)
		if _, refusal := errors.AsType[*Error](err); IsOutage(err) != tt.outage || refusal == tt.outage || len(w.requests) != 1 {
			t.Errorf("%v: a %T after %d requests; want outage %v after 1", tt.answer, err, len(w.requests), tt.outage)
		}
	}
}

func TestTokenRepliesHaveASizeLimit(t *testing.T) {
	_, err := answering(answer{200, `{"access_token":"` + strings.Repeat("a", maxBody) + `"}`}).client().Grant(t.Context(), refreshForm())
	wantError(t, err, "limit of 1 MiB")
}

func FuzzTokenReply(f *testing.F) {
	for body := range tokenReplies {
		f.Add(uint16(0), body)
	}
	for _, tt := range tokenFailures {
		f.Add(uint16(tt.status-200), tt.body)
	}
	f.Fuzz(func(t *testing.T, offset uint16, body string) {
		status := 200 + int(offset%400)
		token, err := answering(answer{status, body}).client().Grant(t.Context(), refreshForm())
		switch {
		case err != nil:
			if text := err.Error(); !printable(text) || strings.Contains(text, refreshToken) || strings.Contains(text, clientSecret) {
				t.Errorf("the error %q is not safe to show", text)
			}
		case status >= 300, token.Access == "", !FitsHeader(token.Access + token.ID + strings.Join(token.Scopes, "")):
			t.Errorf("HTTP %d gave the token %+v", status, token)
		}
	})
}

func TestChooseMethod(t *testing.T) {
	secret := Credentials{Secret: "s"}
	for _, tt := range []struct {
		creds    Credentials
		provider Provider
		want     string
	}{
		{Credentials{}, Provider{AuthMethods: List{AuthBasic}}, AuthNone},
		{secret, Provider{}, AuthBasic},
		{secret, Provider{AuthMethods: List{AuthPost, AuthBasic}}, AuthBasic},
		{secret, Provider{AuthMethods: List{AuthNone, AuthPost}}, AuthPost},
		{secret, Provider{AuthMethods: List{AuthNone}}, AuthNone},
		{secret, Provider{TokenEndpoint: "https://login.microsoftonline.com/t/token"}, AuthPost},
		{secret, Provider{TokenEndpoint: "https://notmicrosoftonline.com/t/token"}, AuthBasic},
		{Credentials{Secret: "s", Method: AuthPost}, Provider{AuthMethods: List{AuthBasic}}, AuthPost},
		{Credentials{Secret: "s", PrivateKey: "k"}, Provider{}, AuthPrivateKey},
	} {
		if tt.creds.ChooseMethod(&tt.provider); tt.creds.Method != tt.want {
			t.Errorf("at %+v chose %s; want %s", tt.provider, tt.creds.Method, tt.want)
		}
	}
}

func TestAClientAuthenticatesInExactlyOneWay(t *testing.T) {
	for method, want := range map[string][4]string{
		AuthNone:  {"", "", "app:1", ""},
		AuthPost:  {"", "", "app:1", clientSecret},
		AuthBasic: {"app%3A1", "client%2Fsecret%2B1", "", ""},
	} {
		w := answering(answer{200, `{"access_token":"a"}`})
		c := w.client()
		c.Credentials.Method = method
		if _, err := c.Grant(t.Context(), refreshForm()); err != nil {
			t.Fatal(err)
		}
		user, password, _ := w.requests[0].BasicAuth()
		if got := [4]string{user, password, w.form(0).Get("client_id"), w.form(0).Get("client_secret")}; got != want {
			t.Errorf("%s sent %q; want %q", method, got, want)
		}
	}
}

func TestParametersCannotReplaceThoseThatSecureTheFlow(t *testing.T) {
	c := new(web).client()
	c.Provider.AuthorizationEndpoint += "?p=policy&state=theirs&redirect_uri=https://bad.example#fragment"
	a, err := c.Authorize(t.Context(), "http://127.0.0.1:1/cb", url.Values{"state": {"x"}, "code_challenge_method": {"plain"}, "response_type": {"token"}})
	if err != nil {
		t.Fatal(err)
	}
	u := parse(t, a.URL)
	got := u.Query()
	got.Del("code_challenge")
	want := url.Values{
		"p": {"policy"}, "state": {a.State}, "redirect_uri": {"http://127.0.0.1:1/cb"},
		"client_id": {"app:1"}, "code_challenge_method": {"S256"}, "response_type": {"code"},
	}
	if diff := cmp.Diff(got, want); diff != "" || u.Fragment != "" {
		t.Errorf("%s (-got +want):\n%s", a.URL, diff)
	}
}

func TestDevicePolling(t *testing.T) {
	const start = `{"device_code":"d","user_code":1234,"verification_url":"https://as.example.com/go","expires_in":"100"}`
	var (
		pending = answer{400, `{"error":"authorization_pending"}`}
		granted = answer{200, `{"access_token":"a"}`}
	)
	for _, tt := range []struct {
		polls []answer
		takes time.Duration
		code  string
	}{
		{[]answer{pending, {428, pending.body}, {200, "error=authorization_pending"}, granted}, 20 * time.Second, ""},
		{[]answer{{400, `{"error":"slow_down"}`}, pending, granted}, 25 * time.Second, ""},
		{[]answer{{502, ""}, granted}, 15 * time.Second, ""},
		{[]answer{{400, `{"error":"access_denied"}`}}, 5 * time.Second, "access_denied"},
		{[]answer{pending}, 100 * time.Second, "expired_token"},
	} {
		synctest.Test(t, func(t *testing.T) {
			d, err := answering(slices.Insert(tt.polls, 0, answer{200, start})...).client().AuthorizeDevice(t.Context(), nil)
			if err != nil || d.URL != "https://as.example.com/go" || d.UserCode != "1234" {
				t.Fatalf("got %+v, %v", d, err)
			}
			began := time.Now()
			if token, err := d.Wait(t.Context(), nil); Code(err) != tt.code || (token != nil) != (tt.code == "") || time.Since(began) != tt.takes {
				t.Errorf("%v: %v after %s; want %q after %s", tt.polls, err, time.Since(began), tt.code, tt.takes)
			}
		})
	}
}

func TestADeviceIsSentOnlyToAWebPage(t *testing.T) {
	_, err := answering(answer{200, `{"device_code":"d","verification_uri":"file:///bin/sh"}`}).client().AuthorizeDevice(t.Context(), nil)
	wantError(t, err, "not a web address")
}

func TestAnOutageSaysWhenToReturn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, after := range []string{"90", time.Now().Add(90 * time.Second).UTC().Format(http.TimeFormat)} {
			w := &web{handler: func(rw http.ResponseWriter, _ *http.Request) {
				rw.Header().Set("Retry-After", after)
				rw.WriteHeader(http.StatusTooManyRequests)
				fmt.Fprint(rw, "later")
			}}
			_, err := w.client().Grant(t.Context(), refreshForm())
			if outage, ok := errors.AsType[*OutageError](err); !ok || outage.RetryAfter != 90*time.Second {
				t.Errorf("Retry-After: %s gave %#v", after, err)
			}
		}
	})
}
