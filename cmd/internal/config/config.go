// Package config reads, checks and edits mcpobo's settings, whether they come
// from config.yaml, from flags, or from the command line of mcp-remote.
//
// [Load] reads the file, [BindFlags] collects the overrides, and
// [Config.Lookup] puts the two together into a checked [Target]. A mistake of
// the user's is an [*Error].
package config

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/mcpobo/mcpobo/cmd/internal/charset"
	"github.com/mcpobo/mcpobo/cmd/internal/spelling"
)

// version is the newest format of the file that this program reads.
const version = 1

// topLevelKeys returns the keys of the file's root.
func topLevelKeys() []string {
	return []string{"version", "identities", "servers", "clients", "trusted_issuers"}
}

// A Config is the contents of config.yaml. It is safe for concurrent use.
type Config struct {
	// Path is where the file is, or would be.
	Path string
	// TrustedIssuers, unless nil, lists the only providers that may be used.
	TrustedIssuers []string

	text     string
	encoding charset.Encoding
	root     *yaml.Node // nil for an empty file
	entries  []*entry   // in the file's order
	byName   map[string]*entry
}

// An entry is a server, identity or client that has not been decoded yet.
// Decoding on demand keeps a mistake in one from stopping the others.
type entry struct {
	member
	kind  Kind
	clash *entry // a later entry of the same name
}

// Load reads config.yaml in the home folder. A missing file is an empty one.
// Load fails only if the whole file is unusable: a mistake within an entry is
// reported when that entry is looked up or listed.
func Load(home string) (*Config, error) {
	path := filepath.Join(home, "config.yaml")
	data, err := readFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, errorAt(path, 0, "cannot read the file: %v", err)
	}
	return parse(path, data)
}

func parse(path string, data []byte) (*Config, error) {
	c := &Config{Path: path, byName: map[string]*entry{}}
	var err error
	if c.text, c.encoding, err = decodeText(data); err != nil {
		return nil, errorAt(path, 0, "cannot read the file: %v", err)
	}
	if c.root, err = parseDocument(path, c.text); err != nil {
		return nil, err
	}
	if c.root == nil {
		return c, nil
	}
	top, err := members(c.root, spelling.Fold)
	if err != nil {
		return nil, errorAt(path, c.root.Line, "the file %v", err)
	}
	// The version goes first, as a newer format may have keys that are unknown here.
	if i := slices.IndexFunc(top, func(m member) bool { return spelling.Fold(m.name) == "version" }); i >= 0 {
		if err := c.checkVersion(top[i]); err != nil {
			return nil, err
		}
	}
	for _, m := range top {
		if err := c.readTopLevel(m); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (c *Config) checkVersion(m member) error {
	switch n, err := parseWhole(strings.TrimSpace(m.value.Value)); {
	case isNull(m.value):
	case err != nil || n < 1:
		return errorAt(c.Path, m.key.Line, "version must be a whole number; write version: %d", version)
	case n > version:
		return errorAt(c.Path, m.key.Line, "the file has version %d, and this mcpobo reads up to version %d; upgrade mcpobo", n, version)
	}
	return nil
}

func (c *Config) readTopLevel(m member) error {
	if m.repeats != 0 {
		return errorAt(c.Path, m.key.Line, "%s repeats line %d; merge the two", describeKey(m), m.repeats)
	}
	switch spelling.Fold(m.name) {
	case "version", "$schema":
		return nil
	case "servers":
		return c.readSection(m, Server)
	case "identities":
		return c.readSection(m, Identity)
	case "clients":
		return c.readSection(m, Client)
	case "trustedissuers":
		return c.readTrustedIssuers(m)
	}
	// A key of the user's own is a place for settings that entries share by anchor.
	slip := spelling.Closest(m.name, topLevelKeys())
	if strings.HasPrefix(strings.ToLower(m.name), "x-") || m.value.Anchor != "" && slip == "" {
		return nil
	}
	return errorAt(c.Path, m.key.Line, "%s is unknown; %s", describeKey(m),
		suggest(slip, "indent it under an entry, or use "+either(topLevelKeys())))
}

func (c *Config) readTrustedIssuers(m member) (err error) {
	if isNull(m.value) {
		return nil
	}
	if c.TrustedIssuers, err = readList(m.value, splitList, checkNotEmpty); err != nil {
		return errorAt(c.Path, m.key.Line, "trusted_issuers %v", err)
	}
	for _, issuer := range c.TrustedIssuers {
		if _, err := parseURL(issuer); err != nil {
			return errorAt(c.Path, m.key.Line, "each of trusted_issuers %v", err)
		}
	}
	return nil
}

func (c *Config) readSection(section member, kind Kind) error {
	named, err := members(section.value, strings.TrimSpace)
	if err != nil {
		return errorAt(c.Path, section.key.Line, "%s %v", kind.section(), err)
	}
	for _, m := range named {
		e := &entry{member: m, kind: kind}
		id := m.name
		if kind == Client {
			id = "\x00" + id // issuers and names do not meet
		}
		if first := c.byName[id]; first != nil {
			first.clash = e
			continue
		}
		c.byName[id] = e
		c.entries = append(c.entries, e)
	}
	return nil
}
