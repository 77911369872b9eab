package cli

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"time"
)

const (
	saltName    = "url-salt" // of its note and its lock
	saltVersion = 1
	saltTimeout = 5 * time.Second
)

// A saltNote holds the home's salt for the short secrets in URLs. With it, two
// such URLs get different names, from which no reader can test a guess at either.
type saltNote struct {
	Version int    `json:"version"`
	Salt    string `json:"salt"`
}

// salt returns the home's salt, or nil if it has none. A name does without it,
// so no failure here may stop a command.
func (a *app) salt() []byte {
	store, err := a.store()
	if err != nil {
		return nil
	}
	var note saltNote
	if data, err := store.ReadNote(saltName); err != nil || json.Unmarshal(data, &note) != nil {
		return nil
	}
	return []byte(note.Salt)
}

// ensureSalt is [app.salt], but makes one for a home that has none.
func (a *app) ensureSalt() []byte {
	store, err := a.store()
	if salt := a.salt(); err != nil || salt != nil {
		return salt
	}
	ctx, cancel := context.WithTimeout(context.Background(), saltTimeout)
	defer cancel()
	lock, err := store.Lock(ctx, saltName)
	if err != nil {
		return nil
	}
	defer lock.Unlock()
	if a.salt() == nil { // a host starts its bridges together
		data, _ := json.Marshal(saltNote{saltVersion, rand.Text()}) // a number and a string
		_ = store.WriteNote(saltName, data)                         // reading it back tells
	}
	return a.salt()
}
