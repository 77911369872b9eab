package bridge

import (
	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// guessedCapabilities are offered for a server that has never answered. A host
// reads them once, so they cover all that it may want once the server is there.
const guessedCapabilities = `{"tools":{},"prompts":{},"resources":{"subscribe":true},"logging":{},"completions":{}}`

// nothingFor returns the empty result of a method that a guessed capability invites, or nil.
func nothingFor(method string) []byte {
	if _, key := listOf(method); key != "" {
		return rawjson.Object(field(key, rawjson.Array()))
	}
	switch method {
	case methodSetLevel, methodSubscribe, methodUnsubscribe:
		return rawjson.Object()
	case "completion/complete":
		return []byte(`{"completion":{"values":[]}}`)
	}
	return nil
}

// standIn answers req from memory, or with as little as will do.
func (s *standby) standIn(req *message) *message {
	if isHandshake(req.Method) {
		g, known := s.memory.greeting()
		if !known {
			g.Capabilities = []byte(guessedCapabilities)
		}
		for _, f := range features() {
			if capability := rawjson.Get(g.Capabilities, string(f)); capability != nil || f == "tools" {
				g.Capabilities = rawjson.With(g.Capabilities, field(string(f), rawjson.With(capability, flag("listChanged"))))
			}
		}
		s.guessed.Store(true)
		s.mu.Lock()
		s.promised = g.Capabilities
		s.mu.Unlock()
		return jsonrpc.NewResult(req.ID, g.result(req.Method, req.Params, s.identity()))
	}
	_, key := listOf(req.Method)
	if key == "" {
		return s.ownResult(req, rawjson.Object())
	}
	items := s.memory.list(req.Method)
	if items == nil && req.Method == methodListTools {
		items = rawjson.Array(s.describeSignInTool())
	} else if items == nil {
		items = rawjson.Array()
	}
	return s.ownResult(req, rawjson.Object(field(key, items)))
}

// ownResult answers req, in the host's era, with a result that the bridge made.
func (s *standby) ownResult(req *message, result []byte) *message {
	if s.dialer.hostEra() == eraModern {
		result = modernResult(req.Method, result)
	}
	return jsonrpc.NewResult(req.ID, result)
}
