package cli

import (
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/sensitive"
)

// displayName returns a target's name, or else its URL without secrets.
func (a *app) displayName(t *config.Target) string {
	if t.Name != "" {
		return t.Name
	}
	return a.nameOf(t.Settings.URL)
}

// nameOf is [displayURL] for a command's argument. Tokens and audit events go by
// this name, so it differs for URLs that differ only in a secret.
func (a *app) nameOf(arg string) string {
	if shown := displayURL(arg); shown == sensitive.Ellipsis {
		return shown
	}
	return sensitive.DistinctURL(arg, a.salt)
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
	urls []string
}

func (p *pathKeys) add(address string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.urls = append(p.urls, address)
}

// elide returns text with each key as [displayURL] shows it.
func (p *pathKeys) elide(text string) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, address := range p.urls {
		text = sensitive.ElideKeysOf(address, text)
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

// whole returns arg, or if that is a URL as mcpobo shows it, the one that it
// stands for. The config knows that, and a sign-in knows all but its query's secrets.
func (a *app) whole(arg string) (string, error) {
	if !config.IsURL(arg) || !sensitive.Elided(arg) {
		return arg, nil
	}
	var known []string
	if cfg, err := a.config(); err == nil {
		for _, entry := range cfg.List(config.Server) {
			known = append(known, entry.Settings.URL)
		}
	}
	for _, st := range a.signInsNamed(arg) {
		_, query, _ := strings.Cut(st.Name, "?")
		known = append(known, strings.TrimSuffix(st.URL+"?"+query, "?"))
	}
	known = slices.Compact(slices.DeleteFunc(known, func(address string) bool {
		return sensitive.Elided(address) || displayURL(address) != arg && a.nameOf(address) != arg
	}))
	if len(known) != 1 {
		return "", usagef("that URL has %s where mcpobo does not show a key; give the whole URL", sensitive.Ellipsis)
	}
	return known[0], nil
}

// signInsNamed describes the tokens that are stored under a name, as far as they can be listed.
func (a *app) signInsNamed(name string) []auth.Status {
	store, err := a.store()
	if err != nil {
		return nil
	}
	stored, _ := auth.Stored(store)
	return slices.DeleteFunc(stored, func(st auth.Status) bool { return st.Name != name })
}
