// Package dpop binds tokens to a key by proofs of possession (RFC 9449).
package dpop

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/go-jose/go-jose/v4"
)

// A Key signs proofs. Its JSON form is a private JWK, and so a secret.
type Key struct {
	jwk        jose.JSONWebKey
	signer     jose.Signer
	thumbprint string
}

// NewKey makes a key for an algorithm that every list in accepted allows.
// An empty list allows all.
func NewKey(accepted ...[]string) (*Key, error) {
	for _, alg := range []jose.SignatureAlgorithm{jose.ES256, jose.EdDSA, jose.ES384, jose.PS256, jose.RS256} {
		if slices.ContainsFunc(accepted, func(list []string) bool { return len(list) > 0 && !slices.Contains(list, string(alg)) }) {
			continue
		}
		private, err := generate(alg)
		if err != nil {
			return nil, fmt.Errorf("making a DPoP key: %w", err)
		}
		k := &Key{jwk: jose.JSONWebKey{Key: private, Algorithm: string(alg)}}
		return k, k.prepare()
	}
	return nil, errors.New("the server and the provider share none of the DPoP algorithms ES256, EdDSA, ES384, PS256 and RS256; set dpop to off if they take bearer tokens")
}

func generate(alg jose.SignatureAlgorithm) (crypto.Signer, error) {
	switch alg {
	case jose.ES256:
		return ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	case jose.ES384:
		return ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	case jose.EdDSA:
		_, private, err := ed25519.GenerateKey(rand.Reader)
		return private, err
	default:
		return rsa.GenerateKey(rand.Reader, 2048)
	}
}

func (k *Key) prepare() error {
	sum, err := k.jwk.Thumbprint(crypto.SHA256)
	if err != nil {
		return fmt.Errorf("reading the DPoP key: %w", err)
	}
	k.thumbprint = base64.RawURLEncoding.EncodeToString(sum)
	// With EmbedJWK the public key would be encoded anew for each proof.
	public, err := json.Marshal((&jose.JSONWebKey{Key: k.jwk.Key}).Public())
	if err != nil {
		return fmt.Errorf("reading the DPoP key: %w", err)
	}
	k.signer, err = jose.NewSigner(
		jose.SigningKey{Algorithm: jose.SignatureAlgorithm(k.jwk.Algorithm), Key: k.jwk.Key},
		new(jose.SignerOptions).WithType("dpop+jwt").WithHeader("jwk", json.RawMessage(public)))
	if err != nil {
		return fmt.Errorf("reading the DPoP key: %w", err)
	}
	return nil
}

// Thumbprint returns the key's RFC 7638 thumbprint, as in dpop_jkt and cnf.jkt.
func (k *Key) Thumbprint() string { return k.thumbprint }

// MarshalJSON implements [encoding/json.Marshaler].
func (k *Key) MarshalJSON() ([]byte, error) { return k.jwk.MarshalJSON() }

// UnmarshalJSON implements [encoding/json.Unmarshaler].
func (k *Key) UnmarshalJSON(data []byte) error {
	if k.jwk.UnmarshalJSON(data) != nil {
		return errors.New("the DPoP key is not a JWK") // the parser's message may quote the key
	}
	return k.prepare()
}
