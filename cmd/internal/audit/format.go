package audit

import "encoding/json"

const formatVersion = 1

// A line is an Event as it is stored.
type line struct {
	Version int `json:"version"`
	Event
}

// parseLine returns the event in a line, unless that is damaged or of another version.
func parseLine(data []byte) (e Event, ok bool) {
	var l line
	ok = json.Unmarshal(data, &l) == nil && l.Version == formatVersion && l.Kind != ""
	return l.Event, ok
}
