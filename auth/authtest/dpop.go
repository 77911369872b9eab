package authtest

import (
	"crypto"
	"crypto/rand"
	"encoding/base64"
	"net/http"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

// DPoP configures RFC 9449 at a provider or a resource.
// The zero value accepts proofs without demanding them.
type DPoP struct {
	// Required refuses requests that carry no proof.
	Required bool
	// Nonce demands the server's current nonce in each proof.
	Nonce bool
}

// proofWindow is how far a proof's iat may lie from the server's clock.
const proofWindow = time.Minute

// A proofChecker verifies the proofs sent to one server. A nil one ignores them.
type proofChecker struct {
	policy DPoP
	now    func() time.Time

	mu    sync.Mutex
	nonce string
	seen  map[string]bool // by jti
}

func newProofChecker(policy *DPoP, now func() time.Time) *proofChecker {
	if policy == nil {
		return nil
	}
	return &proofChecker{policy: *policy, now: now, nonce: rand.Text(), seen: map[string]bool{}}
}

func (c *proofChecker) required() bool { return c != nil && c.policy.Required }

func (c *proofChecker) algorithms() []jose.SignatureAlgorithm {
	if c == nil {
		return nil
	}
	return algorithms()
}

func (c *proofChecker) rotateNonce() {
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.nonce = rand.Text()
}

// offerNonce names the current nonce in the reply to a request with a proof.
func (c *proofChecker) offerNonce(w http.ResponseWriter, r *http.Request) {
	if c == nil || !c.policy.Nonce || r.Header.Get("DPoP") == "" {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	w.Header().Set("DPoP-Nonce", c.nonce)
}

// check applies RFC 9449, section 4.3, and returns the thumbprint of the
// proof's key, or "" for a request without a proof. At a resource, accessToken
// is the token that the proof must cover.
func (c *proofChecker) check(r *http.Request, accessToken string) (string, *refusal) {
	proofs := r.Header.Values("DPoP")
	if c == nil || len(proofs) == 0 {
		return "", nil
	}
	invalid := func(why string) (string, *refusal) { return "", refuse("invalid_dpop_proof", "%s", why) }

	proof, err := jwt.ParseSigned(proofs[0], algorithms())
	if err != nil || len(proofs) > 1 {
		return invalid("the request must carry one well-formed proof")
	}
	header := proof.Headers[0]
	key := header.JSONWebKey
	if header.ExtraHeaders[jose.HeaderType] != "dpop+jwt" || key == nil || !key.IsPublic() {
		return invalid("the proof's header needs typ dpop+jwt and a public jwk")
	}
	var claims struct {
		jwt.Claims
		Method    string `json:"htm"`
		URL       string `json:"htu"`
		TokenHash string `json:"ath"`
		Nonce     string `json:"nonce"`
	}
	switch {
	case proof.Claims(key, &claims) != nil:
		return invalid("the proof's signature is wrong")
	case claims.Method != r.Method:
		return invalid("htm is not the request's method")
	case !isRequestURL(claims.URL, r):
		return invalid("htu is not the request's URL without its query")
	case c.now().Sub(claims.IssuedAt.Time()).Abs() > proofWindow:
		return invalid("iat is too far from the server's clock")
	case accessToken != "" && claims.TokenHash != digest(accessToken):
		return invalid("ath is not the hash of the access token")
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if claims.ID == "" || c.seen[claims.ID] {
		return invalid("jti is missing or has been used")
	}
	c.seen[claims.ID] = true
	if c.policy.Nonce && claims.Nonce != c.nonce {
		return "", refuse("use_dpop_nonce", "the proof must carry the server's nonce")
	}
	return base64.RawURLEncoding.EncodeToString(must(key.Thumbprint(crypto.SHA256))), nil
}

func isRequestURL(htu string, r *http.Request) bool {
	want := "http://" + r.Host + r.URL.EscapedPath()
	return htu == want || r.URL.Path == "/" && htu+"/" == want
}
