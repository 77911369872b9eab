package rawjson

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestWith(t *testing.T) {
	for _, c := range []struct{ object, want string }{
		{`{"a":1, "b":2.50,"\u0061":[3]}`, `{"b":2.50,"a":9}`},
		{`{"gone":{"a":"}"}}`, `{"a":9}`},
		{`null`, `{"a":9}`},
		{``, `{"a":9}`},
	} {
		if got := With([]byte(c.object), F("a", []byte("9")), F("gone", nil)); string(got) != c.want {
			t.Errorf("With(%s) = %s, want %s", c.object, got, c.want)
		}
	}
}

func TestWithAllocatesLittleBeyondItsResult(t *testing.T) {
	large := String(strings.Repeat("x", 1<<20))
	params := Object(F("text", large), F("gone", []byte("1")))
	got := With(Object(F("id", []byte("1")), F("params", params)), Edited("params", params, F("gone", nil), F("new", []byte("2"))))
	if want := `{"id":1,"params":{"text":` + string(large) + `,"new":2}}`; string(got) != want {
		t.Errorf("got %.60s...%s", got, got[len(got)-20:])
	}
	if spare := cap(got) - len(got); spare > 100 {
		t.Errorf("got %d spare bytes, want no room for what was replaced", spare)
	}
}

func TestOutline(t *testing.T) {
	long := strings.Repeat(`\"`, 5000)
	for text, want := range map[string]string{
		`{"params": {"id":1,"s":"}\\"}, "id": "a\"b"}`: `{"params":{},"id":"a\"b"}`,
		`{"result":"` + long + `","id":2}`:             `{"result":null,"id":2}`,
		`[{"p":["` + long + `"],"id":1},{"id":2}]`:     `[{"p":[],"id":1},{"id":2}]`,
	} {
		var o Outline
		for _, c := range []byte(text) {
			o.Add([]byte{c})
		}
		if got := string(o.Bytes()); got != want {
			t.Errorf("outline = %s, want %s", got, want)
		}
	}
}

// FuzzAgreesWithEncodingJSON checks valid text against the standard library, and that no text panics.
func FuzzAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{`{"a":1,"a":"\\","b\"":[{"c":"]"},-1e3] , "":null}`, ` [1 , "x",[[]],{}]`, `{"a`, `{"a":}`, `"\`, `[}`, `{"\ud800":1}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		edited, depth := With(text, F("k", String(string(text)))), Depth(text)
		var elements [][]byte
		for e := range Elements(text) {
			elements = append(elements, e)
		}
		var outline Outline
		outline.Add(text)
		if !json.Valid(text) || !utf8.Valid(text) {
			return
		}
		if !json.Valid(edited) || Text(edited, "k") != string(text) || depth > len(text)/2 {
			t.Fatalf("edited = %s, depth = %d", edited, depth)
		}
		k := F("k", []byte("1"))
		if got, want := Object(Edited("p", text, k), Edited("q", text)), Object(F("p", With(text, k)), F("q", With(text))); !bytes.Equal(got, want) {
			t.Fatalf("Edited gave %s, want %s", got, want)
		}
		if Deeper(text, depth) || !Deeper(text, depth-1) {
			t.Fatalf("Deeper disagrees with depth %d", depth)
		}
		var object map[string]json.RawMessage
		if json.Unmarshal(text, &object) == nil {
			for key, want := range object {
				if got := Get(text, key); !bytes.Equal(got, want) {
					t.Fatalf("Get(%q) = %s, want %s", key, got, want)
				}
			}
		}
		var array []json.RawMessage
		if json.Unmarshal(text, &array) == nil && len(array) != len(elements) {
			t.Fatalf("found %d elements, want %d", len(elements), len(array))
		}
		if len(text) < maxOutlineString && !json.Valid(outline.Bytes()) {
			t.Fatalf("outline = %s", outline.Bytes())
		}
	})
}
