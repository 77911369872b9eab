package authtest_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"maps"
	"net/http"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/oauth2"

	"github.com/mcpobo/mcpobo/auth/authtest"
)

// A prover signs DPoP proofs. As a transport it adds one to each request, with
// the last nonce that it saw.
type prover struct {
	t      *testing.T
	signer jose.Signer
	nonce  string
}

func newProver(t *testing.T) *prover {
	_, key, err := ed25519.GenerateKey(nil)
	check(t, err)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, (&jose.SignerOptions{EmbedJWK: true}).WithType("dpop+jwt"))
	check(t, err)
	return &prover{t: t, signer: signer}
}

func (p *prover) proof(method, address, token string, changes map[string]any) string {
	hash := sha256.Sum256([]byte(token))
	claims := map[string]any{
		"jti": rand.Text(), "htm": method, "htu": address, "iat": time.Now().Unix(),
		"ath": base64.RawURLEncoding.EncodeToString(hash[:]), "nonce": p.nonce,
	}
	maps.Copy(claims, changes)
	proof, err := jwt.Signed(p.signer).Claims(claims).Serialize()
	check(p.t, err)
	return proof
}

func (p *prover) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	req.Header.Set("DPoP", p.proof(req.Method, req.URL.String(), "", nil))
	resp, err := http.DefaultTransport.RoundTrip(req)
	if err == nil {
		p.nonce = resp.Header.Get("DPoP-Nonce")
	}
	return resp, err
}

func (f *fixture) prove(p *prover) {
	f.ctx = context.WithValue(f.t.Context(), oauth2.HTTPClient, &http.Client{Transport: p})
}

func TestProviderBindsCodesAndRefreshTokens(t *testing.T) {
	f := start(t, authtest.Options{DPoP: &authtest.DPoP{Required: true, Nonce: true}})
	_, err := f.grant("service")
	wantRefusal(t, err, "invalid_dpop_proof")
	owner := newProver(t)
	f.prove(owner)
	_, err = f.grant("service")
	wantRefusal(t, err, "use_dpop_nonce")

	code, verifier := f.authorize(oauth2.SetAuthURLParam("dpop_jkt", "another-key"))
	_, err = f.config.Exchange(f.ctx, code, verifier)
	wantRefusal(t, err, "invalid_grant")

	tok := f.signIn()
	other := newProver(t)
	other.nonce = owner.nonce
	f.prove(other)
	_, err = f.refresh(tok)
	wantRefusal(t, err, "invalid_grant")
	f.prove(owner)
	_, err = f.refresh(tok)
	check(t, err)
}

func TestResourceChecksProofs(t *testing.T) {
	f := start(t, authtest.Options{DPoP: &authtest.DPoP{}})
	s := f.resource(authtest.ResourceOptions{DPoP: &authtest.DPoP{Nonce: true}})
	owner := newProver(t)
	f.prove(owner)
	token := f.signIn(oauth2.SetAuthURLParam("resource", s.URL)).AccessToken
	call := func(proof string) response {
		return send(t, "GET", s.URL+"?q=1", "", "Authorization", "DPoP "+token, "DPoP", proof)
	}

	demand := call(owner.proof("GET", s.URL, token, nil))
	demand.want(t, 401, "use_dpop_nonce")
	owner.nonce = demand.header.Get("DPoP-Nonce")
	proof := owner.proof("GET", s.URL, token, nil)
	call(proof).want(t, 200, "alice")
	call(proof).want(t, 401, "jti")

	for claim, value := range map[string]any{"htm": "POST", "htu": s.URL + "?q=1", "ath": "x", "iat": 1} {
		call(owner.proof("GET", s.URL, token, map[string]any{claim: value})).want(t, 401, claim)
	}
	call(newProver(t).proof("GET", s.URL, token, map[string]any{"nonce": owner.nonce})).want(t, 401, "invalid_token")
	send(t, "GET", s.URL, "", "Authorization", "Bearer "+token).want(t, 401, "invalid_token")
	s.RotateNonce()
	call(owner.proof("GET", s.URL, token, nil)).want(t, 401, "use_dpop_nonce")
}
