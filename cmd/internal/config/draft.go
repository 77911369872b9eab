package config

import (
	"fmt"
	"path/filepath"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
	"github.com/mcpobo/mcpobo/cmd/internal/spelling"
)

// A draft is a target on its way to being checked. It knows where each key was set.
type draft struct {
	Target
	identity *draft
	file     string
	line     int            // of the entry's name; zero if it is not in the file
	lines    map[string]int // by key; zero for a key that a flag set
}

func (d *draft) errorAt(line int, format string, args ...any) error {
	message := fmt.Sprintf(format, args...)
	if d.Name != "" {
		message = fmt.Sprintf("%s %s: %s", d.Kind, quote(d.Name), message)
	}
	if line == 0 {
		return &Error{Message: message}
	}
	return &Error{File: d.file, Line: line, Message: message}
}

// errorIn reports a mistake at the place where the named key was set, or at the entry if it was not.
func (d *draft) errorIn(name, format string, args ...any) error {
	line, ok := d.lines[name]
	if !ok {
		line = d.line
	}
	return d.errorAt(line, format, args...)
}

// spell names a key as the user would set it: in the file, or by flag.
func (d *draft) spell(name string) string {
	if line, ok := d.lines[name]; line == 0 && (ok || d.line == 0) {
		return "--" + kebab(name)
	}
	return name
}

// lacks reports that what needs the named key.
func (d *draft) lacks(what, name string) error {
	return d.errorAt(d.line, "%s needs %s (%s); add it", what, d.spell(name), findKey(name).help)
}

// decode reads an entry's keys. On an error the draft has those that could be read.
func (c *Config) decode(e *entry) (*draft, error) {
	d := &draft{Target: Target{Name: e.name, Kind: e.kind}, file: c.Path, line: e.key.Line, lines: map[string]int{}}
	if e.clash != nil {
		return d, d.errorAt(e.clash.key.Line, "the name is used on lines %d and %d; rename or remove one", e.key.Line, e.clash.key.Line)
	}
	pairs, err := members(e.value, func(name string) string {
		if k := findKey(name); k != nil {
			return k.name
		}
		return name
	})
	if err != nil {
		return d, d.errorAt(d.line, "the entry %v", err)
	}
	var first error
	for _, m := range pairs {
		if err := d.read(m); first == nil {
			first = err
		}
	}
	return d, first
}

// read sets the key that m names.
func (d *draft) read(m member) error {
	k := findKey(m.name)
	switch {
	case k == nil:
		var names []string
		for _, k := range keysOf(d.Kind) {
			names = append(names, k.name)
		}
		return d.errorAt(m.key.Line, "%s is unknown; %s", describeKey(m),
			suggest(spelling.Closest(m.name, names), "remove it, or check its indentation and the space after its colon"))
	case !k.belongsTo(d.Kind):
		return d.errorAt(m.key.Line, "%s", misplaced(k, k.name, d.Kind))
	case m.repeats != 0:
		return d.errorAt(m.key.Line, "%s is already set on line %d; keep one", k.name, m.repeats)
	}
	d.lines[k.name] = m.key.Line
	if err := k.read(&d.Settings, m.value, filepath.Dir(d.file)); err != nil {
		return d.errorAt(m.key.Line, "%s %v", k.name, err)
	}
	return nil
}

// misplaced says that an entry of this kind cannot have k, and which can.
func misplaced(k *key, spelled string, kind Kind) string {
	right := "a server"
	if !k.belongsTo(Server) {
		right = "an identity"
	}
	return fmt.Sprintf("%s does not apply to this %s; set it on %s", spelled, kind, right)
}

var plainWord = lazy.Regexp(`^[A-Za-z][a-z]*(?:[_ -]?[A-Za-z][a-z]+)*$`)

// describeKey names a key, unless it may be a secret that a missing space or quote turned into one.
func describeKey(m member) string {
	if len(m.name) > 40 || !plainWord().MatchString(m.name) || isNull(m.value) && m.value.Line == m.key.Line && m.key.Column > 1 {
		return "a key on this line"
	}
	return fmt.Sprintf("the key %q", m.name)
}

// apply puts the flags' values on top of the entry's.
func (d *draft) apply(over *overrides) error {
	if d.lines == nil {
		d.lines = map[string]int{}
	}
	for _, k := range over.keys {
		if !k.belongsTo(d.Kind) {
			return d.errorAt(0, "%s", misplaced(k, "--"+kebab(k.name), d.Kind))
		}
		d.lines[k.name] = 0
	}
	over.applyTo(&d.Settings)
	return nil
}
