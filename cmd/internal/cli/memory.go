package cli

import (
	"context"
	"errors"
	"time"

	"github.com/mcpobo/mcpobo/keychain"
)

// accountTimeout bounds the command that may have to say whose token is in use.
const accountTimeout = 2 * time.Second

// A memory keeps what a server told the bridge, for the account in use alone.
type memory struct {
	link  *link
	owner string // the note of the first account seen; empty while there was none
}

// note returns the name of the current account's note. It is not ok once the
// account has changed, for then the bridge knows things that are another's.
func (m *memory) note() (name string, ok bool) {
	ctx, cancel := context.WithTimeout(context.Background(), accountTimeout)
	defer cancel()
	name, known := m.link.source.AccountNote(ctx)
	if known && m.owner == "" {
		m.owner = name
	}
	return name, m.owner == "" || m.owner == name
}

func (m *memory) Load() ([]byte, error) {
	name, ok := m.note()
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
	if name, ok := m.note(); ok {
		return m.link.store.WriteNote(name, data)
	}
	return nil
}
