package bridge

import (
	"io"
	"sync"
	"testing"
)

func TestNoLineBeginsOnceOutputIsClosed(t *testing.T) {
	r, w := io.Pipe()
	out := newOutput(w, func() {})
	var writers sync.WaitGroup
	// Each line is longer than the buffer, so none joins another there.
	for range 8 {
		writers.Go(func() { out.write(make([]byte, 2*outputBuffer)) })
	}
	if _, err := io.CopyN(io.Discard, r, 1); err != nil {
		t.Fatal(err)
	}
	if err := out.close(); err != nil {
		t.Fatal(err)
	}
	go func() {
		writers.Wait()
		w.Close()
	}()
	if got, _ := io.Copy(io.Discard, r); got != 2*outputBuffer {
		t.Errorf("got %d more bytes, want the %d that end the line", got, 2*outputBuffer)
	}
}
