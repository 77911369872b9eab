package frame

import (
	"bufio"
	"bytes"
	"io"
	"strconv"
	"sync"
	"time"
)

// maxField bounds a field other than data. A longer one is ignored.
const maxField = 8 << 10

// readers saves each short reply the allocation of a read buffer.
var readers = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, 32<<10) }}

// An Event is one server-sent event.
type Event struct {
	Frame
	// Name is the event's type, which is "message" unless the server says otherwise.
	Name string
}

// A Position is what a client needs to resume an event stream.
type Position struct {
	// LastID is the id of the last complete event that had one.
	LastID string
	// Retry is how long the server asked clients to wait before reconnecting.
	Retry time.Duration
}

// Events reads a text/event-stream, as the HTML standard defines it in
// "Server-sent events". It is not safe for concurrent use.
type Events struct {
	Position

	r       *bufio.Reader
	started bool // the first line, which may have a byte-order mark, was read
	afterCR bool // a line feed now is the rest of a CRLF

	data     buffer
	hasData  bool
	name, id string
	field    []byte
}

// NewEvents reads events of up to limit bytes from r, which resumes a stream at from.
func NewEvents(r io.Reader, limit int64, from Position) *Events {
	br := readers.Get().(*bufio.Reader)
	br.Reset(r)
	return &Events{Position: from, r: br, data: buffer{limit: limit}, id: from.LastID}
}

// Release gives up the read buffer. Next must not be called afterwards.
func (e *Events) Release() {
	e.r.Reset(nil)
	readers.Put(e.r)
	e.r = nil
}

// Next returns the next event that has data. An event that the end of the
// stream cuts short is dropped, and does not move the position.
func (e *Events) Next() (Event, error) {
	for {
		blank, err := e.readLine()
		if err != nil {
			return Event{}, err
		}
		if !blank {
			continue
		}
		event := Event{Frame: e.data.take(), Name: e.name}
		e.LastID, e.name, e.hasData = e.id, "", false
		if event.Name == "" {
			event.Name = "message"
		}
		if !event.Blank() {
			return event, nil
		}
	}
}

// readLine reads one line into the event under way.
func (e *Events) readLine() (blank bool, err error) {
	// The head of the line shows whether it is data, which alone may be long.
	const head = len("\xef\xbb\xbfdata: ")
	line, ended := e.field[:0], false
	for !ended && len(line) < head {
		var piece []byte
		if piece, ended, err = e.readPiece(head - len(line)); err != nil {
			return false, err
		}
		line = append(line, piece...)
	}
	if !e.started {
		e.started, line = true, bytes.TrimPrefix(line, []byte("\xef\xbb\xbf"))
	}
	name, value := cutField(line)
	isData := string(name) == "data"
	if isData {
		if e.hasData {
			e.data.add([]byte("\n"))
		}
		e.hasData = true
		e.data.add(value)
	}
	for !ended {
		var piece []byte
		if piece, ended, err = e.readPiece(e.r.Size()); err != nil {
			return false, err
		}
		if isData {
			e.data.add(piece)
		} else if len(line) <= maxField {
			line = append(line, piece...)
		}
	}
	if !isData && len(line) <= maxField {
		e.setField(cutField(line))
	}
	e.field = line
	return len(line) == 0, nil
}

func cutField(line []byte) (name, value []byte) {
	name, value, _ = bytes.Cut(line, []byte(":"))
	return name, bytes.TrimPrefix(value, []byte(" "))
}

func (e *Events) setField(name, value []byte) {
	switch string(name) {
	case "event":
		e.name = string(value)
	case "id":
		// The id returns in a header, where control characters cannot go.
		if !bytes.ContainsFunc(value, func(r rune) bool { return r < ' ' || r == 0x7f }) {
			e.id = string(value)
		}
	case "retry":
		if ms, err := strconv.ParseUint(string(value), 10, 32); err == nil {
			e.Retry = time.Duration(ms) * time.Millisecond
		}
	}
}

// readPiece returns up to n bytes of the current line, valid until the next
// read, and whether the line ends there. It waits for one byte at most.
func (e *Events) readPiece(n int) (piece []byte, ended bool, err error) {
	if _, err := e.r.Peek(1); err != nil {
		return nil, false, err
	}
	// Peeking at and discarding what is buffered cannot fail.
	piece, _ = e.r.Peek(min(n, e.r.Buffered()))
	if e.afterCR {
		if e.afterCR = false; piece[0] == '\n' {
			_, _ = e.r.Discard(1)
			return nil, false, nil
		}
	}
	used := len(piece)
	if i := bytes.IndexByte(piece, '\n'); i >= 0 {
		piece, used, ended = piece[:i], i+1, true
	}
	if i := bytes.IndexByte(piece, '\r'); i >= 0 {
		piece, used, ended, e.afterCR = piece[:i], i+1, true, true
	}
	_, _ = e.r.Discard(used)
	return piece, ended, nil
}
