package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/mcpobo/mcpobo/cmd/internal/spelling"
)

// A syntax is how one kind of value is spelled, in the file and in a flag.
// Its errors never repeat the value, which may be a secret in the wrong place.
type syntax struct {
	arg     string   // the value's name in a flag's help
	types   []string // the JSON types that it takes
	enum    [][]string
	repeats bool // its flag may be given several times
	adds    bool // its flag adds to the file's value instead of replacing it
	fetched bool // it is a URL that must be HTTPS
	expands bool // it is text in which a ${VAR} is replaced on lookup
	read    func(n *yaml.Node, dir string) (any, error)
	write   func(v any) any // nil if the value is written as it is
}

func syntaxOf(tag reflect.StructTag) syntax {
	if values := tag.Get("enum"); values != "" {
		return enum(values)
	}
	switch kind := tag.Get("kind"); kind {
	case "", "expanded":
		s := scalar("string", func(s string) (string, error) { return s, nil }, "number")
		s.expands = kind == "expanded"
		return s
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
		return writing(verbatim("secret", parseSecret, "number"), Secret.reference)
	case "pem":
		return writing(verbatim("file", parsePEMSecret), Secret.pemReference)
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
		return writing(table("name:value", readHeaders), headerReferences)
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

func writing[T, W any](s syntax, write func(T) W) syntax {
	s.write = func(v any) any { return write(v.(T)) }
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

// list is the syntax of a list, or of its items in one string that split takes apart.
func list(split func(string) []string, checks ...func([]string) error) syntax {
	return syntax{
		arg:     "list",
		types:   []string{"array", "string", "number"},
		repeats: true,
		read:    func(n *yaml.Node, _ string) (any, error) { return readList(n, split, checks...) },
	}
}

func readList(n *yaml.Node, split func(string) []string, checks ...func([]string) error) ([]string, error) {
	values := []string{}
	for _, item := range items(n) {
		text, err := scalarText(item)
		if err != nil {
			return nil, errors.New("must be a string or a list of strings; put quotes around one that holds a colon or starts with a symbol")
		}
		if text = strings.TrimSpace(text); text != "" {
			values = append(values, split(text)...)
		}
	}
	for _, check := range checks {
		if err := check(values); err != nil {
			return nil, err
		}
	}
	return values, nil
}

// table is the syntax of names with values.
func table[T any](arg string, read func(*yaml.Node, string) (T, error)) syntax {
	return syntax{
		arg:     arg,
		types:   []string{"object", "array"},
		repeats: true,
		adds:    true,
		read:    func(n *yaml.Node, dir string) (any, error) { return read(n, dir) },
	}
}

// eachPair visits the names and values in a mapping, or in a list whose items
// are mappings or strings that sep divides. In a list, a name may repeat.
func eachPair(n *yaml.Node, sep string, visit func(name, value string) error) error {
	for _, item := range items(n) {
		if item.Kind == yaml.ScalarNode {
			name, value, ok := strings.Cut(item.Value, sep)
			if name = strings.TrimSpace(name); !ok || name == "" {
				return fmt.Errorf("needs a name and a value, as in NAME%sVALUE", sep)
			}
			if err := visit(name, value); err != nil {
				return err
			}
			continue
		}
		pairs, err := members(item, strings.ToLower)
		if err != nil {
			return err
		}
		for _, p := range pairs {
			value, err := scalarText(p.value)
			switch {
			case p.repeats != 0:
				return fmt.Errorf("has the same name on lines %d and %d; keep one", p.repeats, p.key.Line)
			case err != nil || isNull(p.value):
				return fmt.Errorf("needs a single value on line %d; put quotes around it", p.key.Line)
			}
			if err := visit(p.name, value); err != nil {
				return err
			}
		}
	}
	return nil
}

func readParams(n *yaml.Node, _ string) (map[string]string, error) {
	params := map[string]string{}
	return params, eachPair(n, "=", func(name, value string) error {
		switch name {
		case "client_id", "redirect_uri", "response_type", "state", "code_challenge", "code_challenge_method":
			return fmt.Errorf("cannot set %s, which the sign-in sets itself", name)
		}
		params[name] = value
		return nil
	})
}

func readHeaders(n *yaml.Node, dir string) (map[string]Secret, error) {
	headers := map[string]Secret{}
	return headers, eachPair(n, ":", func(name, value string) error {
		name, err := parseHeaderName(name)
		if err != nil {
			return errors.New("has a name that is not valid for a header; write Name: value")
		}
		if hasControl(strings.TrimSpace(value)) {
			return fmt.Errorf("has a line break or control character in %s", name)
		}
		if headers[name], err = parseSecret(value, dir); err != nil {
			return fmt.Errorf("has a value for %s that %w", name, err)
		}
		return nil
	})
}

func headerReferences(headers map[string]Secret) map[string]string {
	refs := make(map[string]string, len(headers))
	for name, value := range headers {
		refs[name] = value.reference()
	}
	return refs
}

// readJSON reads a mapping, or a string that holds a JSON object.
func readJSON(n *yaml.Node, _ string) (any, error) {
	var (
		object map[string]any
		err    error
	)
	if n.Kind == yaml.ScalarNode {
		err = json.Unmarshal([]byte(n.Value), &object)
	} else {
		err = n.Decode(&object)
	}
	if err == nil && object != nil {
		if data, err := json.Marshal(object); err == nil {
			return data, nil
		}
	}
	return nil, errors.New("must be a JSON object with no repeated names")
}

// jsonAsValue returns the decoded object, or else the text, which readJSON will refuse.
func jsonAsValue(data json.RawMessage) any {
	var object map[string]any
	if json.Unmarshal(data, &object) != nil {
		return string(data)
	}
	return object
}

func formatDuration(d time.Duration) string {
	switch {
	case d == NoLimit:
		return "0"
	case d%time.Hour == 0:
		return fmt.Sprintf("%dh", d/time.Hour)
	case d%time.Minute == 0:
		return fmt.Sprintf("%dm", d/time.Minute)
	}
	return d.String()
}
