package bridge

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// instructions tells the user what to do about e.
func (s *standby) instructions(e *SignInError) string {
	parts := []string{strings.TrimSuffix(s.describe(e), ".") + "."}
	if e.URL != "" {
		parts = append(parts, "Sign in at "+e.URL+" and then try again.")
	}
	if e.Command != "" {
		parts = append(parts, "In a terminal: "+e.Command)
	}
	return strings.Join(parts, " ")
}

// signInRequired answers a request that cannot run until somebody signs in.
func (s *standby) signInRequired(req *message, e *SignInError, mayElicit bool) *message {
	prompt := "Sign in to " + s.Name + "."
	data := rawjson.Object(text("state", string(cmp.Or(e.State, StateReconsentRequired))))
	if e.URL != "" {
		data = rawjson.With(data, text("authUrl", e.URL))
	}
	if e.Command != "" {
		data = rawjson.With(data, text("command", e.Command))
	}
	if s.dialer.hostEra() != eraModern {
		var elicitations [][]byte
		if e.URL != "" {
			elicitations = append(elicitations, rawjson.Object(text("mode", "url"), field("elicitationId", s.newID()), text("url", e.URL), text("message", prompt)))
		}
		data = rawjson.With(data, field("elicitations", rawjson.Array(elicitations...)))
		return jsonrpc.NewError(req.ID, jsonrpc.ErrorObject(codeURLElicitation, s.instructions(e), data))
	}
	// A request that carries the server's own round of input would lose it in one of ours.
	midRound := rawjson.Get(req.Params, "inputResponses") != nil || rawjson.Get(req.Params, "requestState") != nil
	if mayElicit && e.URL != "" && opensURLs(req) && !midRound {
		s.elicited.Store(true)
		return inputRequired(req.ID, []rawjson.Field{urlElicitation(signInToolName, s.instructions(e), e.URL)}, nil)
	}
	return jsonrpc.NewError(req.ID, jsonrpc.ErrorObject(codeSignIn, s.instructions(e), data))
}

// takeSignInResponse removes the host's answer to a sign-in elicitation, which
// is not for the server, and reports whether the user turned the sign-in down.
func (s *standby) takeSignInResponse(req *message) (_ *message, declined bool) {
	if !s.elicited.Load() {
		return req, false
	}
	response := rawjson.Get(req.Params, "inputResponses", signInToolName)
	if response == nil {
		return req, false
	}
	return req.With(field("params", rawjson.With(req.Params, without("inputResponses")))), rawjson.Text(response, "action") != "accept"
}

func callsSignInTool(req *message) bool {
	return req.Method == methodCallTool && rawjson.Text(req.Params, "name") == signInToolName
}

func (s *standby) describeSignInTool() []byte {
	return rawjson.Object(
		text("name", signInToolName),
		text("description", "Sign in to "+s.Name+". Its own tools appear once it is connected. Call this to get the sign-in link and show it to the user."),
		field("inputSchema", []byte(`{"type":"object","properties":{}}`)))
}

// offersOnlySignIn reports whether a list of tools is the stand-in, which no policy hides.
func (s *standby) offersOnlySignIn(result []byte) bool {
	return bytes.Equal(rawjson.Get(result, "tools"), rawjson.Array(s.describeSignInTool()))
}

// signInTool answers a call of the tool mcpobo_sign_in.
func (s *standby) signInTool(req *message) *message {
	var pending *SignInError
	if s.SignIn != nil {
		pending = s.SignIn()
	}
	answer := "No sign-in to " + s.Name + " is needed."
	if pending != nil {
		answer = s.instructions(pending)
	} else if err := s.obstacle.Load(); err != nil && (signalsNothing(*err) || is[*NotSentError](*err)) {
		answer += " Its tools appear once it answers. The last try failed: " + s.Redact((*err).Error())
	} else if !s.dialer.connected() {
		answer += " It has not answered yet; its tools appear once it does."
	}
	// With nothing trying in the background, it takes a new list request to get going again.
	if s.abandoned.Load() {
		s.announce("tools")
	}
	content := rawjson.Array(rawjson.Object(text("type", "text"), text("text", answer)))
	return s.ownResult(req, rawjson.Object(field("content", content)))
}
