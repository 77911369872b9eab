package config

import (
	"errors"
	"fmt"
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
