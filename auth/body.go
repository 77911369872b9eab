package auth

import (
	"bufio"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/mcpobo/mcpobo/auth/internal/oauth"
)

const (
	maxReason     = 64 << 10 // read of a refusal's body
	reasonTimeout = 2 * time.Second
	maxMaskedLine = 1 << 20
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
	return secrets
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
