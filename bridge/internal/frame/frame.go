// Package frame cuts byte streams into messages of bounded size: the lines of
// stdio, the events of an event stream, and whole HTTP bodies.
package frame

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"runtime"

	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// A Frame is the text of one message or batch. The caller owns Data.
type Frame struct {
	Data []byte
	// TooLarge means that the text was over the limit, and Data is only its outline.
	TooLarge bool
}

// Blank reports whether f holds nothing but white space.
func (f Frame) Blank() bool { return !f.TooLarge && len(bytes.TrimSpace(f.Data)) == 0 }

// Parse returns the messages in f.
func (f Frame) Parse() (messages []*jsonrpc.Message, batch bool) {
	if f.TooLarge {
		return jsonrpc.Salvage(f.Data, jsonrpc.ErrTooLarge)
	}
	return jsonrpc.Parse(f.Data)
}

const (
	// maxChunk bounds the room that a buffer allocates ahead of need.
	maxChunk = 256 << 10
	// maxTrusted bounds the room that is allocated for a length that the sender states.
	maxTrusted = 128 << 20
	// collectFrom is the size from which a frame's chunks are worth a garbage collection.
	collectFrom = 4 << 20
)

// A buffer gathers a frame in chunks and joins them once, which costs far less
// than growing one slice. Past its limit it keeps only an outline.
type buffer struct {
	limit, size int64
	full        [][]byte
	last        []byte
	outline     *rawjson.Outline
}

func (b *buffer) add(p []byte) {
	b.size += int64(len(p))
	if b.outline == nil && b.size > b.limit {
		b.outline = new(rawjson.Outline)
		for _, chunk := range append(b.full, b.last) {
			b.outline.Add(chunk)
		}
		b.full, b.last = nil, nil
	}
	if b.outline != nil {
		b.outline.Add(p)
		return
	}
	n := min(len(p), cap(b.last)-len(b.last))
	b.last = append(b.last, p[:n]...)
	if p = p[n:]; len(p) > 0 {
		if b.last != nil {
			b.full = append(b.full, b.last)
		}
		b.last = append(make([]byte, 0, max(len(p), int(min(b.size, maxChunk)))), p...)
	}
}

// take returns the frame and empties the buffer.
func (b *buffer) take() Frame {
	f := Frame{Data: b.last}
	switch {
	case b.outline != nil:
		f = Frame{Data: b.outline.Bytes(), TooLarge: true}
	case b.full != nil:
		f.Data = bytes.Join(append(b.full, b.last), nil)
	}
	*b = buffer{limit: b.limit}
	if len(f.Data) >= collectFrom {
		// Left to itself, the collector would free the chunks only after the reply
		// had taken as much again. With a heap of little else, this takes a millisecond.
		runtime.GC()
	}
	return f
}

// Lines reads newline-delimited frames.
type Lines struct {
	r   *bufio.Reader
	buf buffer
	err error
}

// NewLines reads lines of up to limit bytes from r.
func NewLines(r io.Reader, limit int64) *Lines {
	return &Lines{r: bufio.NewReaderSize(r, 64<<10), buf: buffer{limit: limit}}
}

// Next returns the next line that is not blank. The last needs no line break.
func (l *Lines) Next() (Frame, error) {
	for l.err == nil {
		piece, err := l.r.ReadSlice('\n')
		l.buf.add(bytes.TrimRight(piece, "\r\n"))
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		l.err = err
		if f := l.buf.take(); !f.Blank() {
			return f, nil
		}
	}
	return Frame{}, l.err
}

// ReadAll reads a body of the given length, or of unknown length if that is
// negative. It stops with [jsonrpc.ErrTooLarge] as soon as it passes limit.
func ReadAll(r io.Reader, length, limit int64) (Frame, error) {
	if length > limit {
		return Frame{}, jsonrpc.ErrTooLarge
	}
	if length < 0 {
		length = bytes.MinRead
	}
	// The spare byte lets the read that meets the end happen in the same chunk.
	buf := buffer{last: make([]byte, 0, min(length, maxTrusted)+1)}
	for {
		n, err := r.Read(buf.last[len(buf.last):cap(buf.last)])
		buf.last = buf.last[:len(buf.last)+n]
		buf.size += int64(n)
		switch {
		case buf.size > limit:
			return Frame{}, jsonrpc.ErrTooLarge
		case errors.Is(err, io.EOF):
			return buf.take(), nil
		case err != nil:
			return Frame{}, err
		case len(buf.last) == cap(buf.last):
			buf.full = append(buf.full, buf.last)
			buf.last = make([]byte, 0, min(buf.size, maxChunk))
		}
	}
}
