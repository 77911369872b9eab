package oauth

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"net/url"
	"strings"
	"time"

	"github.com/tidwall/gjson"
)

// The types in this file read the spellings that providers use for a value.
// None fails: what cannot be understood reads as absent.

// A List is an array of strings, or one string of space-separated items.
type List []string

// UnmarshalJSON implements [json.Unmarshaler].
func (l *List) UnmarshalJSON(data []byte) error {
	*l = nil
	for _, item := range gjson.ParseBytes(data).Array() {
		if item.Type == gjson.String {
			*l = append(*l, strings.Fields(item.Str)...)
		}
	}
	return nil
}

// Names are an array of strings, or one string. A name may have spaces.
type Names []string

// UnmarshalJSON implements [json.Unmarshaler].
func (n *Names) UnmarshalJSON(data []byte) error {
	*n = nil
	for _, item := range gjson.ParseBytes(data).Array() {
		if item.Str != "" {
			*n = append(*n, item.Str)
		}
	}
	return nil
}

// A Flag is a boolean, perhaps in quotes.
type Flag bool

// UnmarshalJSON implements [json.Unmarshaler].
func (f *Flag) UnmarshalJSON(data []byte) error {
	*f = Flag(gjson.ParseBytes(data).Bool())
	return nil
}

// An ID is a string, or a number kept digit for digit.
type ID string

// UnmarshalJSON implements [json.Unmarshaler].
func (id *ID) UnmarshalJSON(data []byte) error {
	switch v := gjson.ParseBytes(data); v.Type {
	case gjson.String:
		*id = ID(v.Str)
	case gjson.Number:
		*id = ID(v.Raw)
	}
	return nil
}

// Seconds is a positive number, perhaps fractional or in quotes.
type Seconds int64

// maxSeconds keeps a time within the years that JSON can hold.
const maxSeconds = 1 << 37

// UnmarshalJSON implements [json.Unmarshaler].
func (s *Seconds) UnmarshalJSON(data []byte) error {
	*s = 0
	if v := gjson.ParseBytes(data); v.Type != gjson.True && v.Float() > 0 {
		*s = Seconds(min(math.Ceil(v.Float()), maxSeconds))
	}
	return nil
}

// Duration reads s as a span of time.
func (s Seconds) Duration() time.Duration {
	return time.Duration(min(s, math.MaxInt32)) * time.Second
}

// Time reads s as a Unix time. Zero gives the zero time.
func (s Seconds) Time() time.Time {
	if s == 0 {
		return time.Time{}
	}
	return time.Unix(int64(s), 0)
}

// decode unmarshals a JSON object, passing over fields of the wrong type.
func decode(doc []byte, v any) error {
	err := json.Unmarshal(doc, v)
	if _, ok := errors.AsType[*json.UnmarshalTypeError](err); err != nil && !ok {
		return errors.New("the answer is not a JSON object")
	}
	return nil
}

// asJSON returns body as a JSON object, or nil. It goes by the content, since
// providers mislabel it, and converts the form encoding that GitHub uses.
func asJSON(body []byte) []byte {
	body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff")))
	if bytes.HasPrefix(body, []byte("{")) && json.Valid(body) {
		return body
	}
	form, err := url.ParseQuery(string(body))
	if err != nil || !form.Has("access_token") && !form.Has("error") && !form.Has("device_code") {
		return nil
	}
	fields := make(map[string]string, len(form))
	for name := range form {
		fields[name] = form.Get(name)
	}
	doc, _ := json.Marshal(fields) // a map of strings always marshals
	return doc
}
