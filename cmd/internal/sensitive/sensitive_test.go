package sensitive

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

const key = "NjQ5YmM0ZDYtYWJjZC00ZWYw"

func TestName(t *testing.T) {
	for want, names := range map[bool][]string{
		true: {
			"Authorization", "X-Api-Key", "primaryApiKey", "Cookie", "X-Session", "X-GitHub-PAT", "GITHUB_PAT", "sig", "X-Amz-Signature",
			"DB_PWD", "apiSig", "urlsig", "passphrase", "client_secret", "--header", "--static-oauth-client-info",
		},
		false: {"", "X-Tenant", "PATH", "design", "assignee", "url", "--transport"},
	} {
		for _, name := range names {
			if got := Name(name); got != want {
				t.Errorf("%q: got %t, want %t", name, got, want)
			}
		}
	}
	if got, want := NameEnd("run --password x --token y"), len("run --password"); got != want {
		t.Errorf("got the end at %d, want %d", got, want)
	}
}

func TestValue(t *testing.T) {
	for want, values := range map[bool][]string{
		true: {
			"Bearer b", "basic b", key, "v1." + key, "q83vEjRWeJCrze8SNFZ4kA==", "qwertzuiopasdfghjklyxcvbnm",
			"3f2504e0-4f89-11d3-9a0c-0305e82c3301", "ABCD-1234-EFGH-5678-IJKL", "id=a1b2c3d4e5f6g7h8i9j0k",
		},
		false: {
			"", "acme", key[1:], "oauth-authorization-server", "DBUS_SESSION_BUS_ADDRESS=x", "Billing-production-eu-west-1-v2",
			"application/json, text/event-stream",
		},
	} {
		for _, value := range values {
			if got := Value(value); got != want {
				t.Errorf("%q: got %t, want %t", value, got, want)
			}
		}
	}
}

func TestRandomKeysAreRecognised(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	b := make([]byte, 18)
	for range 2000 {
		_, _ = random.Read(b) // it never fails
		for _, value := range []string{
			base64.RawURLEncoding.EncodeToString(b),
			fmt.Sprintf("%x", b[:12]),
			fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:16]),
		} {
			if !Value(value) {
				t.Errorf("%s is not taken for a key", value)
			}
		}
	}
}

func TestURL(t *testing.T) {
	elided := Elide(key)
	for address, want := range map[string]string{
		"https://a.test/mcp?tenant=acme&flag":                   "https://a.test/mcp?tenant=acme&flag",
		"https://a.test/.well-known/oauth-protected-resource":   "https://a.test/.well-known/oauth-protected-resource",
		"https://a.test:8443/@scope/mcp":                        "https://a.test:8443/@scope/mcp",
		"https://" + key + ".test/mcp":                          "https://" + key + ".test/mcp",
		"https://me:p@ss@a.test/mcp":                            "https://a.test/mcp",
		"https://a.test/s/" + key + "/sse":                      "https://a.test/s/" + elided + "/sse",
		"https://a.test/key=" + key:                             "https://a.test/key=" + elided,
		"https://a.test?api_key=k&id=" + key + "&" + key + "&a": "https://a.test?api_key=...&id=" + elided + "&" + elided + "&a",
		"https://a.test/apikey=a1b2c3d4e5f6g7h8i9/mcp":          "https://a.test/" + Elide("apikey=a1b2c3d4e5f6g7h8i9") + "/mcp",
		"https://a.test/v1." + key:                              "https://a.test/v1." + elided,
		"https://a.test/mcp?" + key:                             "https://a.test/mcp?" + elided,
		"a.test/s/" + key:                                       "a.test/s/" + elided,
		key:                                                     key,
	} {
		if got := URL(address); got != want || URL(got) != got {
			t.Errorf("%s: got %s and then %s, want %s", address, got, URL(got), want)
		}
		if got := Elided(want); got != strings.Contains(want, Ellipsis) {
			t.Errorf("%s: got %t from Elided", want, got)
		}
	}
	if Elide(key+"2") == elided {
		t.Errorf("got %s for two keys, want them told apart", elided)
	}
}

func TestOnlyASaltTellsShortSecretsApart(t *testing.T) {
	shown := func(secret, salt string) string {
		return DistinctURL("https://a.test/mcp?key="+secret, func() []byte { return []byte(salt) })
	}
	if got := shown("a", "s"); got == shown("b", "s") || got == shown("a", "t") || URL(got) != got || !Elided(got) {
		t.Errorf("got %s, want an elided URL that depends on the secret and the salt", got)
	}
	if got, want := shown("a", ""), "https://a.test/mcp?key=..."; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestElideKeysOf(t *testing.T) {
	const uuid = "3f2504e0-4f89-11d3-9a0c-0305e82c3301"
	spell := strings.NewReplacer("ID", uuid, "KEY", key, "id", Elide(uuid), "key", Elide(key)).Replace
	for text, want := range map[string]string{
		"no ID or KEY at https://a.test/ID/KEY/sse": "no id or key at https://a.test/id/key/sse",
		"moved to https://b.test/ID/KEY/mcp":        "moved to https://b.test/id/key/mcp",
		"moved to https://b.test/ID/KEY/sse":        "moved to https://b.test/id/key/sse",
		"moved to https://b.test/KEY":               "moved to https://b.test/key",
		"ID, https://b.test/ID/v2.0, api://ID/r ID": "id, https://b.test/ID/v2.0, api://ID/r id",
	} {
		if got := ElideKeysOf(spell("https://a.test/ID/KEY/mcp"), spell(text)); got != spell(want) {
			t.Errorf("got %s, want %s", got, spell(want))
		}
	}
}
