package audit

import (
	"encoding/json"
	"strings"
)

const formatVersion = 2

// A line is an Event as it is stored.
type line struct {
	Version int `json:"version"`
	Event
}

// A lineV1 has two of the lists as text.
type lineV1 struct {
	line
	Actor    string `json:"actor"`
	Audience string `json:"audience"`
}

// parseLine returns the event in a line of any known version.
func parseLine(data []byte) (e Event, ok bool) {
	var current line
	if json.Unmarshal(data, &current) == nil && current.Version == formatVersion {
		return current.Event, current.Kind != ""
	}
	var old lineV1
	if json.Unmarshal(data, &old) != nil || old.Version != 1 {
		return Event{}, false
	}
	e = old.Event
	e.Audience = strings.Fields(old.Audience)
	if old.Actor != "" {
		e.Actors = strings.Split(old.Actor, " < ")
	}
	return e, e.Kind != ""
}
