package config

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/spelling"
)

// A Target is a server, identity or client whose settings have been checked.
// It shares no memory with the [Config] or with another Target.
type Target struct {
	// Name is the entry's name, or a client's issuer. It is empty for a URL that is not in the file.
	Name     string
	Kind     Kind
	Settings Settings
	// Identity is the identity that a server acts on behalf of, if any.
	Identity *Target
	// Variables lists the environment variables that the settings use, the identity's included.
	Variables []string
}

// String returns what a user types to name the target: its name or its URL.
func (t *Target) String() string { return cmp.Or(t.Name, t.Settings.URL) }

// An Entry is one item of a listing. If Err is set, Target holds only what could be read.
type Entry struct {
	Target
	Err error
}

// IsURL reports whether a command's argument is a URL rather than a name.
func IsURL(arg string) bool { return strings.Contains(arg, "://") }

// Lookup returns the server or identity that a name or URL stands for, with
// flags, which may be nil, applied on top. A URL needs no entry in the file,
// but if exactly one server has that URL, it means that server.
func (c *Config) Lookup(nameOrURL string, flags *Flags) (*Target, error) {
	d, err := c.find(strings.TrimSpace(nameOrURL))
	if err != nil {
		return nil, err
	}
	over, err := flags.overrides()
	if err != nil {
		return nil, err
	}
	if err := c.complete(d, over); err != nil {
		return nil, err
	}
	if err := d.expandClientIDs(); err != nil {
		return nil, err
	}
	return &d.Target, nil
}

// LookupServer is [Config.Lookup] for a command that cannot take an identity.
func (c *Config) LookupServer(nameOrURL string, flags *Flags) (*Target, error) {
	if e := c.byName[strings.TrimSpace(nameOrURL)]; e != nil && e.kind == Identity && e.clash == nil {
		return nil, errorf("%q is an identity; give the name or URL of a server", e.name)
	}
	return c.Lookup(nameOrURL, flags)
}

// Names returns the names of the entries of one kind, in the file's order.
func (c *Config) Names(kind Kind) []string {
	var names []string
	for _, e := range c.entries {
		if e.kind == kind {
			names = append(names, e.name)
		}
	}
	return names
}

// List returns the entries of one kind in the file's order, broken ones included.
func (c *Config) List(kind Kind) []Entry {
	var list []Entry
	for _, e := range c.entries {
		if e.kind != kind {
			continue
		}
		d, err := c.resolve(e)
		if err == nil {
			err = d.expandClientIDs()
		}
		list = append(list, Entry{Target: d.Target, Err: err})
	}
	return list
}

// resolve decodes and checks an entry as the file has it.
func (c *Config) resolve(e *entry) (*draft, error) {
	d, err := c.decode(e)
	if err != nil {
		return d, err
	}
	return d, c.complete(d, &overrides{})
}

func (c *Config) find(arg string) (*draft, error) {
	if e := c.byName[arg]; e != nil {
		return c.decode(e)
	}
	if !IsURL(arg) {
		return nil, c.notFound(arg, Server, Identity)
	}
	if _, err := parseURL(arg); err != nil {
		return nil, errorf("the server's address %v", err)
	}
	var matches []*entry
	for _, e := range c.entries {
		if e.kind != Server {
			continue
		}
		// A broken entry matches too: its policy must not be skipped silently.
		if d, _ := c.decode(e); normalURL(d.Settings.URL) == normalURL(arg) {
			matches = append(matches, e)
		}
	}
	if len(matches) == 1 {
		return c.decode(matches[0])
	}
	return &draft{Target: Target{Kind: Server, Settings: Settings{URL: arg}}}, nil
}

func (c *Config) notFound(name string, kinds ...Kind) error {
	var names, nouns []string
	for _, kind := range kinds {
		names, nouns = append(names, c.Names(kind)...), append(nouns, string(kind))
	}
	remedy := "run mcpobo status to list them, or mcpobo add to add a server"
	// What follows a slash may be the path or query of a URL, which can hold a key.
	if host, _, ok := strings.Cut(name, "/"); ok {
		name, remedy = host+"/...", "a URL must start with https://"
	}
	return errorf("no %s is named %s; %s", either(nouns), quote(name), suggest(spelling.Closest(name, names), remedy))
}

// complete applies the overrides, finds a server's identity and checks both.
func (c *Config) complete(d *draft, over *overrides) error {
	if err := d.apply(over); err != nil {
		return err
	}
	if d.Kind == Server {
		d.Settings.Mode = cmp.Or(d.Settings.Mode, ModeOAuth)
	}
	if err := c.check(d); err != nil {
		return err
	}
	d.Variables = d.Settings.variables()
	if !d.Settings.Mode.delegated() {
		return nil
	}
	name := d.Settings.Identity
	e := c.byName[name]
	if e == nil || e.kind != Identity && e.clash == nil {
		return d.errorIn("identity", "no identity is named %s; %s", quote(name),
			suggest(spelling.Closest(name, c.Names(Identity)), "add it with mcpobo identity add"))
	}
	identity, err := c.decode(e)
	if err != nil {
		return err
	}
	if err := c.complete(identity, over.forIdentity()); err != nil {
		return err
	}
	d.Identity, d.identity = &identity.Target, identity
	d.Variables = slices.Concat(d.Variables, identity.Variables)
	slices.Sort(d.Variables)
	d.Variables = slices.Compact(d.Variables)
	return d.checkDelegation()
}

// expandClientIDs replaces each ${VAR} in the client IDs. Secrets wait until they are needed.
func (d *draft) expandClientIDs() error {
	id, err := expand(d.Settings.ClientID)
	if err != nil {
		return d.errorIn("client_id", "client_id: %v", err)
	}
	d.Settings.ClientID = id
	if d.identity != nil {
		return d.identity.expandClientIDs()
	}
	return nil
}
