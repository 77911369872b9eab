package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// TestMain lets the test binary play the browser, as the demo's own does.
func TestMain(m *testing.M) {
	if calledAsBrowser(os.Args[1:]) {
		main()
		return
	}
	m.Run()
}

func TestDemoRunsToTheEnd(t *testing.T) {
	usersHome := t.TempDir()
	t.Setenv("MCPOBO_HOME", usersHome)

	var out strings.Builder
	err := run(t.Context(), options{}, &out)
	t.Log("\n" + out.String())
	if err != nil {
		t.Fatal(err)
	}
	if strings.Contains(out.String(), "eyJ") {
		t.Error("the output shows a JWT")
	}
	if files, err := os.ReadDir(usersHome); err != nil || len(files) > 0 {
		t.Errorf("the user's own mcpobo home holds %v (error %v), want nothing", files, err)
	}
}

func TestMissingBinaryIsExplained(t *testing.T) {
	err := run(t.Context(), options{mcpobo: filepath.Join(t.TempDir(), "absent")}, t.Output())
	if err == nil || !strings.Contains(err.Error(), "--mcpobo") {
		t.Errorf("got error %v, want one that names --mcpobo", err)
	}
}
