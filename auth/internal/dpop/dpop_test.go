package dpop

import (
	"crypto"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
)

func newProver(t *testing.T, algs ...[]string) Prover {
	t.Helper()
	key, err := NewKey(algs...)
	if err != nil {
		t.Fatal(err)
	}
	return Prover{key, new(Peers)}
}

// prove returns the claims of a proof that verifies as a server would have it.
func prove(t *testing.T, p Prover, alg, address, token string) (c claims) {
	t.Helper()
	req := httptest.NewRequest(http.MethodPost, address, nil)
	if err := p.Prove(req, token); err != nil {
		t.Fatal(err)
	}
	signed, err := jose.ParseSignedCompact(req.Header.Get("DPoP"), []jose.SignatureAlgorithm{jose.SignatureAlgorithm(alg)})
	if err != nil {
		t.Fatal(err)
	}
	header := signed.Signatures[0].Header
	sum, _ := header.JSONWebKey.Thumbprint(crypto.SHA256)
	if !header.JSONWebKey.IsPublic() || header.ExtraHeaders["typ"] != "dpop+jwt" || base64.RawURLEncoding.EncodeToString(sum) != p.Key.Thumbprint() {
		t.Errorf("the header is %+v", header)
	}
	payload, err := signed.Verify(header.JSONWebKey)
	if err != nil || json.Unmarshal(payload, &c) != nil {
		t.Fatalf("payload %q, %v", payload, err)
	}
	return c
}

func TestAStoredKeySignsWithTheAlgorithmThatAllAccept(t *testing.T) {
	for _, alg := range []string{"ES256", "EdDSA", "ES384", "PS256", "RS256"} {
		p := newProver(t, nil, []string{"HS256", alg}, []string{"ES256", alg})
		stored, err := json.Marshal(p.Key)
		restored := new(Key)
		if err != nil || json.Unmarshal(stored, restored) != nil || restored.Thumbprint() != p.Key.Thumbprint() {
			t.Fatalf("the %s key does not survive storage: %v", alg, err)
		}
		prove(t, Prover{restored, p.Peers}, alg, "https://a.example/", "")
	}
	if _, err := NewKey([]string{"ES256"}, []string{"RS256"}); err == nil {
		t.Error("no error with no algorithm in common")
	}
}

func TestADamagedKeyIsNotQuoted(t *testing.T) {
	if err := json.Unmarshal([]byte(`{"kty":"hunter22"}`), new(Key)); err == nil || strings.Contains(err.Error(), "hunter22") {
		t.Errorf("error = %v", err)
	}
}

func TestAProofDescribesItsRequest(t *testing.T) {
	// The token and its hash are the example of RFC 9449, section 7.1.
	const token, hash = "Kz~8mXK1EalYznwH-LC-1fBAo.4Ljp~zsPE_NeO.gxU", "fUHyO2r2Z3DZ53EsNrWBb0xWXoaNy59IiKCAqksmQEo"
	p := newProver(t)
	first, second := prove(t, p, "ES256", "https://a.example/m%2Fcp?key=1", token), prove(t, p, "ES256", "https://a.example", "")
	if first.Method != http.MethodPost || first.URL != "https://a.example/m%2Fcp" || first.TokenHash != hash {
		t.Errorf("with a token: %+v", first)
	}
	if second.URL != "https://a.example/" || second.TokenHash != "" || second.ID == first.ID {
		t.Errorf("without: %+v", second)
	}
}

func TestEachOriginKeepsItsNewestNonce(t *testing.T) {
	p, a := newProver(t), &url.URL{Scheme: "https", Host: "a.example"}
	for _, step := range []struct {
		nonce, code string
		retry       bool
		want        string
	}{
		{"1", "use_dpop_nonce", true, "1"},
		{"2", "", false, "2"},
		{"", "use_dpop_nonce", false, "2"},
		{strings.Repeat("x", maxNonce+1), "use_dpop_nonce", false, "2"},
	} {
		retry := p.Observe(a, http.Header{"Dpop-Nonce": {step.nonce}}, step.code)
		if got := prove(t, p, "ES256", "https://a.example/x", "").Nonce; retry != step.retry || got != step.want {
			t.Errorf("after %.5q: retry %v with %q; want %v with %q", step.nonce, retry, got, step.retry, step.want)
		}
	}
	if got := prove(t, p, "ES256", "https://b.example/x", "").Nonce; got != "" {
		t.Errorf("another origin is sent the nonce %q", got)
	}
}

func TestProofsFollowThePeersClockAfterARefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, a, theirs := newProver(t), &url.URL{Scheme: "https", Host: "a.example"}, time.Now().Add(time.Hour)
		header := http.Header{"Date": {theirs.UTC().Format(http.TimeFormat)}}
		if !p.Observe(a, header, "invalid_dpop_proof") || p.Observe(a, header, "invalid_dpop_proof") {
			t.Error("want one retry, and no second")
		}
		if got := prove(t, p, "ES256", "https://a.example/", "").IssuedAt; got != theirs.Unix() {
			t.Errorf("iat = %d; want %d", got, theirs.Unix())
		}
	})
}
