package cli

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/mcpobo/mcpobo/keychain"
)

// These bound the command that may have to say whose token is in use.
const (
	accountTimeout = 2 * time.Second
	glanceTimeout  = 200 * time.Millisecond // while a host's deadline is near
)

// A memory keeps what a server told the bridge, for the account in use alone.
type memory struct {
	link  *link
	owner atomic.Pointer[string] // the note of the first account seen
}

// note returns the name of the current account's note. It is not ok once the
// account has changed, for then the bridge knows things that are another's.
func (m *memory) note(timeout time.Duration) (name string, ok bool) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	name, known := m.link.source.AccountNote(ctx)
	if known {
		m.owner.CompareAndSwap(nil, &name)
	}
	owner := m.owner.Load()
	return name, owner == nil || *owner == name
}

func (m *memory) Foreign() bool {
	_, ok := m.note(glanceTimeout)
	return !ok
}

func (m *memory) Load() ([]byte, error) {
	name, ok := m.note(accountTimeout)
	if !ok {
		return nil, nil
	}
	data, err := m.link.store.ReadNote(name)
	if errors.Is(err, keychain.ErrNotFound) {
		return nil, nil
	}
	return data, err
}

func (m *memory) Save(data []byte) error {
	if name, ok := m.note(accountTimeout); ok {
		return m.link.store.WriteNote(name, data)
	}
	return nil
}
