package charset

import "testing"

func TestDecodeAndEncode(t *testing.T) {
	for _, test := range []struct {
		data, want string
		exact      bool
	}{
		{"", "", true},
		{"a\xff", "a\xff", true},
		{"\xef\xbb\xbfaé", "aé", true},
		{"\xff\xfea\x00\x3d\xd8\x00\xde", "a😀", true},
		{"\xfe\xff\x00a\xd8\x3d\xde\x00", "a😀", true},
		{"a\x00\xe9\x00", "aé", true},
		{"\x00a\x00\xe9", "aé", true},
		{"a\x00\x3d\xd8", "a\ufffd", false},
		{"a\x00b", "a\ufffd", false},
	} {
		got, e, exact := Decode([]byte(test.data))
		if got != test.want || exact != test.exact {
			t.Errorf("Decode(%q): got %q, %t; want %q, %t", test.data, got, exact, test.want, test.exact)
		}
		if again := string(e.Encode(got)); exact && again != test.data {
			t.Errorf("Encode(%q): got %q, want %q", got, again, test.data)
		}
	}
}
