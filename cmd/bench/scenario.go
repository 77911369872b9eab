package main

import (
	"cmp"
	"fmt"
)

// A scenario is a kind of server and host, and what is measured with them.
type scenario struct {
	name, title string
	trials      []trial

	events, tls, dpop, keyring bool
	threads                    bool // mcpobo keeps Go's default, as on other systems
	oneThread                  bool // the floor runs as mcpobo does on Linux
	structured                 bool // a large message is many small values, not one string
	hostEra, serverEra         string
	withRemote                 bool

	servers, tools int // in mcpobo's config; on the server
	width, size    int // of a burst, in calls; of a large message, in bytes

	grow   func(*scenario) // if set, it makes a variant with ten times the work
	suffix string          // of the contestants' names
}

// variants returns what runs side by side: s, and s with ten times the work if it has that.
func (s scenario) variants() []scenario {
	if s.grow == nil {
		return []scenario{s}
	}
	grown := s
	s.grow(&grown)
	grown.suffix = tenfold
	return []scenario{s, grown}
}

// large returns the text of a large message.
func (s scenario) large() []byte {
	if s.structured {
		return rows(s.size)
	}
	return prose(s.size)
}

// scenarios returns every scenario, with large messages of the given size.
func scenarios(size int) []scenario {
	every := []trial{starting, idling, calling, bursting, hauling, resting}
	traffic := []trial{starting, calling, bursting, hauling}
	all := []scenario{
		{name: "json", title: "JSON replies", trials: every, withRemote: true},
		{name: "events", title: "Event-stream replies", trials: traffic, events: true, withRemote: true},
		{name: "tls", title: "TLS with HTTP/2", trials: every, tls: true, withRemote: true},
		{name: "dpop", title: "DPoP, with a new ES256 proof for each request", trials: []trial{starting, calling, bursting}, dpop: true},
		{name: "legacy-host", title: "A legacy host and a modern server", trials: traffic, serverEra: modernEra, withRemote: true},
		{name: "modern-host", title: "A modern host and a legacy server", trials: traffic, hostEra: modernEra},
		{name: "keyring", title: "The token in gnome-keyring", trials: []trial{starting, calling}, keyring: true, withRemote: true},
		{name: "threads", title: "JSON replies, with mcpobo on as many threads as the floor", trials: traffic, threads: true, withRemote: true},
		{name: "one-thread", title: "JSON replies, with the floor on one thread as mcpobo is", trials: traffic, oneThread: true},
		{name: "structured", title: "A large message of many small values", trials: []trial{hauling}, structured: true, withRemote: true},

		{name: "scale-size", title: fmt.Sprintf("Messages of %d MB, then ten times that", size/1e6), trials: []trial{hauling},
			grow: func(s *scenario) { s.size *= 10 }},
		{name: "scale-calls", title: "32 calls at once, then 320", trials: []trial{surging},
			grow: func(s *scenario) { s.width *= 10 }},
		{name: "scale-servers", title: "20 configured servers, then 200", trials: []trial{starting}, servers: 20,
			grow: func(s *scenario) { s.servers *= 10 }},
		{name: "scale-tools", title: "500 tools, then 5,000", trials: []trial{starting}, tools: 500,
			grow: func(s *scenario) { s.tools *= 10 }},
	}
	for i := range all {
		s := &all[i]
		s.hostEra, s.serverEra = cmp.Or(s.hostEra, legacyEra), cmp.Or(s.serverEra, legacyEra)
		s.tools, s.width, s.size = max(s.tools, 1), 32, size
	}
	return all
}
