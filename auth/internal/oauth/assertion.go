package oauth

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

const assertionLifetime = 5 * time.Minute

// assertion signs a client assertion for p (RFC 7523, section 2.2).
func (c *Credentials) assertion(p *Provider) (string, error) {
	// One PEM file often holds both the key and its certificate.
	key, err := parsePrivateKey(cmp.Or(c.PrivateKey, c.Certificate))
	if err != nil {
		return "", err
	}
	algs := algorithmsFor(key.Key)
	if len(algs) == 0 {
		return "", errors.New("private_key must be an RSA, ECDSA or Ed25519 private key")
	}

	// Naming the issuer stops one provider from replaying the assertion at
	// another. Entra accepts only its token endpoint.
	audience := cmp.Or(p.Issuer, p.TokenEndpoint)
	opts := new(jose.SignerOptions).WithType("JWT")
	cert := pemBlock(c.Certificate+"\n"+c.PrivateKey, "CERTIFICATE")
	switch {
	case cert != nil:
		old, current := sha1.Sum(cert), sha256.Sum256(cert)
		opts.WithHeader("x5t", base64.RawURLEncoding.EncodeToString(old[:]))
		opts.WithHeader("x5t#S256", base64.RawURLEncoding.EncodeToString(current[:]))
	case c.Certificate != "":
		return "", errors.New("certificate holds no PEM certificate; convert it with: openssl pkcs12 -in FILE -nodes")
	}
	if c.Entra || p.IsEntra() {
		audience = p.TokenEndpoint
		slices.Reverse(algs) // it documents PS256
	}
	alg := algs[0]
	if accepted := Common(algs, p.AssertionAlgs); len(accepted) > 0 {
		alg = accepted[0]
	}

	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(cmp.Or(key.Algorithm, alg)), Key: key}, opts)
	if err != nil {
		return "", fmt.Errorf("using private_key: %w", err)
	}
	now := time.Now()
	return jwt.Signed(signer).Claims(jwt.Claims{
		Issuer:    c.ID,
		Subject:   c.ID,
		Audience:  jwt.Audience{audience},
		ID:        rand.Text(),
		IssuedAt:  jwt.NewNumericDate(now),
		NotBefore: jwt.NewNumericDate(now),
		Expiry:    jwt.NewNumericDate(now.Add(assertionLifetime)),
	}).Serialize()
}

func parsePrivateKey(text string) (jose.JSONWebKey, error) {
	var (
		key jose.JSONWebKey
		err error
	)
	switch {
	case strings.HasPrefix(strings.TrimSpace(text), "{"):
		err = key.UnmarshalJSON([]byte(text))
	case strings.Contains(text, "RSA PRIVATE KEY"):
		key.Key, err = x509.ParsePKCS1PrivateKey(pemBlock(text, "RSA PRIVATE KEY"))
	case strings.Contains(text, "EC PRIVATE KEY"):
		key.Key, err = x509.ParseECPrivateKey(pemBlock(text, "EC PRIVATE KEY"))
	default:
		key.Key, err = x509.ParsePKCS8PrivateKey(pemBlock(text, "PRIVATE KEY"))
	}
	if err != nil {
		// The parser's own message may quote the key.
		return key, errors.New("private_key is neither an unencrypted PEM key nor a private JWK; decrypt it with: openssl pkey -in FILE")
	}
	return key, nil
}

// pemBlock returns the content of the first block of a kind, or nil.
func pemBlock(text, kind string) []byte {
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == kind {
			return block.Bytes
		}
	}
	return nil
}

func algorithmsFor(key any) []string {
	switch key := key.(type) {
	case *rsa.PrivateKey:
		return []string{"RS256", "PS256"}
	case *ecdsa.PrivateKey:
		return map[int][]string{256: {"ES256"}, 384: {"ES384"}, 521: {"ES512"}}[key.Params().BitSize]
	case ed25519.PrivateKey:
		return []string{"EdDSA"}
	}
	return nil
}
