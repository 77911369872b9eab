//go:build interop && linux

package interop

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// TestConformance runs every client scenario of the official suite, with a host
// of each era. A warning counts as a failure.
func TestConformance(t *testing.T) {
	t.Parallel()
	for _, run := range []struct {
		name      string
		args      []string
		scenarios int
	}{
		{"all", nil, 48},
		// Scenarios that fit both eras have a legacy server above, and a modern one here.
		{"server-" + modern, []string{"--spec-version", modern}, 33},
	} {
		for _, revision := range []string{legacy, modern} {
			t.Run(run.name+"/host-"+revision, func(t *testing.T) {
				t.Parallel()
				runSuite(t, revision, run.scenarios, run.args)
			})
		}
	}
}

// runSuite starts all scenarios in one process, as Node is slow to start. The
// client that the suite runs for each hands it over to this test, which plays
// them in turn.
func runSuite(t *testing.T, revision string, want int, args []string) {
	scenarios := make(chan scenario)
	desk := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s := scenario{over: make(chan struct{})}
		if err := json.NewDecoder(r.Body).Decode(&s); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		select {
		case scenarios <- s:
			<-s.over
		case <-r.Context().Done():
		}
	}))
	t.Cleanup(desk.Close)

	self, err := os.Executable()
	must(t, err)
	results := t.TempDir()
	cmd := npmProgram(t, "conformance", append([]string{
		"client", "--suite", "all", "--output-dir", results,
		"--timeout", fmt.Sprint((2 * rig.Patience).Milliseconds()),
		"--command", `"$SELF" ` + handOverCommand + " " + desk.URL,
	}, args...)...)
	cmd.Env = append(cmd.Env, "SELF="+self)
	suite := start(t, cmd)

	tally := map[string]int{}
	for played := 0; ; played++ {
		select {
		case s := <-scenarios:
			release := sync.OnceFunc(func() { close(s.over) })
			t.Run(s.Name, func(t *testing.T) {
				s.play(t, revision)
				release()
				judge(t, readChecks(t, results, s.Name), tally)
			})
			release()
		case <-suite.exited:
			t.Logf("%d scenarios; checks: %v", played, tally)
			if played != want {
				t.Errorf("got %d scenarios, want %d", played, want)
			}
			return
		}
	}
}

// handOverCommand is the argument with which this test binary is the suite's client.
const handOverCommand = "hand-over"

// handOver sends a scenario to the test, and waits until that has played it.
func handOver(desk, serverURL string) error {
	s := scenario{Name: os.Getenv("MCP_CONFORMANCE_SCENARIO"), URL: serverURL}
	if err := json.Unmarshal([]byte(cmp.Or(os.Getenv("MCP_CONFORMANCE_CONTEXT"), "{}")), &s.Context); err != nil {
		return err
	}
	body, err := json.Marshal(s)
	if err != nil {
		return err
	}
	resp, err := http.Post(desk, "application/json", bytes.NewReader(body))
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return errors.New(resp.Status)
	}
	return nil
}

// A check is one of the suite's findings.
type check struct {
	ID, Status, Description, ErrorMessage string
}

func readChecks(t *testing.T, results, name string) []check {
	var checks []check
	rig.Eventually(t, "the suite has written its checks", func() bool {
		paths, _ := filepath.Glob(filepath.Join(results, name+"-[0-9]*Z", "checks.json")) // the pattern is valid
		if len(paths) == 0 {
			return false
		}
		data, err := os.ReadFile(paths[0])
		return err == nil && json.Unmarshal(data, &checks) == nil
	})
	return checks
}

// judge wants a success among the checks, and no failure or warning.
func judge(t *testing.T, checks []check, tally map[string]int) {
	for _, c := range checks {
		tally[c.Status]++
		switch c.Status {
		case "SUCCESS", "INFO":
		case "SKIPPED":
			t.Logf("skipped %s: %s", c.ID, cmp.Or(c.ErrorMessage, c.Description))
		default:
			t.Errorf("%s %s: %s. %s", c.Status, c.ID, c.Description, c.ErrorMessage)
		}
	}
	if !slices.ContainsFunc(checks, func(c check) bool { return c.Status == "SUCCESS" }) {
		t.Error("got no successful check")
	}
	if t.Failed() {
		for _, c := range checks {
			t.Log(c.Status, c.Description)
		}
	}
}
