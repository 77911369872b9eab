//go:build interop && linux

package interop

import (
	"encoding/json"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/tidwall/gjson"

	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

func TestServerEverythingIsTheSameThroughTheBridge(t *testing.T) {
	t.Parallel()
	// Fixed ports are free in a new namespace, and these are below the ephemeral range.
	for _, tt := range []struct{ transport, mode, port, path string }{
		{"http", "streamableHttp", "3001", "/mcp"},
		{"sse", "sse", "3002", "/sse"},
	} {
		t.Run(tt.transport, func(t *testing.T) {
			t.Parallel()
			server := npmProgram(t, "mcp-server-everything", tt.mode)
			server.Env = append(server.Env, "PORT="+tt.port)
			start(t, server).await(t, `on port (\d+)`)
			url := "http://127.0.0.1:" + tt.port + tt.path

			direct := output(t, node(t, "tour.js", tt.transport, url))
			tour := node(t, "tour.js", "stdio", rig.Binary(), "bridge", url)
			tour.Env = rig.NewUser(t).Env
			bridged := output(t, tour)

			var got, want any
			must(t, json.Unmarshal([]byte(bridged), &got))
			must(t, json.Unmarshal([]byte(direct), &want))
			if diff := cmp.Diff(want, got); diff != "" {
				t.Errorf("the tours differ (-direct +bridged):\n%s", diff)
			}

			// Two tours that failed alike would be equal too.
			for path, want := range map[string]string{
				"tools.tools.#.name":          "get-sum",
				"echo":                        "世界",
				"get-tiny-image":              "image/png",
				"get-roots-list":              "file:///second",
				"trigger-sampling-request":    "a sampled reply",
				"trigger-elicitation-request": "Ada Lovelace",
				"progress.#.params.progress":  "[1,2,3,4]",
				"templates":                   "uriTemplate",
				"missing resource":            "not found",
				"prompt with arguments":       "Zürich",
				"completion":                  "Engineering",
				"update":                      "demo://",
				"log.0":                       "Unsubscribe",
			} {
				rig.Contains(t, gjson.Get(bridged, path).Raw, want)
			}
		})
	}
}
