// Package rawjson reads and edits JSON text without decoding it, so that
// numbers, key order and unknown fields survive.
//
// Values are slices of the input. Of two equal keys the last counts, as it does
// for nearly every MCP implementation. Nothing here recurses on the input, and
// text that is not JSON gives unspecified results but never a panic.
package rawjson

import (
	"bytes"
	"encoding/json"
	"iter"
	"slices"
)

// Members yields the unescaped keys and the values of an object, repeats
// included. It yields nothing for another kind of value.
func Members(object []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		for m := range members(object) {
			if !yield(m.key, object[m.value:m.end:m.end]) {
				return
			}
		}
	}
}

// A member locates a key and its value in an object.
type member struct {
	key               []byte
	start, value, end int
}

func members(b []byte) iter.Seq[member] {
	return func(yield func(member) bool) {
		for i := enter(b, '{'); i < len(b) && b[i] == '"'; {
			keyEnd := skipString(b, i)
			m := member{key: unquote(b[i:keyEnd]), start: i, value: skipSeparators(b, keyEnd)}
			m.end, _ = skipValue(b, m.value)
			if m.end == m.value || !yield(m) {
				return
			}
			i = skipSeparators(b, m.end)
		}
	}
}

// Elements yields the elements of an array, and nothing for another kind of value.
func Elements(array []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for i := enter(array, '['); i < len(array); {
			end, _ := skipValue(array, i)
			if end == i || !yield(array[i:end:end]) {
				return
			}
			i = skipSeparators(array, end)
		}
	}
}

// Get returns the value at a path of keys, or nil.
func Get(value []byte, path ...string) []byte {
	for _, name := range path {
		var found []byte
		for key, v := range Members(value) {
			if string(key) == name {
				found = v
			}
		}
		value = found
	}
	return value
}

// Text returns the string at a path of keys, or "" if there is none.
func Text(value []byte, path ...string) string {
	if value = Get(value, path...); IsString(value) {
		return string(unquote(value))
	}
	return ""
}

// True reports whether the value at a path of keys is true.
func True(value []byte, path ...string) bool { return string(Get(value, path...)) == "true" }

// IsString reports whether value is a string.
func IsString(value []byte) bool { return len(value) > 1 && value[0] == '"' }

// IsObject reports whether value is an object.
func IsObject(value []byte) bool { return len(value) > 1 && value[0] == '{' }

// IsArray reports whether value is an array.
func IsArray(value []byte) bool { return len(value) > 1 && value[0] == '[' }

// HasLineBreak reports whether text has a line feed or a carriage return.
func HasLineBreak(text []byte) bool {
	return bytes.IndexByte(text, '\n') >= 0 || bytes.IndexByte(text, '\r') >= 0
}

// Deeper reports whether arrays and objects nest more than limit levels deep in value.
func Deeper(value []byte, limit int) bool {
	// Counting is many times faster than reading, and mostly settles it.
	return bytes.Count(value, []byte("{"))+bytes.Count(value, []byte("[")) > limit && Depth(value) > limit
}

// Depth returns how deeply arrays and objects nest in value.
func Depth(value []byte) int {
	_, depth := skipValue(value, skipSeparators(value, 0))
	return depth
}

// A Field is a key and its value. A nil value stands for no member at all.
type Field struct {
	Key   string
	Value []byte
	edits []Field // to be made in Value as it is written
}

// F is shorthand for a Field.
func F(key string, value []byte) Field { return Field{Key: key, Value: value} }

// Edited is F(key, With(object, edits...)) without that copy of object, which may be large.
func Edited(key string, object []byte, edits ...Field) Field {
	if len(edits) == 0 {
		return F(key, With(object))
	}
	return Field{key, object, edits}
}

// Object builds an object.
func Object(fields ...Field) []byte { return With(nil, fields...) }

// With returns a copy of object in which fields replace the members with their
// keys. Anything but an object counts as an empty one.
func With(object []byte, fields ...Field) []byte {
	var few [8][]byte
	kept := keptMembers(few[:0], object, fields)
	size := room(fields)
	for _, m := range kept {
		size += len(m) + len(",")
	}
	return appendObject(make([]byte, 0, size), kept, fields)
}

