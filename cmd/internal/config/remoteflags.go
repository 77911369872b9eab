package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// A remoteFlag is a flag of mcp-remote 0.15.1 that is not spelled like a key.
// All that it does is stand for keys.
type remoteFlag struct {
	name, arg, help string
	repeats         bool
	translate       func(value string) ([]assignment, error)
}

func remoteFlags() []remoteFlag {
	renames := func(key string) func(string) ([]assignment, error) {
		return func(value string) ([]assignment, error) { return []assignment{{key: key, value: value}}, nil }
	}
	sets := func(a ...assignment) func(string) ([]assignment, error) {
		return func(string) ([]assignment, error) { return a, nil }
	}
	return []remoteFlag{
		{"header", "name:value", "an extra header for the server; only ${VAR} is expanded", true, translateHeader},
		{"header-file", "file", "a file with one such header on each line", true, translateHeaderFile},
		{"authorize-param", "name=value", "same as --authorize-params", true, renames("authorize_params")},
		{"ignore-tool", "glob", "same as --ignore-tools", true, renames("ignore_tools")},
		{"host", "host", "same as --callback-host", false, renames("callback_host")},
		{"disable-resource-parameter", "bool", "same as --resource none", false, sets(assignment{key: "resource", value: None})},
		{"client-credentials", "bool", "same as --mode client_credentials", false, sets(assignment{key: "mode", value: string(ModeClientCredentials)})},
		{"keep-alive", "bool", "same as --ping-interval 30s", false, sets(assignment{key: "ping_interval", value: "30s"})},
		{"enable-proxy", "bool", "has no effect, as HTTPS_PROXY is used by default", false, sets()},
		{"static-oauth-client-info", "json", "a pre-registered client, as JSON or @file", false, translateClientInfo},
		{"static-oauth-client-metadata", "json", "scopes and registration fields, as JSON or @file", false, translateClientMetadata},
	}
}

func findRemoteFlag(name string) (remoteFlag, bool) {
	for _, r := range remoteFlags() {
		if r.name == name {
			return r, true
		}
	}
	return remoteFlag{}, false
}

// assignments returns what one use of the flag stands for.
func (r remoteFlag) assignments(value string) ([]assignment, error) {
	if r.arg == "bool" {
		if on, err := parseBool(value); !on {
			return nil, err
		}
	}
	assignments, err := r.translate(value)
	for i := range assignments {
		assignments[i].flag = r.name
	}
	return assignments, err
}

func translateHeader(line string) ([]assignment, error) {
	name, value, ok := strings.Cut(line, ":")
	if !ok {
		return nil, errors.New(`must be "Name: value"; if the host splits arguments at spaces, write Name:${VAR}`)
	}
	return []assignment{{key: "headers", value: name + ":literal:" + strings.TrimSpace(value), header: line}}, nil
}

// HeaderLikeReference returns the name of a header that --header or --header-file
// gives as text, although it reads as a file:, cmd: or keychain: reference.
func (f *Flags) HeaderLikeReference() (name string, found bool) {
	for name, value := range f.typedHeaders() {
		if secret, err := ParseSecret(value); err == nil && secret.Form() != FormLiteral && secret.Form() != FormEnv {
			return name, true
		}
	}
	return "", false
}

func translateHeaderFile(path string) ([]assignment, error) {
	text, err := readNamedFile(path)
	if err != nil {
		return nil, err
	}
	var all []assignment
	for i, line := range splitLines(text) {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		one, err := translateHeader(line)
		if err != nil {
			return nil, fmt.Errorf(`%s: line %d must be "Name: value", or a # comment`, path, i+1)
		}
		all = append(all, one...)
	}
	return all, nil
}

func readNamedFile(path string) (string, error) {
	abs, err := absolute(path, "")
	if err != nil {
		return "", err
	}
	text, err := readText(abs)
	if err != nil {
		return "", fmt.Errorf("cannot read %s: %w", abs, err)
	}
	return text, nil
}

var errNotObject = errors.New("must be a JSON object, or @ and the path of a file that holds one")

// jsonArgument returns the JSON itself, or the contents of the @file.
func jsonArgument(value string) (string, error) {
	if path, ok := strings.CutPrefix(value, "@"); ok {
		return readNamedFile(path)
	}
	return value, nil
}

// readObject returns a JSON object's members, each as it was written.
func readObject(text string) (map[string]json.RawMessage, error) {
	var object map[string]json.RawMessage
	if json.Unmarshal([]byte(text), &object) != nil || object == nil {
		return nil, errNotObject
	}
	return object, nil
}

// memberText returns a string's value or a number's digits.
func memberText(raw json.RawMessage) string {
	if v := gjson.ParseBytes(raw); v.Type != gjson.Number {
		return v.Str
	}
	return string(raw)
}

func translateClientInfo(value string) ([]assignment, error) {
	text, err := jsonArgument(value)
	if err != nil {
		return nil, err
	}
	protect := func(s string) string { return s }
	if !json.Valid([]byte(text)) {
		// A ${VAR} outside a string, or in place of the whole object, cannot wait to be expanded.
		if text, err = expand(text); err != nil {
			return nil, fmt.Errorf("cannot be read: %w", err)
		}
		protect = escapeVariables
	}
	info, err := readObject(text)
	if err != nil {
		return nil, err
	}
	if memberText(info["client_id"]) == "" {
		return nil, errors.New("has no client_id; add it")
	}
	return slices.DeleteFunc([]assignment{
		{key: "client_id", value: protect(memberText(info["client_id"]))},
		{key: "client_secret", value: "literal:" + protect(memberText(info["client_secret"]))},
		{key: "token_endpoint_auth_method", value: memberText(info["token_endpoint_auth_method"])},
	}, func(a assignment) bool { return a.value == "" }), nil
}

func translateClientMetadata(value string) ([]assignment, error) {
	text, err := jsonArgument(value)
	if err != nil {
		return nil, err
	}
	metadata, err := readObject(text)
	if err != nil {
		return nil, err
	}
	var all []assignment
	for _, field := range [][2]string{{"scope", "scopes"}, {"token_endpoint_auth_method", "token_endpoint_auth_method"}} {
		if text := memberText(metadata[field[0]]); text != "" {
			all = append(all, assignment{key: field[1], value: text})
			delete(metadata, field[0])
		}
	}
	if len(metadata) == 0 {
		return all, nil
	}
	rest, err := json.Marshal(metadata)
	return append(all, assignment{key: "client_metadata", value: string(rest)}), err
}
