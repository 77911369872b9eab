//go:build interop && linux

package interop

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tidwall/gjson"
	"go.yaml.in/yaml/v3"

	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// A scenario is what the conformance suite tells a client.
type scenario struct {
	Name, URL string
	Context   struct {
		ClientID         string `json:"client_id"`
		ClientSecret     string `json:"client_secret"`
		PrivateKey       string `json:"private_key_pem"`
		Issuer           string `json:"issuer"`
		IDPClientID      string `json:"idp_client_id"`
		IDPIDToken       string `json:"idp_id_token"`
		IDPIssuer        string `json:"idp_issuer"`
		IDPTokenEndpoint string `json:"idp_token_endpoint"`
		WorkloadJWT      string `json:"valid_jwt"`
		ToolCalls        []struct {
			Name      string
			Arguments json.RawMessage
		}
	}

	over chan struct{} // closed to let the suite judge
}

// play runs a bridge to the scenario's server, and acts as its host and browser.
func (s scenario) play(t *testing.T, revision string) {
	u := rig.NewUser(t)
	config, err := json.Marshal(s.settings())
	must(t, err)
	u.WriteFile(filepath.Join(u.Home, "config.yaml"), string(config))

	h := startHost(t, u, revision, "bridge", "server")
	err = s.use(h)
	h.close()

	// The suite would also pass a client that hangs, or fails for another reason.
	switch want := s.refusal(); {
	case want == "" && err != nil:
		t.Errorf("got %v, want no error", err)
	case want != "" && (err == nil || !strings.Contains(err.Error(), want)):
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

// settings returns the config that a user with the scenario's credentials would write.
func (s scenario) settings() object {
	c := s.Context
	server := object{
		"url":           s.URL,
		"client_id":     c.ClientID,
		"client_secret": c.ClientSecret,
		"private_key":   c.PrivateKey,
		"issuer":        c.Issuer,
	}
	identities := object{}
	switch {
	case c.IDPIDToken != "":
		maps.Copy(server, object{"mode": "id_jag", "identity": "user"})
		identities["user"] = object{
			"token": c.IDPIDToken, "token_type": "id_token",
			"client_id": c.IDPClientID, "issuer": c.IDPIssuer, "token_endpoint": c.IDPTokenEndpoint,
		}
	case c.WorkloadJWT != "":
		maps.Copy(server, object{"mode": "jwt_bearer", "identity": "workload"})
		identities["workload"] = object{"token": c.WorkloadJWT, "token_type": "jwt"}
	case strings.HasPrefix(s.Name, "auth/client-credentials-"):
		server["mode"] = "client_credentials"
	case s.Name == "auth/basic-cimd":
		server["client_metadata_url"] = "https://conformance-test.local/client-metadata.json" // which the suite fixes
	}
	return object{"identities": identities, "servers": object{"server": server}}
}

// refusal returns part of the error with which the scenario must end, if any.
func (s scenario) refusal() string {
	return map[string]string{
		"auth/resource-mismatch":             "which is not its own address",
		"auth/scope-retry-limit":             "insufficient_scope",
		"auth/iss-supported-missing":         "does not name its issuer",
		"auth/iss-wrong-issuer":              "the redirect comes from",
		"auth/iss-unexpected":                "the redirect comes from",
		"auth/iss-normalized":                "the redirect comes from",
		"auth/metadata-issuer-mismatch":      "states the issuer",
		"sep-2640-client-verify-digest":      "wrong digest",
		"sep-2640-client-verify-size":        "wrong size",
		"sep-2640-client-verify-frontmatter": "wrong frontmatter",
	}[s.Name]
}

// use does what the scenario asks of a host: by default, to use all that is offered.
func (s scenario) use(h *host) error {
	capabilities, err := h.open()
	if err != nil {
		return err
	}
	if strings.HasPrefix(s.Name, "sep-2640-") {
		return useSkills(h, s.Name != "sep-2640-client-no-prefetch")
	}
	tools, err := h.tools()
	if err != nil {
		return err
	}
	switch {
	case s.Name == "json-schema-ref-no-deref": // its server only lists
	case s.Name == "json-schema-2020-12-preservation":
		err = h.call("json_schema_echo", object{"schema": json.RawMessage(tools[0].Get("inputSchema").Raw)})
	case s.Context.ToolCalls != nil:
		for _, call := range s.Context.ToolCalls {
			err = errors.Join(err, h.call(call.Name, call.Arguments))
		}
	default:
		for _, tool := range tools {
			err = errors.Join(err, h.call(tool.Get("name").Str, sampleArguments(tool.Get("inputSchema"))))
		}
	}
	if capabilities.Get("resources").Exists() {
		err = errors.Join(err, fetchEach(h, "resources", "read", "uri"))
	}
	if capabilities.Get("prompts").Exists() {
		err = errors.Join(err, fetchEach(h, "prompts", "get", "name"))
	}
	return err
}

// sampleArguments fills in a schema's required strings and numbers.
func sampleArguments(schema gjson.Result) object {
	arguments := object{}
	for _, name := range schema.Get("required").Array() {
		arguments[name.Str] = "text"
		if schema.Get("properties").Map()[name.Str].Get("type").Str == "number" {
			arguments[name.Str] = 2
		}
	}
	return arguments
}

// fetchEach lists resources or prompts, and fetches each by its key.
func fetchEach(h *host, kind, verb, key string) error {
	list, err := h.request(kind+"/list", nil)
	for _, item := range list.Get(kind).Array() {
		if _, err := h.request(kind+"/"+verb, object{key: item.Get(key).Str}); err != nil {
			return err
		}
	}
	return err
}

// useSkills lists skills and, if told to, loads them. SEP-2640 makes it the host's
// duty to verify each file; the bridge's is to pass the bytes on and fetch nothing.
func useSkills(h *host, load bool) error {
	list, err := h.request("skills/list", nil)
	if err != nil || !load {
		return err
	}
	for _, skill := range list.Get("skills").Array() {
		for _, file := range skill.Get("resources").Array() {
			read, err := h.request("resources/read", object{"uri": file.Get("uri").Str})
			if err != nil {
				return err
			}
			if err := verifySkillFile(skill, file, read.Get("contents.0.text").Str); err != nil {
				return err
			}
		}
	}
	return nil
}

func verifySkillFile(skill, file gjson.Result, text string) error {
	if int64(len(text)) != file.Get("size").Int() {
		return errors.New("wrong size")
	}
	if fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(text))) != file.Get("digest").Str {
		return errors.New("wrong digest")
	}
	if file.Get("uri").Str != skill.Get("uri").Str {
		return nil
	}
	head, _, _ := strings.Cut(text, "\n---\n")
	var got, listed map[string]string
	if err := errors.Join(yaml.Unmarshal([]byte(head), &got), json.Unmarshal([]byte(skill.Get("frontmatter").Raw), &listed)); err != nil {
		return err
	}
	if !maps.Equal(got, listed) {
		return errors.New("wrong frontmatter")
	}
	return nil
}
