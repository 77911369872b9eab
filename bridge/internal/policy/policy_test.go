package policy

import "testing"

func TestPermits(t *testing.T) {
	tools, err := New([]string{"read*", "get_[a-c]?"}, []string{"*Secret*"})
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]bool{
		"read": true, "read/any/thing": true, "get_b1": true,
		"READ": false, "get_d1": false, "unread": false, "read_SECRET": false, "read/ſecret/s": false, "read\nsecret": false,
	} {
		if got := tools.Permits(name); got != want {
			t.Errorf("Permits(%q) = %v, want %v", name, got, want)
		}
	}
}

func TestEveryReadingOfACallMustPass(t *testing.T) {
	tools, err := New(nil, []string{"rm"})
	if err != nil {
		t.Fatal(err)
	}
	for message, want := range map[string]bool{
		`{"method":"tools/call","params":{"name":"ls","arguments":{"name":"rm"}}}`: false,
		`{"method":"prompts/get","params":{"name":"rm"}}`:                          false,
		`{"method":"tools/call","params":{"name":"RM"}}`:                           true,
		`{"m\u0065thod":"tools\/call","params":{"n\u0061me":"\u0072m"}}`:           true,
		`{"method":"tools/call","params":{"name":"rm","name":"ls"}}`:               true,
		`{"method":"tools/call","params":{"name":"ls","NAME":"rm"}}`:               true,
		`{"method":"tools/call","paramſ":{"name":"rm"},"params":{"name":"ls"}}`:    true,
		`{"method":"Tools/Call","method":"ping","params":{"name":"rm"}}`:           true,
		`{"result":{},"Method":"tools/call","Params":{"name":"rm"}}`:               true,
		`{"method":"tools/call","params":{"name":["rm"]}}`:                         true,
		`{"method":"tools/call","params":["rm"]}`:                                  true,
		`{"method":"tools/call"}`:                                                  true,
	} {
		if _, got := tools.Blocks([]byte(message)); got != want {
			t.Errorf("Blocks(%s) = %v, want %v", message, got, want)
		}
	}
}
