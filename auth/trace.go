package auth

import (
	"cmp"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

// trace sends req, which the caller owns and which has rec's token unless rec is
// nil. Neither its log nor its error holds a secret.
func (s *Source) trace(rt http.RoundTripper, req *http.Request, rec *record) (resp *http.Response, err error) {
	defer func() {
		if err != nil {
			err = maskError(err, s.secrets(rec))
		}
	}()
	if req.URL.Scheme == "https" {
		// Given GetBody, net/http repeats a request whose HTTP/2 stream a gateway
		// resets, though it may have run: a tool call, or the spending of a refresh token.
		req.GetBody = nil
	}
	// Some firewalls refuse Go's default.
	if _, set := req.Header["User-Agent"]; !set {
		req.Header["User-Agent"] = []string{"mcpobo/" + cmp.Or(s.opts.Version, "unknown")}
	}
	if !s.log.Enabled(req.Context(), slog.LevelDebug) {
		return rt.RoundTrip(req)
	}
	shown := *req.URL // a redirect may have put an echo in it
	shown.Path = oauth.Mask(shown.Path, s.secrets(rec)...)
	log := s.log.With("method", req.Method, "url", oauth.Bare(&shown), "headers", strings.Join(slices.Sorted(maps.Keys(req.Header)), ","))
	start := time.Now()
	if resp, err = rt.RoundTrip(req); err != nil {
		log.Debug("request failed", "took", time.Since(start))
	} else {
		log.Debug("request", "status", resp.StatusCode, "took", time.Since(start))
	}
	return resp, err
}
