package spelling

import "testing"

func TestClosest(t *testing.T) {
	keys := []string{"url", "scopes", "client_id", "client_secret"}
	for typed, want := range map[string]string{
		"Client-ID": "client_id", "clientsecrte": "client_secret", "scope": "scopes", "uri": "url", "issuer": "", "": "",
	} {
		if got := Closest(typed, keys); got != want {
			t.Errorf("Closest(%q): got %q, want %q", typed, got, want)
		}
	}
}
