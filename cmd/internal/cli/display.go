package cli

import (
	"net/url"
	"strings"
	"sync"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/sensitive"
)

// displayName returns a target's name, or else its URL without secrets.
func displayName(t *config.Target) string {
	if t.Name != "" {
		return t.Name
	}
	return displayURL(t.Settings.URL)
}

// displayURL returns a URL without its secrets, and a name as it is.
func displayURL(address string) string {
	if _, err := url.Parse(address); err != nil {
		return sensitive.Ellipsis // there is no telling where its password ends
	}
	return sensitive.URL(address)
}

// pathKeys holds the keys in the paths of the servers that are in use. Other
// packages and the servers themselves quote those paths. It is safe for concurrent use.
type pathKeys struct {
	mu   sync.Mutex
	keys []string
}

func (p *pathKeys) add(address string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.keys = append(p.keys, sensitive.PathKeys(address)...)
}

// elide returns text with each key as [displayURL] shows it.
func (p *pathKeys) elide(text string) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, key := range p.keys {
		text = strings.ReplaceAll(text, key, sensitive.Elide(key))
	}
	return text
}

func (p *pathKeys) elideEach(texts []string) []string {
	elided := make([]string, len(texts))
	for i, text := range texts {
		elided[i] = p.elide(text)
	}
	return elided
}

// checkWhole refuses a URL that was pasted as mcpobo shows it.
func checkWhole(arg string) error {
	if config.IsURL(arg) && sensitive.Elided(arg) {
		return usagef("that URL has %s where mcpobo does not show a key; give the whole URL", sensitive.Ellipsis)
	}
	return nil
}
