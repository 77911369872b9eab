package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"go.yaml.in/yaml/v3"
)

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

// headerReferences returns the headers as the file holds them.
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
