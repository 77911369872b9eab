package dpop

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"time"
)

const (
	maxNonce = 4 << 10
	maxSkew  = 3 * time.Second // more than the Date header's resolution explains
)

// Peers remembers, for each origin, what its proofs must carry: the newest
// nonce, and the time by its clock. The zero value is ready for concurrent use.
type Peers struct {
	mu    sync.Mutex
	peers map[string]peer
}

type peer struct {
	nonce string
	skew  time.Duration
}

// A Prover makes proofs with one key.
type Prover struct {
	Key   *Key
	Peers *Peers
}

type claims struct {
	ID        string `json:"jti"`
	Method    string `json:"htm"`
	URL       string `json:"htu"`
	IssuedAt  int64  `json:"iat"`
	TokenHash string `json:"ath,omitempty"`
	Nonce     string `json:"nonce,omitempty"`
}

// Prove gives req a fresh proof. The access token is empty at a provider.
func (p Prover) Prove(req *http.Request, accessToken string) error {
	p.Peers.mu.Lock()
	peer := p.Peers.peers[origin(req.URL)]
	p.Peers.mu.Unlock()

	c := claims{
		ID:       rand.Text(),
		Method:   req.Method,
		URL:      origin(req.URL) + cmp.Or(req.URL.EscapedPath(), "/"),
		IssuedAt: time.Now().Add(peer.skew).Unix(),
		Nonce:    peer.nonce,
	}
	if accessToken != "" {
		sum := sha256.Sum256([]byte(accessToken))
		c.TokenHash = base64.RawURLEncoding.EncodeToString(sum[:])
	}
	payload, err := json.Marshal(c)
	if err != nil {
		return err
	}
	signed, err := p.Key.signer.Sign(payload)
	if err != nil {
		return fmt.Errorf("signing a DPoP proof: %w", err)
	}
	proof, err := signed.CompactSerialize()
	req.Header.Set("DPoP", proof)
	return err
}

// Observe learns from the response to a request for u, whose OAuth error code
// is given if it has one. It reports whether a new proof may fare better.
func (p Prover) Observe(u *url.URL, header http.Header, code string) bool {
	nonce := header.Get("DPoP-Nonce")
	if len(nonce) > maxNonce {
		nonce = ""
	}
	if nonce == "" && code == "" {
		return false
	}
	p.Peers.mu.Lock()
	defer p.Peers.mu.Unlock()
	known := p.Peers.peers[origin(u)]
	known.nonce = cmp.Or(nonce, known.nonce)
	retry := code == "use_dpop_nonce" && nonce != ""

	// Keycloak takes a proof for only seconds, so a wrong clock fails them all.
	if date, err := http.ParseTime(header.Get("Date")); err == nil && code != "" {
		skew := time.Until(date)
		if (skew - known.skew).Abs() > maxSkew {
			known.skew = skew
			retry = retry || code == "invalid_dpop_proof"
		}
	}
	if p.Peers.peers == nil {
		p.Peers.peers = make(map[string]peer)
	}
	p.Peers.peers[origin(u)] = known
	return retry
}

func origin(u *url.URL) string { return u.Scheme + "://" + u.Host }
