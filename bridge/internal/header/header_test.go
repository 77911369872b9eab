package header

import (
	"net/http"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestHeaders(t *testing.T) {
	params, err := Params([]byte(`{"properties":{
		"s":{"type":"string","x-mcp-header":"S"},
		"x-mcp-header":{"type":"string","default":{"x-mcp-header":1}},
		"o":{"properties":{"n":{"type":["integer","null"],"x-mcp-header":"N"}}},
		"b":{"type":"boolean","\u0078-mcp-header":"B"}}}`))
	if err != nil {
		t.Fatal(err)
	}
	for arguments, want := range map[string]http.Header{
		`{"s":"a b","o":{"n":4.2e1},"b":false}`: {"Mcp-Param-S": {"a b"}, "Mcp-Param-N": {"42"}, "Mcp-Param-B": {"false"}},
		`{"s":"","o":{"n":-9007199254740991}}`:  {"Mcp-Param-S": {""}, "Mcp-Param-N": {"-9007199254740991"}},
		`{"s":" a","b":null}`:                   {"Mcp-Param-S": {"=?base64?IGE=?="}},
		`{"s":"é\r\n"}`:                         {"Mcp-Param-S": {"=?base64?w6kNCg==?="}},
		`{"s":"=?base64??="}`:                   {"Mcp-Param-S": {"=?base64?PT9iYXNlNjQ/Pz0=?="}},
	} {
		got := http.Header{}
		if err := SetParams(got, params, []byte(arguments)); err != nil || !cmp.Equal(got, want) {
			t.Errorf("%s gives %v, %v; want %v", arguments, got, err, want)
		}
	}
	if SetParams(http.Header{}, params, []byte(`{"o":{"n":9007199254740992}}`)) == nil {
		t.Error("an unsafe integer was accepted")
	}
}

func TestName(t *testing.T) {
	for method, want := range map[string]string{"tools/call": "n", "prompts/get": "n", "resources/read": "u", "tasks/get": "t", "tools/list": ""} {
		h := http.Header{}
		SetStandard(h, method, []byte(`{"name":"n","uri":"u","taskId":"t"}`))
		if h.Get("Mcp-Method") != method || h.Get("Mcp-Name") != want {
			t.Errorf("%s gives %v, want the name %q", method, h, want)
		}
	}
}

func TestInvalidAnnotations(t *testing.T) {
	const good = `{"type":"string","x-mcp-header":"A"}`
	for _, property := range []string{
		`{"type":"string","x-mcp-header":""}`,
		`{"type":"string","x-mcp-header":"a:b"}`,
		`{"type":"string","x-mcp-header":"é"}`,
		`{"type":"string","x-mcp-header":1}`,
		`{"type":"number","x-mcp-header":"A"}`,
		`{"type":["null"],"x-mcp-header":"A"}`,
		`{"x-mcp-header":"A"}`,
		good + `,"q":{"type":"string","x-mcp-header":"a"}`,
		`{"items":` + good + `}`,
		`{"anyOf":[{"properties":{"q":` + good + `}}]}`,
		`{"$defs":{"default":` + good + `}}`,
		strings.Repeat(`{"properties":{"p":`, 100) + good + strings.Repeat("}}", 100),
	} {
		if _, err := Params([]byte(`{"properties":{"p":` + property + `}}`)); err == nil {
			t.Errorf("accepted %.200s", property)
		}
	}
}
