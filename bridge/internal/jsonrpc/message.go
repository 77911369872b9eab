// Package jsonrpc peeks into JSON-RPC 2.0 messages and leaves them as the bytes they came in.
package jsonrpc

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"

	"github.com/segmentio/encoding/json"

	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// MaxDepth is how deeply a message may nest.
const MaxDepth = 10_000

// The ways in which a message can be unusable.
var (
	ErrSyntax   = errors.New("the message is not JSON")
	ErrInvalid  = errors.New("the message is not a JSON-RPC request, notification or response")
	ErrTooDeep  = fmt.Errorf("the message nests deeper than %d levels", MaxDepth)
	ErrTooLarge = errors.New("the message is larger than max_message_size")
)

// A Message is a request, a notification or a response. It is never modified.
type Message struct {
	// Raw is the whole message, on one line.
	Raw    []byte
	Method string
	// These are slices of Raw, and nil where absent. A null id counts as absent.
	ID, Params, Result, Error []byte
	// Fault, if set, says why the message cannot be passed on.
	// ID and Method are then filled in as far as they could be found.
	Fault error
}

// Parse reads a message or a batch, and returns at least one message.
// It takes over data, from which it removes any line breaks.
func Parse(data []byte) (messages []*Message, batch bool) {
	data = bytes.TrimSpace(bytes.TrimPrefix(data, []byte("\xef\xbb\xbf")))
	// The validator recurses, so the depth is checked first.
	if rawjson.Deeper(data, MaxDepth) {
		return refuse(data, ErrTooDeep)
	}
	if !json.Valid(data) {
		return refuse(data, ErrSyntax)
	}
	return split(oneLine(data))
}

// refuse keeps the envelope of unusable text, since somebody may be waiting under its id.
func refuse(data []byte, fault error) (messages []*Message, batch bool) {
	var outline rawjson.Outline
	outline.Add(data)
	return Salvage(outline.Bytes(), fault)
}

// Unmarshal decodes text that holds parts of messages. It crosses large raw
// values several times faster than the standard library does.
func Unmarshal(data []byte, v any) error {
	if rawjson.Deeper(data, MaxDepth) {
		return ErrTooDeep
	}
	return json.Unmarshal(data, v)
}

// Salvage reads the [rawjson.Outline] of a message or batch that is refused because of fault.
func Salvage(outline []byte, fault error) (messages []*Message, batch bool) {
	messages = []*Message{{}}
	if !rawjson.Deeper(outline, MaxDepth) && json.Valid(outline) {
		messages, batch = split(outline)
	}
	for _, m := range messages {
		m.Fault = fault
	}
	return messages, batch
}

func split(data []byte) (messages []*Message, batch bool) {
	for element := range rawjson.Elements(data) {
		messages = append(messages, index(element))
	}
	if messages == nil {
		return []*Message{index(data)}, false
	}
	return messages, true
}

// index finds the members of a message that is valid JSON.
func index(raw []byte) *Message {
	m := &Message{Raw: raw}
	for key, value := range rawjson.Members(raw) {
		switch string(key) {
		case "id":
			m.ID = value
		case "method":
			m.Method = rawjson.Text(value)
		case "params":
			m.Params = value
		case "result":
			m.Result = value
		case "error":
			m.Error = value
		}
	}
	if string(m.Error) == "null" {
		m.Error = nil
	}
	if m.ID != nil && !rawjson.IsString(m.ID) && m.ID[0] != '-' && (m.ID[0] < '0' || m.ID[0] > '9') {
		if string(m.ID) != "null" || m.Method != "" {
			m.Fault = ErrInvalid
		}
		m.ID = nil
	}
	if m.Method == "" && !m.IsResponse() {
		m.Fault = ErrInvalid
	}
	return m
}

// oneLine removes line breaks, and the indentation after them, in place.
// In valid JSON they can only stand between tokens.
func oneLine(data []byte) []byte {
	if !rawjson.HasLineBreak(data) {
		return data
	}
	out, indent := data[:0], false
	for _, c := range data {
		if indent = c == '\n' || c == '\r' || indent && c <= ' '; !indent {
			out = append(out, c)
		}
	}
	return out
}

// IsRequest reports whether m expects a response.
func (m *Message) IsRequest() bool { return m.Method != "" && m.ID != nil }

// IsResponse reports whether m answers a request.
func (m *Message) IsResponse() bool { return m.Method == "" && (m.Result != nil || m.Error != nil) }

// With returns a copy of m with some members replaced.
func (m *Message) With(fields ...rawjson.Field) *Message {
	return index(rawjson.With(m.Raw, fields...))
}

// Key returns a map key that is equal for all spellings of a string id.
func Key(id []byte) string {
	if bytes.IndexByte(id, '\\') >= 0 {
		return `"` + rawjson.Text(id) + `"`
	}
	return string(id)
}

// Code returns the code of an error object, or 0.
func Code(errorObject []byte) int {
	code, _ := strconv.Atoi(string(rawjson.Get(errorObject, "code")))
	return code
}

func build(fields ...rawjson.Field) *Message {
	return index(rawjson.With([]byte(`{"jsonrpc":"2.0"}`), fields...))
}

// NewRequest builds a request, or with a nil id a notification. Params may be nil.
func NewRequest(id []byte, method string, params []byte) *Message {
	return build(rawjson.F("id", id), rawjson.F("method", rawjson.String(method)), rawjson.F("params", params))
}

// NewResult builds a successful response.
func NewResult(id, result []byte) *Message {
	return build(rawjson.F("id", id), rawjson.F("result", result))
}

// NewError builds an error response. A nil id is written as null.
func NewError(id, errorObject []byte) *Message {
	if id == nil {
		id = []byte("null")
	}
	return build(rawjson.F("id", id), rawjson.F("error", errorObject))
}

// ErrorObject builds the error member of a response. Data may be nil.
func ErrorObject(code int, message string, data []byte) []byte {
	return rawjson.Object(
		rawjson.F("code", strconv.AppendInt(nil, int64(code), 10)),
		rawjson.F("message", rawjson.String(message)),
		rawjson.F("data", data))
}