// keptMembers appends the stretches of object whose members no field replaces.
func keptMembers(kept [][]byte, object []byte, fields []Field) [][]byte {
	start := -1 // of the stretch under way
	for m := range members(object) {
		switch {
		case slices.ContainsFunc(fields, func(f Field) bool { return f.Key == string(m.key) }):
			start = -1
		case start < 0:
			start, kept = m.start, append(kept, object[m.start:m.end])
		default:
			kept[len(kept)-1] = object[start:m.end]
		}
	}
	return kept
}

// room returns the most that an object of fields takes, if their keys need no escapes.
func room(fields []Field) int {
	size := len("{}")
	for _, f := range fields {
		if size += len(f.Key) + len(f.Value) + len(`"":,`); f.edits != nil {
			size += room(f.edits)
		}
	}
	return size
}

func appendObject(out []byte, kept [][]byte, fields []Field) []byte {
	out = append(out, '{')
	for _, m := range kept {
		out = append(append(out, m...), ',')
	}
	for _, f := range fields {
		switch {
		case f.edits != nil:
			out = append(appendString(out, f.Key), ':')
			out = append(appendObject(out, keptMembers(nil, f.Value, f.edits), f.edits), ',')
		case f.Value != nil:
			out = append(appendString(out, f.Key), ':')
			out = append(append(out, f.Value...), ',')
		}
	}
	return append(bytes.TrimSuffix(out, []byte(",")), '}')
}

// Array builds an array.
func Array(elements ...[]byte) []byte {
	return slices.Concat([]byte("["), bytes.Join(elements, []byte(",")), []byte("]"))
}

// Filter returns array without the elements that keep refuses, and whether there were any.
func Filter(array []byte, keep func(element []byte) bool) (filtered []byte, changed bool) {
	var kept [][]byte
	for e := range Elements(array) {
		if keep(e) {
			kept = append(kept, e)
		} else {
			changed = true
		}
	}
	if !changed {
		return array, false
	}
	return Array(kept...), true
}

// String builds a string.
func String(s string) []byte { return appendString(make([]byte, 0, len(s)+2), s) }

func appendString(out []byte, s string) []byte {
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' || c == '"' || c == '\\' {
			quoted, _ := json.Marshal(s) // a string always encodes
			return append(out, quoted...)
		}
	}
	return append(append(append(out, '"'), s...), '"')
}

func unquote(quoted []byte) []byte {
	if len(quoted) < 2 {
		return nil
	}
	if bytes.IndexByte(quoted, '\\') < 0 {
		return quoted[1 : len(quoted)-1]
	}
	var s string
	if json.Unmarshal(quoted, &s) != nil {
		return nil
	}
	return []byte(s)
}

// enter returns the offset of the first item inside b, or len(b) if b does not begin with bracket.
func enter(b []byte, bracket byte) int {
	if i := skipSeparators(b, 0); i < len(b) && b[i] == bracket {
		return skipSeparators(b, i+1)
	}
	return len(b)
}

func isSeparator(c byte) bool { return c <= ' ' || c == ',' || c == ':' }

func skipSeparators(b []byte, i int) int {
	for i < len(b) && isSeparator(b[i]) {
		i++
	}
	return i
}

// skipString returns the end of the string that opens at b[i].
// Large payloads are mostly strings, which IndexByte crosses at memory speed.
func skipString(b []byte, i int) int {
	for i++; ; {
		n := bytes.IndexByte(b[i:], '"')
		if n < 0 {
			return len(b)
		}
		i += n + 1
		escaped := false
		for j := i - 2; b[j] == '\\'; j-- {
			escaped = !escaped
		}
		if !escaped {
			return i
		}
	}
}

// skipValue returns the end of the value at b[i], and its depth.
func skipValue(b []byte, i int) (end, deepest int) {
	for depth := 0; i < len(b); {
		switch c := b[i]; {
		case c == '"':
			if i = skipString(b, i); depth == 0 {
				return i, deepest
			}
			continue
		case c == '{' || c == '[':
			depth++
			deepest = max(deepest, depth)
		case c == '}' || c == ']':
			if depth <= 1 {
				return i + depth, deepest
			}
			depth--
		case depth == 0 && isSeparator(c):
			return i, deepest
		}
		i++
	}
	return i, deepest
}
