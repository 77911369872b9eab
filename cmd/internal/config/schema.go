package config

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"
)

// Schema returns the JSON Schema of the config file, for editors. It has the
// usual spelling of each key and value; [Load] accepts others too.
func Schema() ([]byte, error) {
	section := func(kind Kind, description string) *jsonschema.Schema {
		return &jsonschema.Schema{
			Description:          description,
			Types:                []string{"object", "null"},
			AdditionalProperties: entrySchema(kind),
		}
	}
	root := &jsonschema.Schema{
		Schema:      "http://json-schema.org/draft-07/schema#",
		Title:       "mcpobo config.yaml",
		Type:        "object",
		Definitions: map[string]*jsonschema.Schema{},
		Properties: map[string]*jsonschema.Schema{
			"version":    {Description: "The version of this file's format.", Type: "integer", Enum: []any{version}},
			"identities": section(Identity, "Who you are, by name. Each is signed in once."),
			"servers":    section(Server, "The MCP servers, by name."),
			"clients":    section(Client, "A pre-registered client for each issuer."),
			"trusted_issuers": {
				Description: "The only providers that may be used.",
				Types:       []string{"array", "string"},
				Items:       &jsonschema.Schema{Type: "string"},
			},
		},
		PropertyOrder:        topLevelKeys(),
		PatternProperties:    map[string]*jsonschema.Schema{`^(x-|\$schema$)`: {}},
		AdditionalProperties: nothing(),
	}
	for _, k := range keys() {
		root.Definitions[k.name] = k.schema()
	}
	data, err := json.MarshalIndent(root, "", "  ")
	if err != nil {
		return nil, fmt.Errorf("encoding the schema: %w", err)
	}
	return append(data, '\n'), nil
}

// nothing returns the schema that no value matches.
func nothing() *jsonschema.Schema { return &jsonschema.Schema{Not: &jsonschema.Schema{}} }

func entrySchema(kind Kind) *jsonschema.Schema {
	entry := &jsonschema.Schema{Type: "object", Properties: map[string]*jsonschema.Schema{}, AdditionalProperties: nothing()}
	for _, k := range keysOf(kind) {
		for _, name := range k.names() {
			entry.Properties[name] = &jsonschema.Schema{Ref: "#/definitions/" + k.name}
			entry.PropertyOrder = append(entry.PropertyOrder, name)
		}
	}
	if kind == Server {
		entry.Required = []string{"url"}
	}
	return entry
}

func (k *key) schema() *jsonschema.Schema {
	s := &jsonschema.Schema{Description: strings.ToUpper(k.help[:1]) + k.help[1:] + "."}
	if types := k.syntax.types; len(types) == 1 {
		s.Type = types[0]
	} else {
		s.Types = types
	}
	for _, word := range slices.Concat(k.syntax.enum...) {
		s.Enum = append(s.Enum, word)
	}
	return s
}
