package config

import (
	"slices"
)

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
