package config

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/mcpobo/mcpobo/cmd/internal/spelling"
)

// A syntax is how one kind of value is spelled, in the file and in a flag.
// Its errors never repeat the value, which may be a secret in the wrong place.
type syntax struct {
	arg     string     // the value's name in a flag's help
	types   []string   // the JSON types that it takes
	enum    [][]string // its choices, each followed by its aliases
	repeats bool       // its flag may be given several times
	adds    bool       // its flag adds to the file's value instead of replacing it
	fetched bool       // it is a URL that must be HTTPS
	expands bool       // a ${VAR} in it is replaced
	read    func(n *yaml.Node, dir string) (any, error)
	write   func(v any) any // nil if the value is written as it is
}

// syntaxOf returns the syntax that the tags of a field of [Settings] ask for.
func syntaxOf(tag reflect.StructTag) syntax {
	if values := tag.Get("enum"); values != "" {
		return enum(values)
	}
	switch kind := tag.Get("kind"); kind {
	case "":
		return scalar("string", func(s string) (string, error) { return s, nil }, "number")
	case "expanded":
		return expanding(syntaxOf(""))
	case "url":
		s := scalar("url", parseURL)
		s.fetched = true
		return s
	case "resource":
		return scalar("uri", parseResource)
	case "proxy":
		return scalar("url", parseProxy)
	case "host":
		return scalar("host", parseHost)
	case "urlpath":
		return scalar("path", parseURLPath)
	case "headername":
		return scalar("name", parseHeaderName)
	case "format":
		return scalar("format", parseTokenFormat)
	case "tokentype":
		return scalar("type", parseTokenType)
	case "bool":
		s := scalar("bool", parseBool)
		s.types = []string{"boolean"}
		return s
	case "port":
		return scalar("port", between(0, 65535), "integer")
	case "count":
		return scalar("number", between(1, 100), "integer")
	case "size":
		return scalar("bytes", parseSize, "integer")
	case "duration":
		return writing(scalar("duration", parseDuration, "number"), formatDuration)
	case "limit":
		return writing(scalar("duration", parseLimit, "number"), formatDuration)
	case "delimiter":
		return verbatim("string", func(s, _ string) (string, error) { return s, nil })
	case "path":
		return verbatim("file", func(s, dir string) (string, error) { return absolute(strings.TrimSpace(s), dir) })
	case "secret":
		return expanding(writing(verbatim("secret", parseSecret, "number"), Secret.reference))
	case "pem":
		return expanding(writing(verbatim("file", parsePEMSecret), Secret.pemReference))
	case "list":
		return list(func(s string) []string { return []string{s} })
	case "words":
		return list(splitList)
	case "allowwords":
		return list(splitList, checkNotEmpty)
	case "allowglobs":
		return list(splitList, checkNotEmpty, checkGlobs)
	case "denyglobs":
		s := list(splitList, checkGlobs)
		s.adds = true
		return s
	case "params":
		return table("name=value", readParams)
	case "headers":
		return expanding(writing(table("name:value", readHeaders), headerReferences))
	case "json":
		return writing(syntax{arg: "json", types: []string{"object", "string"}, read: readJSON}, jsonAsValue)
	default:
		panic("config: a Settings field has the unknown kind " + kind)
	}
}

// verbatim is the syntax of a single value, which parse gets exactly as it was typed.
func verbatim[T any](arg string, parse func(text, dir string) (T, error), otherTypes ...string) syntax {
	return syntax{
		arg:   arg,
		types: append([]string{"string"}, otherTypes...),
		read: func(n *yaml.Node, dir string) (any, error) {
			text, err := scalarText(n)
			if err != nil {
				return nil, err
			}
			return parse(text, dir)
		},
	}
}

// scalar is the syntax of a single value on one line, with any spaces around it.
func scalar[T any](arg string, parse func(string) (T, error), otherTypes ...string) syntax {
	return verbatim(arg, func(text, _ string) (T, error) {
		text = strings.TrimSpace(text)
		if hasControl(text) {
			var zero T
			return zero, errors.New("must be one line with no control characters")
		}
		return parse(text)
	}, otherTypes...)
}

// writing returns s with a way to turn its values into those of the file.
func writing[T, W any](s syntax, write func(T) W) syntax {
	s.write = func(v any) any { return write(v.(T)) }
	return s
}

// expanding returns s for a value that may hold a ${VAR}.
func expanding(s syntax) syntax {
	s.expands = true
	return s
}

// enum is the syntax of one of several words, each followed by its |aliases.
func enum(values string) syntax {
	var choices [][]string
	var names []string
	for value := range strings.FieldsSeq(values) {
		spellings := strings.Split(value, "|")
		choices = append(choices, spellings)
		names = append(names, spellings[0])
	}
	s := scalar("string", func(text string) (string, error) {
		for _, spellings := range choices {
			for _, word := range spellings {
				if spelling.Fold(word) == spelling.Fold(text) {
					return spellings[0], nil
				}
			}
		}
		return "", fmt.Errorf("must be %s", either(names))
	})
	s.enum = choices
	return s
}
