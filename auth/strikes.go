package auth

import (
	"time"
)

const (
	firstCooldown = 30 * time.Second
	maxCooldown   = 15 * time.Minute
)

// strikes counts, for all processes, the new tokens that the server refused in a
// row. One may be bad luck. After two, renewing is rationed.
type strikes struct {
	Serial string    `json:"serial"` // of the latest
	Count  int       `json:"count"`
	Until  time.Time `json:"until,omitzero"`
}

func (s *Source) strikeNote() note[strikes] { return noteOf[strikes](s, "strikes") }

// strike counts the server's refusal of rec, a new token. With final set, no newer
// one can be had, so the rationing starts at once.
func (s *Source) strike(rec *record, final bool) {
	// A late answer about an earlier token must not displace the latest.
	n, h := s.strikeNote().peek(), s.current()
	if n.Serial == rec.Serial || s.opts.ReadOnly || h == nil || h.rec == nil || h.rec.Serial != rec.Serial {
		return
	}
	n.Serial, n.Count = rec.Serial, n.Count+1
	if final {
		n.Count = max(n.Count, 2)
	}
	if n.Count > 1 {
		n.Until = now().Add(min(firstCooldown<<min(n.Count-2, 10), maxCooldown))
	}
	s.strikeNote().post(n)
}

// coolingDown reports whether replacing rec after a 401 has to wait. Requests
// still go out with it, so a server that recovers is noticed at once.
func (s *Source) coolingDown(rec *record) bool {
	n := s.strikeNote().peek()
	left := n.Until.Sub(now())
	return n.Serial == rec.Serial && left > 0 && left <= maxCooldown
}

// accepted notes that the server took a token for the first time.
func (s *Source) accepted() {
	s.asked.Store(nil)
	if s.strikeNote().peek().Count > 0 && !s.opts.ReadOnly {
		s.strikeNote().post(strikes{})
	}
}
