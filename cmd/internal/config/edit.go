package config

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"time"

	"github.com/gofrs/flock"

	"github.com/mcpobo/mcpobo/cmd/internal/atomicfile"
)

// lockTimeout bounds the wait for another process's edit, which takes milliseconds.
const lockTimeout = 30 * time.Second

// Add writes a new server or identity to the config file in home, which it
// creates if need be. The rest of the file stays as it was. Literal secrets are
// written as they are: see [Settings.MoveSecrets].
func Add(ctx context.Context, home string, kind Kind, name string, s Settings) error {
	return edit(ctx, home, name, func(c *Config) (string, error) {
		t, err := c.Preview(kind, name, s)
		if err != nil {
			return "", err
		}
		if s.Mode == "" {
			t.Settings.Mode = ""
		}
		return c.editor().add(kind.section(), name, &t.Settings)
	})
}

// Preview returns the target that [Add] would make, or the reason why it would refuse.
// A ${VAR} in a client ID is left as it is.
func (c *Config) Preview(kind Kind, name string, s Settings) (*Target, error) {
	if err := CheckName(name); err != nil {
		return nil, err
	}
	d := &draft{Target: Target{Name: name, Kind: kind}}
	if e := c.byName[name]; e != nil {
		return nil, errorAt(c.Path, e.key.Line, "the %s %q already exists; remove it first, or choose another name", e.kind, name)
	}
	for _, k := range keys() {
		if !k.isSet(&s) {
			continue
		}
		if !k.belongsTo(kind) {
			return nil, d.errorAt(0, "%s", misplaced(k, d.spell(k.name), kind))
		}
		n, err := k.node(&s)
		if err != nil {
			return nil, d.errorAt(0, "%s cannot be written as YAML", k.name)
		}
		if err := k.read(&d.Settings, n, filepath.Dir(c.Path)); err != nil {
			return nil, d.errorAt(0, "%s %v", k.name, err)
		}
	}
	if err := c.complete(d, &overrides{}); err != nil {
		return nil, err
	}
	return &d.Target, nil
}

// Remove deletes a server or identity, even a broken one, from the config file
// in home, and returns those of its settings that could be read. It refuses to
// remove an identity that a server uses. Comments outside the entry stay.
func Remove(ctx context.Context, home string, kind Kind, name string) (Settings, error) {
	var removed Settings
	err := edit(ctx, home, name, func(c *Config) (string, error) {
		e := c.byName[name]
		if e == nil {
			return "", c.notFound(name, kind)
		}
		d, err := c.decode(e)
		switch {
		case e.clash != nil:
			return "", err
		case e.kind == Identity && kind != Identity:
			return "", errorf("%q is an identity; run mcpobo identity remove %s", name, name)
		case e.kind != kind:
			return "", errorf("%q is a server; run mcpobo remove %s", name, name)
		}
		for _, other := range c.entries {
			if user, _ := c.decode(other); kind == Identity && user.Settings.Identity == name {
				return "", user.errorIn("identity", "it uses the identity %q; remove this server first, or give it another identity", name)
			}
		}
		removed = d.Settings
		return c.editor().remove(kind.section(), e)
	})
	return removed, err
}

// edit replaces the file with what change returns, provided that this adds or
// removes the named entry and leaves the meaning of all else alone.
func edit(ctx context.Context, home, name string, change func(*Config) (string, error)) error {
	if err := os.MkdirAll(home, 0o700); err != nil {
		return fmt.Errorf("creating the home folder: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, lockTimeout)
	defer cancel()
	lock := flock.New(filepath.Join(home, "config.lock"))
	if _, err := lock.TryLockContext(ctx, 10*time.Millisecond); err != nil {
		return fmt.Errorf("locking the config file against other edits: %w", err)
	}
	defer lock.Close()

	before, err := Load(home)
	if err != nil {
		return err
	}
	text, err := change(before)
	if err != nil {
		return err
	}
	data := before.encoding.Encode(text)
	if len(data) > maxSize {
		return errorAt(before.Path, 0, "the file would be larger than the limit of 1 MiB; remove some entries")
	}
	if after, err := parse(before.Path, data); err != nil || !differsOnlyIn(name, before, after) {
		return errorAt(before.Path, 0, "cannot edit %q without changing other entries, which may share its settings by anchor; edit the file by hand", name)
	}
	path, err := atomicfile.FollowLinks(before.Path)
	if err == nil {
		err = atomicfile.Write(path, data, atomicfile.Options{})
	}
	if err != nil {
		return fmt.Errorf("writing the config file: %w", err)
	}
	return nil
}

func differsOnlyIn(name string, before, after *Config) bool {
	type meaning struct {
		target Target
		broken bool
	}
	others := func(c *Config) map[string]meaning {
		all := map[string]meaning{}
		for id, e := range c.byName {
			if d, err := c.decode(e); id != name {
				all[id] = meaning{d.Target, err != nil}
			}
		}
		return all
	}
	added := after.byName[name]
	if added != nil {
		if _, err := after.resolve(added); err != nil {
			return false
		}
	}
	return (added == nil) != (before.byName[name] == nil) &&
		slices.Equal(before.TrustedIssuers, after.TrustedIssuers) &&
		reflect.DeepEqual(others(before), others(after))
}

// An editor returns the text of a file with one entry more or less.
type editor interface {
	add(section, name string, s *Settings) (string, error)
	remove(section string, e *entry) (string, error)
}

func (c *Config) editor() editor {
	if root, ok := parseJSON(c.text); ok {
		return jsonEditor{root: root, eol: newline(c.text)}
	}
	return yamlEditor{root: c.root, lines: splitLines(c.text), eol: newline(c.text)}
}
