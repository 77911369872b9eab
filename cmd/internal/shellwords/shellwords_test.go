package shellwords

import (
	"slices"
	"testing"
	"unicode"
)

func TestSplitAndJoin(t *testing.T) {
	for _, test := range []struct {
		command string
		want    []string
		closed  bool
	}{
		{" \t", nil, true},
		{` a	b `, []string{"a", "b"}, true},
		{`"C:\My Tools\x.exe" '' "it's"`, []string{`C:\My Tools\x.exe`, "", "it's"}, true},
		{`--profile="Work 1"x`, []string{"--profile=Work 1x"}, true},
		{`/home/o'brien/x "a b"`, []string{"/home/o'brien/x", "a b"}, false},
	} {
		got, closed := SplitFunc(test.command, unicode.IsSpace)
		if !slices.Equal(got, test.want) || closed != test.closed {
			t.Errorf("%s: got %q, %t; want %q, %t", test.command, got, closed, test.want, test.closed)
		}
		if got := Split(Join(test.want)); !slices.Equal(got, test.want) {
			t.Errorf("joined and split: got %q, want %q", got, test.want)
		}
	}
}

func TestSplitKeepsAWideSpaceInItsWord(t *testing.T) {
	if got, want := Split("a\u3000b c"), []string{"a\u3000b", "c"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
