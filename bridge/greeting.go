package bridge

import (
	"slices"

	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// A greeting is what a server says of itself in either era's handshake.
type greeting struct {
	Version      string   `json:"protocolVersion,omitempty"` // legacy only
	Capabilities rawValue `json:"capabilities,omitempty"`
	ServerInfo   rawValue `json:"serverInfo,omitempty"`
	Instructions string   `json:"instructions,omitempty"`
}

// parseGreeting reads the result of initialize or of server/discover.
func parseGreeting(result []byte) greeting {
	return greeting{
		Version:      rawjson.Text(result, "protocolVersion"),
		Capabilities: firstObject(rawjson.Get(result, "capabilities")),
		ServerInfo:   firstObject(rawjson.Get(result, "_meta", metaServerInfo), rawjson.Get(result, "serverInfo")),
		Instructions: rawjson.Text(result, "instructions"),
	}
}

// result builds the answer to a handshake request. Fallback is the server's
// description in case it gave none.
func (g greeting) result(method string, params, fallback []byte) []byte {
	info := firstObject(g.ServerInfo, fallback)
	result := rawjson.Object(field("capabilities", rawjson.With(g.Capabilities)))
	if g.Instructions != "" {
		result = rawjson.With(result, text("instructions", g.Instructions))
	}
	if method == methodDiscover {
		result = rawjson.With(result, field("supportedVersions", rawjson.Array(rawjson.String(modernVersion))))
		return modernResult(method, withMeta(result, field(metaServerInfo, info)))
	}
	version := rawjson.Text(params, "protocolVersion")
	if !isLegacyVersion(version) {
		version = lastLegacyVersion
	}
	if isLegacyVersion(g.Version) {
		version = min(version, g.Version)
	}
	return rawjson.With(result, text("protocolVersion", version), field("serverInfo", info))
}

// firstObject returns the first of values that is an object, or nil.
func firstObject(values ...[]byte) []byte {
	if i := slices.IndexFunc(values, rawjson.IsObject); i >= 0 {
		return values[i]
	}
	return nil
}
