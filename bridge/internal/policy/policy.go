// Package policy decides which tools a host may see and call.
package policy

import (
	"bytes"
	"fmt"
	"iter"
	"path"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// Tools is a pair of glob lists. A nil *Tools permits everything.
type Tools struct{ allow, ignore []string }

// New checks the globs. A tool is permitted if it matches one of allow, or that
// is empty, and matches none of ignore. Only ignore disregards letter case, so
// that either list errs towards blocking.
func New(allow, ignore []string) (*Tools, error) {
	if len(allow)+len(ignore) == 0 {
		return nil, nil
	}
	for _, glob := range slices.Concat(allow, ignore) {
		if _, err := path.Match(glob, ""); err != nil {
			return nil, fmt.Errorf(`tool pattern %q is malformed: close each [, or write \[ for a bracket`, glob)
		}
	}
	t := &Tools{allow: slices.Clone(allow)}
	for _, glob := range ignore {
		t.ignore = append(t.ignore, fold(glob))
	}
	return t, nil
}

// fold goes through upper case so that letters such as ſ meet their plain forms.
func fold(s string) string { return strings.ToLower(strings.ToUpper(s)) }

func matchAny(globs []string, name string) bool {
	// path.Match stops a star at a slash, which means nothing in a tool's name.
	flatten := func(s string) string { return strings.ReplaceAll(s, "/", "\x00") }
	return slices.ContainsFunc(globs, func(glob string) bool {
		ok, _ := path.Match(flatten(glob), flatten(name)) // New checked the syntax
		return ok
	})
}

// Permits reports whether the named tool may be seen and called.
func (t *Tools) Permits(name string) bool {
	return t == nil || (len(t.allow) == 0 || matchAny(t.allow, name)) && !matchAny(t.ignore, fold(name))
}

// Blocks reports whether any server could read message as a call of a tool that
// is not permitted, and names that tool. Servers differ on repeated keys and on
// letter case, so every reading has to pass.
func (t *Tools) Blocks(message []byte) (tool string, blocked bool) {
	if t == nil || !hasMethod(message, "tools/call") {
		return "", false
	}
	named := false
	for params := range readings(message, "params") {
		if !rawjson.IsObject(params) {
			return "", true // positional parameters could name any tool
		}
		for name := range readings(params, "name") {
			if tool = rawjson.Text(name); !rawjson.IsString(name) || !t.Permits(tool) {
				return tool, true
			}
			named = true
		}
	}
	return "", !named
}

// Hide returns the result of request without the tools that are not permitted,
// and whether there were any.
func (t *Tools) Hide(request, result []byte) (filtered []byte, changed bool) {
	if t == nil || !hasMethod(request, "tools/list") {
		return result, false
	}
	tools, changed := rawjson.Filter(rawjson.Get(result, "tools"), func(tool []byte) bool {
		return t.Permits(rawjson.Text(tool, "name"))
	})
	if !changed {
		return result, false
	}
	return rawjson.With(result, rawjson.F("tools", tools)), true
}

func hasMethod(message []byte, method string) bool {
	for value := range readings(message, "method") {
		if strings.EqualFold(rawjson.Text(value), method) {
			return true
		}
	}
	return false
}

// readings yields each value in object that some parser would take for key's.
func readings(object []byte, key string) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for k, value := range rawjson.Members(object) {
			if bytes.EqualFold(k, []byte(key)) && !yield(value) {
				return
			}
		}
	}
}
