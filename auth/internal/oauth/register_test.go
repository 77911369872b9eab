package oauth

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/tidwall/gjson"
)

func registerAt(t *testing.T, w *web, p Provider, extra string) (*Registration, error) {
	p.RegistrationEndpoint = issuer + "/register"
	return w.agent().Register(t.Context(), &p, ClientMetadata("1.2", []string{"http://127.0.0.1:1/cb"}), []byte(extra))
}

func TestRegisterUsesTheMethodThatWasGranted(t *testing.T) {
	for _, tt := range []struct {
		offered          List
		reply, ask, want string
	}{
		{nil, `{"client_id":12345678901234567890}`, AuthNone, AuthNone},
		{nil, `{"client_id":"c","client_secret":"s"}`, AuthNone, AuthBasic},
		{List{AuthBasic, AuthNone}, `{"client_id":"c","client_secret":"s","token_endpoint_auth_method":"none"}`, AuthNone, AuthNone},
		{List{AuthBasic, AuthNone}, `{"client_id":"c","client_secret":"s","token_endpoint_auth_method":"CLIENT_SECRET_POST"}`, AuthNone, AuthPost},
		{List{AuthPost}, `{"client_id":"c","client_secret":"s","client_secret_expires_at":"0"}`, AuthPost, AuthPost},
		{List{AuthBasic}, `{"client_id":"c","client_secret":null,"token_endpoint_auth_method":"client_secret_basic"}`, AuthBasic, AuthNone},
	} {
		w := answering(answer{200, tt.reply})
		r, err := registerAt(t, w, Provider{AuthMethods: tt.offered}, "")
		if err != nil {
			t.Fatal(err)
		}
		asked := gjson.Get(w.bodies[0], "token_endpoint_auth_method").Str
		if asked != tt.ask || r.Method != tt.want || r.ID != gjson.Get(tt.reply, "client_id").String() || !r.SecretExpiry.IsZero() {
			t.Errorf("%s: asked for %s and got %+v; want %s and %s", tt.reply, asked, r, tt.ask, tt.want)
		}
	}
}

func TestRegisterAsksForRefreshUnlessItIsRuledOut(t *testing.T) {
	for want, grants := range map[string]List{`["authorization_code","refresh_token"]`: nil, `["authorization_code"]`: {GrantCode}} {
		w := answering(answer{201, `{"client_id":"c"}`})
		if _, err := registerAt(t, w, Provider{GrantTypes: grants}, ""); err != nil || gjson.Get(w.bodies[0], "grant_types").Raw != want {
			t.Errorf("sent %s, %v; want the grants %s", w.bodies[0], err, want)
		}
	}
}

func TestRegisterFailures(t *testing.T) {
	for a, want := range map[answer]string{
		{403, "Forbidden"}:             "HTTP 403: Forbidden",
		{201, `{"client_secret":"s"}`}: "no client_id",
		{200, "<html>"}:                "no client_id",
		{307, ""}:                      "redirects to https://elsewhere.example/next",
		{201, `{"client_id":"c","client_secret":"s","token_endpoint_auth_method":"tls_client_auth"}`}: "tls_client_auth",
	} {
		_, err := registerAt(t, answering(a), Provider{}, "")
		wantError(t, err, want)
	}
	for _, extra := range []string{"null", "[]", "{"} {
		_, err := registerAt(t, answering(answer{201, `{"client_id":"c"}`}), Provider{}, extra)
		wantError(t, err, "client_metadata must be a JSON object")
	}
}

func TestAssertionsAreSignedWithAnyUsualKey(t *testing.T) {
	rsaKey, err1 := rsa.GenerateKey(rand.Reader, 2048)
	ecKey, err2 := ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	_, edKey, err3 := ed25519.GenerateKey(rand.Reader)
	sec1, err4 := x509.MarshalECPrivateKey(ecKey)
	pkcs8, err5 := x509.MarshalPKCS8PrivateKey(edKey)
	jwk, err6 := jose.JSONWebKey{Key: ecKey}.MarshalJSON()
	if err := errors.Join(err1, err2, err3, err4, err5, err6); err != nil {
		t.Fatal(err)
	}
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	pkcs1 := encode("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey))
	plain, entra := &Provider{Issuer: issuer}, &Provider{Issuer: issuer, TokenEndpoint: "https://login.microsoftonline.com/t/token"}

	for _, tt := range []struct {
		text     string
		key      crypto.Signer
		provider *Provider
		alg      jose.SignatureAlgorithm
		audience string
	}{
		{pkcs1, rsaKey, plain, jose.RS256, issuer},
		{pkcs1, rsaKey, &Provider{Issuer: issuer, AssertionAlgs: List{"PS256"}}, jose.PS256, issuer},
		{pkcs1, rsaKey, entra, jose.PS256, entra.TokenEndpoint},
		{encode("EC PRIVATE KEY", sec1), ecKey, plain, jose.ES384, issuer},
		{string(jwk), ecKey, plain, jose.ES384, issuer},
		{encode("PRIVATE KEY", pkcs8), edKey, plain, jose.EdDSA, issuer},
	} {
		signed, err := (&Credentials{ID: "app", PrivateKey: tt.text}).assertion(tt.provider)
		if err != nil {
			t.Fatal(err)
		}
		token, err := jwt.ParseSigned(signed, []jose.SignatureAlgorithm{tt.alg})
		if err != nil {
			t.Fatal(err)
		}
		var claims jwt.Claims
		if err := errors.Join(token.Claims(tt.key.Public(), &claims), claims.Validate(jwt.Expected{Issuer: "app", Subject: "app", AnyAudience: jwt.Audience{tt.audience}})); err != nil {
			t.Errorf("%s: %v", tt.alg, err)
		}
	}
	_, err := (&Credentials{PrivateKey: encode("ENCRYPTED PRIVATE KEY", pkcs8)}).assertion(plain)
	wantError(t, err, "openssl pkey")
}
