package keychain

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

// P4: hosts strip the environment.
func TestBusCandidates(t *testing.T) {
	standard := fmt.Sprintf("unix:path=/run/user/%d/bus", os.Getuid())
	for _, tt := range []struct {
		variable, runtimeDir, remembered string
		want                             []string
	}{
		{"", "", "", []string{standard}},
		{"", "", "unix:abstract=old", []string{"unix:abstract=old", standard}},
		{"unix:abstract=new", "/a b", "unix:abstract=old", []string{"unix:abstract=new", "unix:abstract=old", "unix:path=/a%20b/bus", standard}},
		{standard, "", standard, []string{standard}},
	} {
		t.Setenv(busVariable, tt.variable)
		t.Setenv("XDG_RUNTIME_DIR", tt.runtimeDir)
		if got := busCandidates(tt.remembered); !slices.Equal(got, tt.want) {
			t.Errorf("got %q, want %q", got, tt.want)
		}
	}
}

func TestDeadBusIsNoKeychainButASilentOneIsAnError(t *testing.T) {
	dir := t.TempDir()
	_, err := findBus([]string{"disabled:", "unix:path=" + filepath.Join(dir, "gone")}, time.Minute)
	wantIs(t, err, errNoService)

	socket := fmt.Sprint("keychain-test-", os.Getpid())
	silent, err := net.Listen("unix", "@"+socket)
	must(t, err)
	defer silent.Close()
	_, err = findBus([]string{"unix:abstract=" + socket}, 20*time.Millisecond)
	wantAs[error](t, err, "no answer")
	if errors.Is(err, errNoService) {
		t.Error("a silent bus counts as no keychain")
	}
}
