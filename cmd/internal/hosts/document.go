package hosts

import (
	"reflect"
	"slices"
)

// A document is the parsed text of a file. It never changes: an edit returns
// new text, which differs only at the key that was edited.
type document interface {
	source() string
	// tree decodes the text afresh. A table is a map[string]any, a list is
	// an []any, and a key given twice holds a duplicate.
	tree() map[string]any
	// offset returns where the key is written, or 0 if that is unknown.
	offset(path keyPath) int
	// set gives a key a value: a string, a []string or a table.
	set(path keyPath, value any) string
	remove(path keyPath) string
	// pieces returns the scalar values and the comments.
	pieces() []piece
}

// A keyPath leads from the top of a document to a value.
type keyPath []string

func (p keyPath) child(keys ...string) keyPath { return slices.Concat(p, keys) }

// within reports whether p is outer or lies below it.
func (p keyPath) within(outer keyPath) bool {
	return len(p) >= len(outer) && slices.Equal(p[:len(outer)], outer)
}

// A table is a value to be written, with its keys in order.
type table []field

type field struct {
	key   string
	value any
}

// nest wraps value in one table for each key of path.
func nest(path keyPath, value any) any {
	for _, key := range slices.Backward(path) {
		value = table{{key, value}}
	}
	return value
}

// duplicate stands in a tree for the values of a key that is given twice.
type duplicate struct{}

// A piece is a part of a document that can hold a secret.
type piece struct {
	span
	comment  bool
	path     keyPath // of the value, or of the list that holds it
	value    string
	previous string // the element before it in its list
}

// decoded returns what tree would hold for a value given to set.
func decoded(value any) any {
	switch value := value.(type) {
	case table:
		m := make(map[string]any)
		for _, f := range value {
			m[f.key] = decoded(f.value)
		}
		return m
	case []string:
		list := make([]any, len(value))
		for i, s := range value {
			list[i] = s
		}
		return list
	default:
		return value
	}
}

// valueAt returns the value at path, or nil.
func valueAt(tree map[string]any, path keyPath) any {
	var value any = tree
	for _, key := range path {
		m, _ := value.(map[string]any)
		value = m[key]
	}
	return value
}

// without deletes path from tree, and the tables above it that this empties.
func without(tree map[string]any, path keyPath) map[string]any {
	inner, _ := tree[path[0]].(map[string]any)
	if len(path) == 1 || len(without(inner, path[1:])) == 0 {
		delete(tree, path[0])
	}
	return tree
}

// differsOnlyAt reports whether after is before with value at path, a nil
// value meaning none.
func differsOnlyAt(before, after document, path keyPath, value any) bool {
	got := after.tree()
	return reflect.DeepEqual(valueAt(got, path), decoded(value)) &&
		reflect.DeepEqual(without(got, path), without(before.tree(), path))
}
