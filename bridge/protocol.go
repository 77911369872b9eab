package bridge

import (
	"context"
	"slices"

	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

type message = jsonrpc.Message

// A sink takes messages on their way to the host. It blocks while the host does not read.
type sink func(*message)

// A link carries a host's messages to the server, in the host's era.
type link interface {
	// call returns the server's response to req, and hands emit what the server
	// sends about req meanwhile. Ending ctx cancels the request.
	call(ctx context.Context, req *message, emit sink) (*message, error)
	// send delivers a notification or a response.
	send(ctx context.Context, m *message) error
}

// An era is a family of revisions that open a conversation in the same way.
type era int32

const (
	eraUnknown era = iota
	eraLegacy
	eraModern
)

const (
	modernVersion     = "2026-07-28"
	lastLegacyVersion = "2025-11-25"
)

func isLegacyVersion(v string) bool {
	return slices.Contains([]string{"2024-11-05", "2025-03-26", "2025-06-18", lastLegacyVersion}, v)
}

// offers reports which eras a JSON array of versions covers.
func offers(versions []byte) (legacy, modern bool) {
	for v := range rawjson.Elements(versions) {
		legacy = legacy || isLegacyVersion(rawjson.Text(v))
		modern = modern || rawjson.Text(v) == modernVersion
	}
	return legacy, modern
}

const (
	methodInitialize   = "initialize"
	methodDiscover     = "server/discover"
	methodPing         = "ping"
	methodSetLevel     = "logging/setLevel"
	methodListen       = "subscriptions/listen"
	methodSubscribe    = "resources/subscribe"
	methodUnsubscribe  = "resources/unsubscribe"
	methodListTools    = "tools/list"
	methodCallTool     = "tools/call"
	methodReadResource = "resources/read"
	methodGetPrompt    = "prompts/get"
	methodElicit       = "elicitation/create"
	methodListRoots    = "roots/list"

	noteInitialized  = "notifications/initialized"
	noteCancelled    = "notifications/cancelled"
	noteProgress     = "notifications/progress"
	noteLog          = "notifications/message"
	noteUpdated      = "notifications/resources/updated"
	noteAcknowledged = "notifications/subscriptions/acknowledged"
)

// Keys of _meta in the modern era.
const (
	metaVersion      = "io.modelcontextprotocol/protocolVersion"
	metaCapabilities = "io.modelcontextprotocol/clientCapabilities"
	metaClientInfo   = "io.modelcontextprotocol/clientInfo"
	metaServerInfo   = "io.modelcontextprotocol/serverInfo"
	metaLogLevel     = "io.modelcontextprotocol/logLevel"
	metaSubscription = "io.modelcontextprotocol/subscriptionId"
)

// A feature is a capability whose lists can change: "tools", "prompts" or "resources".
type feature string

func features() []feature { return []feature{"tools", "prompts", "resources"} }

// changed is the notification that the feature's lists changed.
func (f feature) changed() string { return "notifications/" + string(f) + "/list_changed" }

// filterKey is how a listen asks for that notification.
func (f feature) filterKey() string { return string(f) + "ListChanged" }

// listOf returns the feature that a method lists and the key of the items in
// its result. Both are empty for any other method.
func listOf(method string) (f feature, key string) {
	switch method {
	case methodListTools:
		return "tools", "tools"
	case "prompts/list":
		return "prompts", "prompts"
	case "resources/list":
		return "resources", "resources"
	case "resources/templates/list":
		return "resources", "resourceTemplates"
	}
	return "", ""
}

func isHandshake(method string) bool { return method == methodInitialize || method == methodDiscover }

// mayNeedInput reports whether a modern server may answer method with input_required.
func mayNeedInput(method string) bool {
	return method == methodCallTool || method == methodGetPrompt || method == methodReadResource
}

func needsInput(result []byte) bool { return rawjson.Text(result, "resultType") == "input_required" }

// inputRequired builds an interim result. State may be nil.
func inputRequired(id []byte, requests []rawjson.Field, state []byte) *message {
	return jsonrpc.NewResult(id, rawjson.Object(
		text("resultType", "input_required"),
		field("inputRequests", rawjson.Object(requests...)),
		field("requestState", state)))
}

// urlElicitation builds the input request that asks the user to open a URL.
func urlElicitation(key, prompt, url string) rawjson.Field {
	params := rawjson.Object(text("mode", "url"), text("message", prompt), text("url", url))
	return field(key, rawjson.Object(text("method", methodElicit), field("params", params)))
}

// opensURLs reports whether a modern request's host can show a URL elicitation in answer to it.
func opensURLs(req *message) bool {
	return mayNeedInput(req.Method) && rawjson.IsObject(rawjson.Get(req.Params, "_meta", metaCapabilities, "elicitation", "url"))
}

// modernResult adds the members that the modern era requires to a result of method.
func modernResult(method string, result []byte) []byte {
	return rawjson.With(result, modernMembers(method)...)
}

func modernMembers(method string) []rawjson.Field {
	fields := []rawjson.Field{text("resultType", "complete")}
	if f, _ := listOf(method); f != "" || method == methodDiscover || method == methodReadResource {
		fields = append(fields, field("ttlMs", []byte("0")), text("cacheScope", "private"))
	}
	return fields
}

// withMeta returns params with some members of its _meta replaced, and with no _meta if that leaves it empty.
func withMeta(params []byte, fields ...rawjson.Field) []byte {
	return rawjson.With(params, metaWith(rawjson.Get(params, "_meta"), fields...))
}

// metaWith returns the field that withMeta sets.
func metaWith(meta []byte, fields ...rawjson.Field) rawjson.Field {
	if meta = rawjson.With(meta, fields...); string(meta) == "{}" {
		meta = nil
	}
	return field("_meta", meta)
}

// stamped returns req with some members of its _meta replaced.
func stamped(req *message, fields ...rawjson.Field) *message {
	return req.With(rawjson.Edited("params", req.Params, metaWith(rawjson.Get(req.Params, "_meta"), fields...)))
}

// onListen builds a notification that belongs to the listen with the given id.
func onListen(id []byte, method string, params []byte) *message {
	return jsonrpc.NewRequest(nil, method, withMeta(params, field(metaSubscription, id)))
}

func acknowledgement(id, filter []byte) *message {
	return onListen(id, noteAcknowledged, rawjson.Object(field("notifications", rawjson.With(filter))))
}

// grantsAny reports whether an acknowledgement grants any notification at all.
func grantsAny(ack *message) bool {
	return len(fieldsOf(rawjson.Get(ack.Params, "notifications"))) > 0
}

// listenEnded builds the result that ends a listen cleanly.
func listenEnded(id []byte) *message {
	return jsonrpc.NewResult(id, modernResult(methodListen, withMeta(nil, field(metaSubscription, id))))
}

func emptyResult(id []byte) *message { return jsonrpc.NewResult(id, rawjson.Object()) }

func field(key string, value []byte) rawjson.Field { return rawjson.F(key, value) }

func text(key, value string) rawjson.Field { return rawjson.F(key, rawjson.String(value)) }

func flag(key string) rawjson.Field { return rawjson.F(key, []byte("true")) }

func without(key string) rawjson.Field { return rawjson.F(key, nil) }

// inputCapability names the capability that a host needs to answer a server's
// request, or is empty if the modern era has no such request.
func inputCapability(method string) string {
	switch method {
	case methodElicit:
		return "elicitation"
	case "sampling/createMessage":
		return "sampling"
	case methodListRoots:
		return "roots"
	}
	return ""
}

// severity ranks a log level, and is negative for an unknown one.
func severity(level string) int {
	return slices.Index([]string{"debug", "info", "notice", "warning", "error", "critical", "alert", "emergency"}, level)
}

func fieldsOf(object []byte) (fields []rawjson.Field) {
	for key, value := range rawjson.Members(object) {
		fields = append(fields, field(string(key), value))
	}
	return fields
}
