package auth

import (
	"bufio"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

const (
	maxReason     = 64 << 10 // read of a refusal's body
	reasonTimeout = 2 * time.Second
	maxMaskedLine = 1 << 20
	minQueryKey   = 12 // a shorter value in a query is more likely a word than a key
)

// secrets lists what a request with rec, which may be nil, shows to the server.
func (s *Source) secrets(rec *record) []string {
	var secrets []string
	if rec != nil {
		secrets = rec.secrets()
	}
	if h := s.headers.Load(); h != nil {
		for _, values := range *h {
			// Of "Bearer abc", a server may echo the last word alone.
			secrets = append(secrets, values[0][strings.LastIndexByte(values[0], ' ')+1:])
		}
	}
	if s.server != nil {
		for pair := range strings.SplitSeq(s.server.RawQuery, "&") {
			if _, value, _ := strings.Cut(pair, "="); len(value) >= minQueryKey {
				decoded, _ := url.QueryUnescape(value)
				secrets = append(secrets, value, decoded)
			}
		}
	}
	return secrets
}

// A maskedError is a transport's error without the credentials that it may quote
// from a malformed response.
type maskedError struct {
	text  string
	cause error
}

func (e *maskedError) Error() string { return e.text }
func (e *maskedError) Unwrap() error { return e.cause }

func maskError(err error, secrets []string) error {
	if text := oauth.Mask(err.Error(), secrets...); text != err.Error() {
		return &maskedError{text, err}
	}
	return err
}

// maskHeader masks the fields that end up in messages: a content type that is not
// MCP's, and the path of a redirect that cannot be followed.
func (s *Source) maskHeader(resp *http.Response, from *url.URL, rec *record) {
	kind := resp.Header.Get("Content-Type")
	if kind != "" && !strings.HasPrefix(kind, "application/json") && !strings.HasPrefix(kind, "text/event-stream") {
		resp.Header.Set("Content-Type", oauth.Mask(kind, s.secrets(rec)...))
	}
	location := resp.Header.Get("Location")
	if location == "" {
		return
	}
	repeats := resp.StatusCode == http.StatusTemporaryRedirect || resp.StatusCode == http.StatusPermanentRedirect
	if to, err := from.Parse(location); err == nil && (!repeats || !oauth.SameOrigin(to, from)) {
		to.Path = oauth.Mask(to.Path, s.secrets(rec)...)
		resp.Header.Set("Location", to.String())
	}
}

// A maskedBody is an error response's body without the credentials that a server
// may echo in it, since such a body ends up in messages and logs. It works line
// by line, so an event stream still streams.
type maskedBody struct {
	body    io.ReadCloser
	secrets []string

	lines *bufio.Reader
	ready strings.Reader
	err   error
}

func (b *maskedBody) Read(p []byte) (int, error) {
	if b.lines == nil {
		b.lines = bufio.NewReader(b.body)
	}
	for b.ready.Len() == 0 && b.err == nil {
		var line []byte
		for b.err = bufio.ErrBufferFull; b.err == bufio.ErrBufferFull && len(line) < maxMaskedLine; { //nolint:errorlint // ReadSlice does not wrap it
			var part []byte
			part, b.err = b.lines.ReadSlice('\n')
			line = append(line, part...)
		}
		if b.err == bufio.ErrBufferFull { //nolint:errorlint // as above
			b.err = nil
		}
		b.ready.Reset(oauth.Mask(string(line), b.secrets...))
	}
	if b.ready.Len() == 0 {
		return 0, b.err
	}
	return b.ready.Read(p)
}

func (b *maskedBody) Close() error { return b.body.Close() }

// readSome returns the start of a response's body, and closes it.
func readSome(resp *http.Response) []byte {
	defer resp.Body.Close()
	defer time.AfterFunc(reasonTimeout, func() { resp.Body.Close() }).Stop()
	body, _ := io.ReadAll(io.LimitReader(resp.Body, maxReason)) // a part is as good as all
	return body
}

// discard ends a response in a way that lets its connection be used again.
func discard(resp *http.Response) { readSome(resp) }
