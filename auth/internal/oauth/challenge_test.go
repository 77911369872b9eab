package oauth

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

const prm = "https://mcp.example.com/.well-known/oauth-protected-resource"

var challenges = []struct {
	name   string
	values []string
	want   Challenge
}{
	{"nothing", nil, Challenge{}},
	{"a bare scheme", []string{"Bearer"}, Challenge{Bearer: true}},
	{"any case", []string{`bEARER Resource_Metadata="` + prm + `"`}, Challenge{Bearer: true, ResourceMetadata: prm}},
	{"no scheme", []string{`resource_metadata="` + prm + `"`}, Challenge{ResourceMetadata: prm}},
	{"an empty realm", []string{`Bearer realm="", scope="a b"`}, Challenge{Bearer: true, Scopes: []string{"a", "b"}}},
	{"missing commas", []string{`Bearer realm="x" error="invalid_token" scope="a"`}, Challenge{Bearer: true, Error: "invalid_token", Scopes: []string{"a"}}},
	{"semicolons and spaces", []string{`Bearer error = "e" ;	scope = "a,b,a"`}, Challenge{Bearer: true, Error: "e", Scopes: []string{"a", "b"}}},
	{"an unquoted URL", []string{"Bearer resource_metadata=" + prm + "?a=b, error=e"}, Challenge{Bearer: true, ResourceMetadata: prm + "?a=b", Error: "e"}},
	{"an unquoted sentence", []string{`Bearer error_description=token has expired, resource_metadata="` + prm + `"`},
		Challenge{Bearer: true, Description: "token", ResourceMetadata: prm}},
	{"quoted commas and quotes", []string{`Bearer error_description="no, \"scope=x\", DPoP", error="e"`},
		Challenge{Bearer: true, Description: `no, "scope=x", DPoP`, Error: "e"}},
	{"an unclosed quote", []string{`Bearer error="e`}, Challenge{Bearer: true, Error: "e"}},
	{"another scheme first", []string{`Basic realm="r", scope="theirs", Bearer scope="ours"`}, Challenge{Bearer: true, Scopes: []string{"ours"}}},
	{"another scheme last", []string{`Bearer realm="r", Digest error="theirs"`}, Challenge{Bearer: true}},
	{"a token68", []string{`Negotiate YWJj/+==, Bearer error="e"`}, Challenge{Bearer: true, Error: "e"}},
	{"several headers", []string{`Basic realm="r"`, `Bearer scope="a"`, `DPoP algs="ES256 PS256", error="use_dpop_nonce"`},
		Challenge{Bearer: true, DPoP: true, Scopes: []string{"a"}, Algs: []string{"ES256", "PS256"}, Error: "use_dpop_nonce"}},
	{"a repeated parameter", []string{`Bearer error="first", error="second"`}, Challenge{Bearer: true, Error: "first"}},
	{"a provider named directly", []string{`Bearer issuer="https://as.example.com", resource="https://mcp.example.com"`},
		Challenge{Bearer: true, Issuer: "https://as.example.com", Resource: "https://mcp.example.com"}},
	{"RFC 9470", []string{`Bearer error="insufficient_user_authentication", acr_values="mfa hwk", max_age=0`},
		Challenge{Bearer: true, Error: "insufficient_user_authentication", ACRValues: "mfa hwk", MaxAge: "0"}},
	{"claims in Base64", []string{`Bearer claims="eyJhIjoxfQ=="`}, Challenge{Bearer: true, Claims: `{"a":1}`}},
	{"claims in JSON", []string{`Bearer claims="{\"a\":1}"`}, Challenge{Bearer: true, Claims: `{"a":1}`}},
	{"claims that are no JSON", []string{`Bearer claims="bm8"`}, Challenge{Bearer: true}},
	{"a scope with an escape", []string{"Bearer scope=\"a \x1b[2Jb\""}, Challenge{Bearer: true, Scopes: []string{"a"}}},
}

func TestParseChallenge(t *testing.T) {
	for _, tt := range challenges {
		for _, header := range []string{"Www-Authenticate", "X-Amzn-Remapped-Www-Authenticate"} {
			if diff := cmp.Diff(ParseChallenge(http.Header{header: tt.values}), tt.want, cmpopts.EquateEmpty()); diff != "" {
				t.Errorf("%s in %s (-got +want):\n%s", tt.name, header, diff)
			}
		}
	}
}

func TestParseChallengeStopsAtItsLimit(t *testing.T) {
	c := ParseChallenge(http.Header{"Www-Authenticate": {`Bearer realm="` + strings.Repeat("x", maxChallenge) + `", error="e"`}})
	if !c.Bearer || c.Error != "" {
		t.Errorf("Bearer, Error = %v, %q; want true and nothing", c.Bearer, c.Error)
	}
}

func FuzzParseChallenge(f *testing.F) {
	for _, tt := range challenges {
		f.Add(strings.Join(tt.values, ", "))
	}
	f.Fuzz(func(t *testing.T, text string) {
		c := ParseChallenge(http.Header{"Www-Authenticate": {text}})
		if !isVisibleASCII(strings.Join(c.Scopes, "")) || c.Claims != "" && !json.Valid([]byte(c.Claims)) {
			t.Errorf("scopes %q, claims %q", c.Scopes, c.Claims)
		}
		if len(text) > maxChallenge/4 {
			return
		}
		// Whatever a quoted value holds, it stays that one value.
		quoted := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text)
		c = ParseChallenge(http.Header{"Www-Authenticate": {`Bearer error_description="` + quoted + `", error="e"`}})
		if diff := cmp.Diff(c, Challenge{Bearer: true, Description: text, Error: "e"}, cmpopts.EquateEmpty()); diff != "" {
			t.Errorf("(-got +want):\n%s", diff)
		}
	})
}
