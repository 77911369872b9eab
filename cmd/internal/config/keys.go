package config

import (
	"errors"
	"reflect"
	"slices"
	"strings"
	"sync"

	"go.yaml.in/yaml/v3"

	"github.com/mcpobo/mcpobo/cmd/internal/spelling"
)

// A Kind tells servers, identities and pre-registered clients apart.
type Kind string

// The kinds of entry.
const (
	Server   Kind = "server"
	Identity Kind = "identity"
	Client   Kind = "client"
)

// section returns the top-level key that holds entries of this kind.
func (k Kind) section() string {
	if k == Identity {
		return "identities"
	}
	return string(k) + "s"
}

// A key is one field of [Settings], as its tags describe it.
type key struct {
	name    string
	aliases []string
	on      string
	modes   []string
	help    string
	syntax  syntax
	field   int
}

// keys returns every key, in the order of the fields.
var keys = sync.OnceValue(func() []*key {
	var all []*key
	for f := range reflect.TypeFor[Settings]().Fields() {
		names := strings.Fields(f.Tag.Get("key"))
		all = append(all, &key{
			name:    names[0],
			aliases: names[1:],
			on:      f.Tag.Get("on"),
			modes:   strings.Fields(f.Tag.Get("modes")),
			help:    f.Tag.Get("help"),
			syntax:  syntaxOf(f.Tag),
			field:   f.Index[0],
		})
	}
	return all
})

var keysByName = sync.OnceValue(func() map[string]*key {
	index := map[string]*key{}
	for _, k := range keys() {
		for _, name := range k.names() {
			index[spelling.Fold(name)] = k
		}
	}
	return index
})

// findKey returns the key with this name or alias in any spelling, or nil.
func findKey(name string) *key { return keysByName()[spelling.Fold(name)] }

// keysOf returns the keys that an entry of this kind may have.
func keysOf(kind Kind) []*key {
	return slices.DeleteFunc(slices.Clone(keys()), func(k *key) bool { return !k.belongsTo(kind) })
}

func kebab(name string) string { return strings.ReplaceAll(name, "_", "-") }

func (k *key) names() []string { return append([]string{k.name}, k.aliases...) }

func (k *key) belongsTo(kind Kind) bool { return strings.Contains(k.on, string(kind[:1])) }

func (k *key) reachesIdentity() bool { return strings.Contains(k.on, "+") }

func (k *key) usableIn(m Mode) bool {
	if len(k.modes) == 0 {
		return true
	}
	if excluded, ok := strings.CutPrefix(k.modes[0], "!"); ok {
		return m != Mode(excluded)
	}
	return slices.Contains(k.modes, string(m))
}

func (k *key) in(s *Settings) reflect.Value { return reflect.ValueOf(s).Elem().Field(k.field) }

func (k *key) isSet(s *Settings) bool { return !k.in(s).IsZero() }

// read sets the key in s from n. Relative paths start at dir.
// The error completes a sentence that begins with the key's name.
func (k *key) read(s *Settings, n *yaml.Node, dir string) error {
	field := k.in(s)
	n = follow(n)
	if err := checkUnquoted(n); err != nil {
		return err
	}
	for _, part := range flatten(n) {
		switch {
		case isCurlyQuoted(part):
			return errors.New("has curly quotes; type straight ones in their place")
		case !k.syntax.expands && !k.syntax.fetched && strings.Contains(part.Value, "${"): // parseURL has its own remedy
			return errors.New("cannot hold a ${VAR}; write the value out, as only client_id and secrets are expanded")
		}
	}
	if isNull(n) || n.Kind == yaml.ScalarNode && n.Value == "" && !k.syntax.repeats {
		field.SetZero()
		return nil
	}
	v, err := k.syntax.read(n, dir)
	if err != nil {
		return err
	}
	field.Set(reflect.ValueOf(v).Convert(field.Type()))
	return nil
}

// override puts the key's value in src on top of that in dst.
func (k *key) override(dst, src *Settings) {
	to, from := k.in(dst), k.in(src)
	switch {
	case !k.syntax.adds || to.IsZero():
		to.Set(from)
	case to.Kind() == reflect.Slice:
		to.Set(reflect.AppendSlice(to, from))
	default:
		for name, value := range from.Seq2() {
			to.SetMapIndex(name, value)
		}
	}
}

// written returns the key's value as the file holds it, secrets included.
func (k *key) written(s *Settings) any {
	v := k.in(s).Interface()
	if k.syntax.write != nil {
		return k.syntax.write(v)
	}
	return v
}

// node returns [key.written] as YAML that [key.read] takes back.
func (k *key) node(s *Settings) (*yaml.Node, error) {
	n := new(yaml.Node)
	if err := n.Encode(k.written(s)); err != nil {
		return nil, err
	}
	for _, part := range flatten(n) {
		if isCurlyQuoted(part) {
			part.Style = yaml.SingleQuotedStyle
		}
	}
	return n, nil
}
