package audit

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"time"
)

// maxLine holds the largest event with every byte escaped.
const maxLine = 256 << 10

// A Filter selects events. A field left zero selects all.
type Filter struct {
	Server  string // a server's name, or an identity's
	Kinds   []Kind
	Outcome Outcome
	Subject string
	Since   time.Time // inclusive
	Last    int       // keeps only the latest matches
}

func (f Filter) match(e Event) bool {
	return (f.Server == "" || f.Server == e.Server || f.Server == e.Identity) &&
		(len(f.Kinds) == 0 || slices.Contains(f.Kinds, e.Kind)) &&
		(f.Outcome == "" || f.Outcome == e.Outcome) &&
		(f.Subject == "" || f.Subject == e.Subject) &&
		!e.Time.Before(f.Since)
}

// Read returns the events that match, in the order written and safe to print.
// It skips and counts the lines that are torn, foreign or of a newer format.
// A log that does not exist is empty.
func (l *Log) Read(filter Filter) (events []Event, skipped int, err error) {
	// A name that was cut in the log is still found by the whole name.
	filter.Server, filter.Subject = clip(filter.Server, maxField), clip(filter.Subject, maxField)

	// The current file is opened first. If the log then rotates, both names
	// give the same file; in the other order, a file would be missed.
	var files []*os.File
	for _, path := range []string{l.current, l.previous} {
		f, err := os.Open(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			return nil, 0, fmt.Errorf("reading the audit log: %w", err)
		}
		defer f.Close()
		files = append(files, f)
	}

	for _, f := range slices.Backward(slices.CompactFunc(files, sameFile)) {
		err := eachLine(f, func(data []byte) {
			e, ok := parseLine(data)
			if !ok {
				skipped++
				return
			}
			if e = e.bounded(); filter.match(e) {
				events = append(events, e)
			}
			if filter.Last > 0 && len(events) > filter.Last {
				events = events[1:]
			}
		})
		if err != nil {
			return nil, 0, fmt.Errorf("reading the audit log: %w", err)
		}
	}
	return events, skipped, nil
}

func sameFile(a, b *os.File) bool {
	infoA, errA := a.Stat()
	infoB, errB := b.Stat()
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// eachLine visits the lines that are not blank. One over maxLine is visited as nil.
func eachLine(r io.Reader, visit func([]byte)) error {
	lines := bufio.NewReaderSize(r, maxLine)
	for long := false; ; {
		data, err := lines.ReadSlice('\n')
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			long = true
			continue
		case err != nil && !errors.Is(err, io.EOF):
			return err
		case long:
			long = false
			visit(nil)
		case len(bytes.TrimSpace(data)) > 0:
			visit(data)
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
	}
}
