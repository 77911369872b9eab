package bridge

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/mcpobo/mcpobo/bridge/internal/frame"
)

// endpointTimeout is how long an open event stream gets to name its endpoint.
// The GET stream of a Streamable HTTP server looks the same, but never does.
const endpointTimeout = 2 * time.Second

// errNoStream leaves open whether the server is slow or speaks another transport.
var errNoStream = fail(codeBroken, "the server did not answer the request for its event stream")

// openOneStream makes s a session of the HTTP+SSE transport of 2024-11-05.
// Such a session ends with its stream.
func (s *session) openOneStream(ctx context.Context) error {
	s.oneStream = true
	defer context.AfterFunc(ctx, func() { s.end(context.Cause(ctx)) })()
	noEndpoint := fail(codeBadReply, "the server's event stream names no endpoint, so it does not speak HTTP+SSE")
	timer := time.AfterFunc(probeTimeout, func() { s.end(errNoStream) })
	st, err := s.openEvents(s.ctx, frame.Position{}, 0)
	if timer.Stop(); err != nil {
		return err
	}
	defer time.AfterFunc(endpointTimeout, func() { s.end(noEndpoint) }).Stop()
	event, err := st.events.Next()
	for err == nil && event.Name != "endpoint" {
		event, err = st.events.Next()
	}
	if err != nil {
		st.abort()
		return cmp.Or(context.Cause(s.ctx), noEndpoint)
	}
	target, err := st.url.Parse(string(bytes.TrimSpace(event.Data)))
	switch {
	case err != nil || event.TooLarge:
		st.abort()
		return noEndpoint
	case !sameOrigin(s.endpoint, target):
		st.abort()
		return fail(codeNotSent, "the server's endpoint %s is on another origin, where its credentials must not go", display(target))
	}
	s.postURL = target
	s.tasks.run(func() {
		s.Logger.Debug("the event stream ended", "reason", s.pump(st))
		s.end(errSessionLost)
	})
	return nil
}

// postAndWait sends a request whose response comes on the one stream. It
// returns, always with an error, when that response interrupts ctx or cannot come.
func (s *session) postAndWait(ctx context.Context, req *message) error {
	postCtx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	// A POST under way when the stream ends may yet be refused, and so be safe to repeat.
	defer context.AfterFunc(s.ctx, func() {
		sleep(postCtx, errorBodyTimeout)
		cancel(broken(context.Cause(s.ctx)))
	})()
	if err := s.send(postCtx, req); err != nil {
		return err
	}
	var silence <-chan time.Time
	if s.StallTimeout > 0 {
		silence = time.After(s.StallTimeout)
	}
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-s.ctx.Done():
			return broken(context.Cause(s.ctx))
		case <-silence:
			left := s.StallTimeout - time.Since(time.Unix(0, s.heard.Load()))
			if left <= 0 {
				return stalled(s.StallTimeout)
			}
			silence = time.After(left)
		}
	}
}

// guessRequest returns the one key that a response with an unknown id can mean,
// or "". JavaScript rounds a large id, and an error about a message that a server
// could not read has none.
func guessRequest(m *message, keys []string) string {
	if nameless := m.Error != nil && (m.ID == nil || string(m.ID) == "null"); !nameless {
		id, err := strconv.ParseFloat(string(m.ID), 64)
		keys = slices.DeleteFunc(keys, func(key string) bool {
			rounded, keyErr := strconv.ParseFloat(key, 64)
			return err != nil || keyErr != nil || rounded != id
		})
	}
	if len(keys) != 1 {
		return ""
	}
	return keys[0]
}
