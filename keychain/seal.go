package keychain

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"errors"
)

const keySize = 32 // AES-256

// writeSealed writes a frame whose body is the secret under AES-256-GCM. The
// name is the associated data, so a file cannot stand in for another record's.
func writeSealed(path, name string, key []byte, it item) error {
	aead, err := newAEAD(key)
	if err != nil {
		return err
	}
	return writeFrame(path, name, it.Revision, aead.Seal(nil, nil, it.Secret, []byte(name)))
}

func readSealed(path, name string, key []byte) (item, error) {
	revision, body, err := readFrame(path, name, maxSecret)
	if err != nil {
		return item{}, err
	}
	aead, err := newAEAD(key)
	if err != nil {
		return item{}, &DamagedError{Name: name, Err: err}
	}
	secret, err := aead.Open(nil, nil, body, []byte(name))
	if err != nil {
		return item{}, &DamagedError{Name: name, Err: errors.New("its sealed file was altered, or has another key")}
	}
	return item{Revision: revision, Secret: secret}, nil
}

func newAEAD(key []byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // documented never to fail
	return b
}
