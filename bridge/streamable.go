package bridge

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/mcpobo/mcpobo/bridge/internal/frame"
)

// maxResumeFailures is how often in a row the resumption of a reply may bring nothing.
const maxResumeFailures = 6

// postAndRead sends a request over Streamable HTTP and reads its reply,
// resuming the stream as often as the server lets it.
func (s *session) postAndRead(ctx context.Context, req *message, emit sink) (*message, error) {
	st, err := s.wire.open(ctx, s.wire.post(s.postURL, s.header(), req))
	if err != nil {
		return nil, s.checkLost(err)
	}
	if req.Method == methodInitialize {
		s.id.Store(st.resp.Header.Get(headerSession))
	}
	var p pacer
	var last frame.Position
	for failures := 0; ; {
		reply, err := st.await(req.ID, func(m *message) { s.dispatch(m, emit) })
		if err == nil {
			st.finish(func(m *message) { s.dispatch(m, s.unsolicited) })
			return reply, nil
		}
		resumable := st.events != nil && st.events.LastID != "" && st.ctx.Err() == nil && hasCode(err, codeBroken)
		st.abort()
		if !resumable {
			return nil, err
		}
		// A server that names a delay hangs up on purpose, and may have no news for long.
		if failures++; st.events.LastID != last.LastID || st.events.Retry > 0 {
			failures = 0
			p.reset()
		}
		last = st.events.Position
		if failures >= maxResumeFailures || !p.pause(ctx, &NotSentError{RetryAfter: last.Retry}) {
			return nil, cmp.Or(context.Cause(ctx), err)
		}
		st, err = persist(ctx, func() (*stream, error) {
			st, err := s.openEvents(ctx, last, s.StallTimeout)
			return st, harmless(err)
		})
		if err != nil {
			return nil, broken(err)
		}
	}
}

// listen keeps the optional GET stream open, if the server offers one.
func (s *session) listen() {
	var from frame.Position
	offered := false
	err := s.keepOpen(s.ctx, func() error {
		st, err := s.openEvents(s.ctx, from, 0)
		if refusal, ok := errors.AsType[*serverError](err); ok && offered {
			switch {
			case s.forgotten(refusal):
				return s.checkLost(err)
			case from.LastID != "" && !retriable(harmless(err)), refusal.status == http.StatusConflict, refusal.status == http.StatusInternalServerError:
				// The server cannot resume from there, or has not yet seen the old stream end.
				from.LastID = ""
				return broken(err)
			}
		}
		if err != nil {
			return err
		}
		offered = true
		err = s.pump(st)
		from = st.events.Position
		return &NotSentError{Err: err, Temporary: true, RetryAfter: from.Retry}
	})
	s.Logger.Debug("no stream for unsolicited messages", "reason", err)
}
