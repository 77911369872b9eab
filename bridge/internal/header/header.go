// Package header derives the HTTP headers in which revision 2026-07-28 mirrors
// parts of a request: Mcp-Method, Mcp-Name and Mcp-Param-*.
package header

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

const (
	annotation = "x-mcp-header"
	// maxSchemaDepth bounds the search for annotations, whose cost grows with depth.
	maxSchemaDepth = 64
	maxSafeInteger = 1<<53 - 1
)

// SetStandard sets Mcp-Method, and Mcp-Name for the methods that have one.
func SetStandard(h http.Header, method string, params []byte) {
	h["Mcp-Method"] = []string{Encode(method)}
	var key string
	switch {
	case method == "tools/call" || method == "prompts/get":
		key = "name"
	case method == "resources/read":
		key = "uri"
	case strings.HasPrefix(method, "tasks/"):
		key = "taskId"
	default:
		return
	}
	if name := rawjson.Get(params, key); rawjson.IsString(name) {
		h["Mcp-Name"] = []string{Encode(rawjson.Text(name))}
	}
}

// Encode wraps a value in Base64 unless a header carries it unchanged.
func Encode(value string) string {
	const prefix, suffix = "=?base64?", "?="
	if strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r > '~' }) ||
		strings.TrimSpace(value) != value ||
		strings.HasPrefix(value, prefix) && strings.HasSuffix(value, suffix) {
		return prefix + base64.StdEncoding.EncodeToString([]byte(value)) + suffix
	}
	return value
}

// A Param is an argument of a tool that is mirrored in a header.
type Param struct {
	name string
	path []string
}

// SetParams sets the header of each parameter that has a value in arguments.
// It fails for an integer that a header may not carry.
func SetParams(h http.Header, params []Param, arguments []byte) error {
	for _, p := range params {
		value := rawjson.Get(arguments, p.path...)
		text := string(value)
		switch {
		case rawjson.IsString(value):
			text = Encode(rawjson.Text(value))
		case text == "true" || text == "false":
		case value == nil || text == "null" || rawjson.IsObject(value) || rawjson.IsArray(value):
			continue
		default:
			n, err := strconv.ParseFloat(text, 64)
			if err != nil || math.Abs(n) > maxSafeInteger {
				return fmt.Errorf("argument %q travels in a header, so it must lie within ±(2^53-1)", strings.Join(p.path, "."))
			}
			text = strconv.FormatFloat(n, 'f', -1, 64)
		}
		h.Set("Mcp-Param-"+p.name, text)
	}
	return nil
}

// Params returns the annotated parameters in a tool's input schema.
// An error means that the tool must not be offered.
func Params(schema []byte) ([]Param, error) {
	if !bytes.Contains(schema, []byte(annotation)) && !bytes.Contains(schema, []byte(`\u00`)) {
		return nil, nil
	}
	w := walker{seen: map[string]bool{}}
	if err := w.schema(schema, nil, true, 0); err != nil {
		return nil, err
	}
	return w.params, nil
}

type walker struct {
	params []Param
	seen   map[string]bool
}

// schema visits a schema, or an array of them. Direct says that only
// "properties" keywords, whose keys are path, led here.
func (w *walker) schema(schema []byte, path []string, direct bool, depth int) error {
	if depth > maxSchemaDepth {
		if bytes.Contains(schema, []byte(annotation)) {
			return errors.New(annotation + " is nested too deeply")
		}
		return nil
	}
	var err error
	visit := func(child []byte, path []string, direct bool) {
		if err == nil {
			err = w.schema(child, path, direct, depth+1)
		}
	}
	for element := range rawjson.Elements(schema) {
		visit(element, nil, false)
	}
	for keyword, value := range rawjson.Members(schema) {
		switch string(keyword) {
		case annotation:
			if !direct || len(path) == 0 {
				return errors.New(annotation + " is not on a property reached through properties alone")
			}
			err = errors.Join(err, w.add(rawjson.Text(value), rawjson.Get(schema, "type"), path))
		case "properties":
			for name, child := range rawjson.Members(value) {
				visit(child, append(path[:len(path):len(path)], string(name)), direct)
			}
		case "$defs", "definitions", "patternProperties", "dependentSchemas", "dependencies":
			for _, child := range rawjson.Members(value) {
				visit(child, nil, false)
			}
		case "const", "default", "enum", "examples": // these hold data, not schemas
		default:
			visit(value, nil, false)
		}
	}
	return err
}

func (w *walker) add(name string, schemaType []byte, path []string) error {
	folded := strings.ToLower(name)
	switch {
	case !httpguts.ValidHeaderFieldName(name):
		return fmt.Errorf("%s %q is not an HTTP token", annotation, name)
	case w.seen[folded]:
		return fmt.Errorf("%s %q is used twice", annotation, name)
	case !primitive(schemaType):
		return fmt.Errorf("%s %q is not on a string, a boolean or an integer", annotation, name)
	}
	w.seen[folded] = true
	w.params = append(w.params, Param{name, path})
	return nil
}

// primitive reports whether a type keyword allows only values that a header carries, or null.
func primitive(schemaType []byte) bool {
	if !rawjson.IsArray(schemaType) {
		name := rawjson.Text(schemaType)
		return name == "string" || name == "boolean" || name == "integer"
	}
	found := false
	for t := range rawjson.Elements(schemaType) {
		if rawjson.Text(t) != "null" {
			if found = rawjson.IsString(t) && primitive(t); !found {
				return false
			}
		}
	}
	return found
}
