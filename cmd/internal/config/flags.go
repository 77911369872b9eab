package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/pflag"
)

// Flags remembers the settings that a command line gives.
//
// Values are checked when they are used, not while the flags are parsed,
// because pflag would quote a bad one, secret or not, in its error.
type Flags struct {
	given    []argument
	defaults Settings // for keys that neither the file nor a flag sets
}

// An argument is one use of a flag.
type argument struct {
	flag, value string
	// translated is set for a flag of mcp-remote. It works once, as a file that the flag names may be a pipe.
	translated func() ([]assignment, error)
}

// BindFlags defines a flag in fs for each key of a server or of an identity.
// For a server it also defines the flags of mcp-remote, except --debug and --silent.
// A name that fs already has is left alone.
func BindFlags(fs *pflag.FlagSet, kind Kind) *Flags {
	f := &Flags{}
	define := func(name, arg, help string, hidden bool) {
		if fs.Lookup(name) != nil {
			return
		}
		flag := fs.VarPF(&flagValue{flags: f, name: name, arg: arg}, name, "", help)
		flag.Hidden = hidden
		if arg == "bool" {
			flag.NoOptDefVal = "true"
		}
	}
	if kind == Server {
		for _, r := range remoteFlags() {
			define(r.name, r.arg, r.help, false)
		}
	}
	for _, k := range keysOf(kind) {
		for i, name := range k.names() {
			define(kebab(name), k.syntax.arg, k.description(), i > 0)
		}
	}
	return f
}

// FlagError returns an error of pflag's without the rest of an unknown flag's
// argument, which may be a secret, as in "--header Authorization: Bearer ...".
func FlagError(err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	flag := "--" + unknown.GetSpecifiedName()
	if unknown.GetSpecifiedShortnames() != "" {
		flag = flag[1:]
	}
	if words := strings.Fields(flag); len(words) > 1 {
		return fmt.Errorf("%s and its value are one argument; make them two", quote(words[0]))
	}
	return fmt.Errorf("unknown flag %s; correct it or remove it", quote(flag))
}

// description returns the key's help, with its choices if it has any.
func (k *key) description() string {
	var choices []string
	for _, spellings := range k.syntax.enum {
		choices = append(choices, spellings[0])
	}
	if choices == nil {
		return k.help
	}
	return k.help + ": " + either(choices)
}

type flagValue struct {
	flags     *Flags
	name, arg string
}

func (v *flagValue) Set(value string) error {
	arg := argument{flag: v.name, value: value}
	if r, ok := findRemoteFlag(v.name); ok {
		arg.translated = sync.OnceValues(func() ([]assignment, error) { return r.assignments(value) })
	}
	v.flags.given = append(v.flags.given, arg)
	return nil
}

func (v *flagValue) String() string { return "" }
func (v *flagValue) Type() string   { return v.arg }

// Given reports whether any of the flags was given.
func (f *Flags) Given() bool { return f != nil && len(f.given) > 0 }

// Settings returns what the flags alone set, as [Add] takes it.
func (f *Flags) Settings() (Settings, error) {
	over, err := f.overrides()
	if err != nil {
		return Settings{}, err
	}
	var s Settings
	over.applyTo(&s)
	return s, nil
}

// overrides are the values of flags, ready to go on top of an entry.
type overrides struct {
	values   Settings
	keys     []*key // those of values that were given, even if as zero
	defaults Settings
}

// An assignment gives a key one value, or one more if the key takes several.
type assignment struct {
	key, value string
	flag       string // the flag that it came from
	header     string // the line that --header or --header-file gave, as typed
}

// overrides reads the flags as the file is read. Those of mcp-remote are first
// turned into keys, and yield to a flag that names the key itself.
func (f *Flags) overrides() (*overrides, error) {
	if f == nil {
		return &overrides{}, nil
	}
	var translated, direct []assignment
	for _, arg := range f.given {
		if arg.translated == nil {
			direct = append(direct, assignment{key: arg.flag, value: arg.value, flag: arg.flag})
			continue
		}
		assignments, err := arg.translated()
		if err != nil {
			return nil, errorf("--%s %v", arg.flag, err)
		}
		translated = append(translated, assignments...)
	}
	all := slices.Concat(translated, direct)
	// As in mcp-remote, this flag beats --resource wherever it stands.
	if i := slices.IndexFunc(all, func(a assignment) bool { return a.flag == "disable-resource-parameter" }); i >= 0 {
		all = append(all, all[i])
	}

	over := &overrides{defaults: f.defaults}
	for _, a := range all {
		k := findKey(a.key)
		var one Settings
		if err := k.read(&one, stringNode(a.value), ""); err != nil {
			if r, _ := findRemoteFlag(a.flag); r.arg != "json" {
				return nil, errorf("--%s %v", a.flag, err)
			}
			return nil, errorf("%s in --%s %v", a.key, a.flag, err)
		}
		over.add(k, &one)
	}
	return over, nil
}

// add takes k's value from one. The values of a flag that repeats add up.
func (o *overrides) add(k *key, one *Settings) {
	cumulative := *k
	cumulative.syntax.adds = k.syntax.repeats
	cumulative.override(&o.values, one)
	if !slices.Contains(o.keys, k) {
		o.keys = append(o.keys, k)
	}
}

// forIdentity returns the overrides of a server that also concern its identity:
// how to sign in, and how to reach the network.
func (o *overrides) forIdentity() *overrides {
	return &overrides{
		values:   o.values,
		keys:     slices.DeleteFunc(slices.Clone(o.keys), func(k *key) bool { return !k.reachesIdentity() }),
		defaults: Settings{CAFile: o.defaults.CAFile},
	}
}

func (o *overrides) applyTo(s *Settings) {
	for _, k := range keys() {
		if slices.Contains(o.keys, k) {
			k.override(s, &o.values)
		} else if !k.isSet(s) {
			k.override(s, &o.defaults)
		}
	}
}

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
