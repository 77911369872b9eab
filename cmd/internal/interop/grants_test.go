//go:build interop && linux

package interop

import (
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

func TestDPoPOutlivesARestartAndARefresh(t *testing.T) {
	t.Parallel()
	c, a := startCompany(t, "--dpop"), newAlice(t)
	a.Configure("servers: {wiki: {url: %q}}", c.Wiki)
	a.login("wiki")
	c.wantEvents(registered, pkce, "authorization_code: use_dpop_nonce", "authorization_code: DPoP", serverNonce)

	// A new process must find the key, and learn the nonce again.
	h := a.Start("bridge", "wiki")
	must(t, h.Initialize())
	wantWhoami(t, h, "alice at "+c.Wiki)
	c.wantEvents(serverNonce)

	a.Must("token", "refresh", "wiki")
	c.wantEvents("refresh_token: use_dpop_nonce", "refresh_token: DPoP")
	wantWhoami(t, h, "alice at "+c.Wiki)
	wantCaller(t, a.User, "wiki", "alice at "+c.Wiki)
	c.wantEvents(serverNonce)
}

func TestDeviceFlow(t *testing.T) {
	t.Parallel()
	c, a := startCompany(t), newAlice(t)
	l := a.startLogin(c.Wiki, "--device-code")
	code := l.await(t, `enter the code (\S+)\n`)
	rig.Contains(t, a.browse("--code", code), code, "Sign-in Success")
	l.finish(t, 0)
	a.Must("token", "refresh", c.Wiki)
	wantCaller(t, a.User, c.Wiki, "alice at "+c.Wiki)
	c.wantEvents(registered, "device_code: Bearer", "refresh_token: Bearer")
}

func TestPushedAuthorizationRequest(t *testing.T) {
	t.Parallel()
	c, a := startCompany(t, "--par"), newAlice(t)
	a.login(c.Wiki)
	wantCaller(t, a.User, c.Wiki, "alice at "+c.Wiki)
	c.wantEvents(registered, "pushed", pkce, "authorization_code: Bearer")
}

func TestPushedAuthorizationRequestWithDPoP(t *testing.T) {
	t.Parallel()
	c, a := startCompany(t, "--par", "--dpop"), newAlice(t)
	a.login(c.Wiki)
	wantCaller(t, a.User, c.Wiki, "alice at "+c.Wiki)
	c.wantEvents(registered, "pushed", pkce, "authorization_code: DPoP", serverNonce)
}

func TestClientCredentials(t *testing.T) {
	t.Parallel()
	c, u := startCompany(t, "--dpop"), rig.NewUser(t)
	u.Configure(`
servers:
  billing: {url: %[1]q, mode: client_credentials, client_id: robot, client_secret: %[3]q}
  wiki: {url: %[2]q, mode: client_credentials, client_id: robot, client_secret: %[3]q}
`, c.Billing, c.Wiki, c.Secret)

	wantCaller(t, u, "billing", "robot at "+c.Billing)
	wantCaller(t, u, "billing", "robot at "+c.Billing)
	c.wantEvents("client_credentials: Bearer")
	wantCaller(t, u, "wiki", "robot at "+c.Wiki)
	c.wantEvents("client_credentials: use_dpop_nonce", "client_credentials: DPoP", serverNonce)
}

func TestOneSignInIsExchangedForATokenPerServer(t *testing.T) {
	t.Parallel()
	c, a := startCompany(t), newAlice(t)
	a.Configure(`
identities:
  corp: {issuer: %q, client_id: desktop, scopes: [openid, offline_access]}
x-exchange: &exchange {mode: token_exchange, identity: corp, scopes: [tools], client_id: exchanger, client_secret: %q}
servers:
  wiki: {<<: *exchange, url: %q}
  billing: {<<: *exchange, url: %[4]q, audience: %[4]q}
`, c.Issuer, c.Secret, c.Wiki, c.Billing)
	a.login("corp")
	c.wantEvents(pkce, "authorization_code: Bearer")

	// Each server refuses a token that is for another.
	for range 2 {
		wantCaller(t, a.User, "wiki", "alice at "+c.Wiki)
		wantCaller(t, a.User, "billing", "alice at "+c.Billing)
	}
	c.wantEvents("token-exchange: Bearer", "token-exchange: Bearer")

	report := a.Must("token", "inspect", "billing", "--json").Stdout
	got := gjson.Get(report, "[subject,audience,verification,problems.#]").Raw
	rig.Contains(t, strings.Join(strings.Fields(got), ""), `["alice",["`+c.Billing+`"],"signature",0]`)

	a.Must("logout", "corp")
	a.Expect(exitSignIn, "token", "print", "billing")
}
