package keychain

import (
	"errors"
	"fmt"

	"github.com/zalando/go-keyring"
)

// service is the name under which the system's keychain shows our items.
const service = "mcpobo"

// A systemBackend is the operating system's keychain.
type systemBackend struct {
	store *Store
	bus   string // the address that the home remembers
}

func (b systemBackend) Get(item string) (value string, err error) {
	err = b.do(func() error {
		value, err = keyring.Get(service, item)
		return err
	})
	return value, err
}

func (b systemBackend) Set(item, value string) error {
	return b.do(func() error { return keyring.Set(service, item, value) })
}

func (b systemBackend) Delete(item string) error {
	return b.do(func() error { return keyring.Delete(service, item) })
}

func (b systemBackend) do(call func() error) error {
	s := b.store
	bus, err := s.system.connect(b.bus, s.opts.timeout)
	if err != nil {
		return err
	}
	err = guarded(call)
	if err != nil && !errors.Is(err, keyring.ErrNotFound) {
		s.system.forget()
		return err
	}
	if bus != b.bus {
		s.rememberBus(bus)
	}
	if err != nil {
		return ErrNotFound
	}
	return nil
}

// guarded turns a panic into an error. go-keyring dereferences a nil signal if
// the session bus goes away while an unlock prompt is open.
func guarded(call func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the call broke off: %v", cause)
		}
	}()
	return call()
}
