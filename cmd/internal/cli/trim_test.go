package cli

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestWhenQuietRunsOnceAfterEachSpellOfWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var written strings.Builder
		var runs atomic.Int32
		w, stop := whenQuiet(&written, time.Minute, func() { runs.Add(1) })
		defer stop()
		for spell := range int32(2) {
			for i := range 3 {
				fmt.Fprint(w, i)
				time.Sleep(59 * time.Second)
			}
			if got := runs.Load(); got != spell {
				t.Errorf("got %d runs while writes went on, want %d", got, spell)
			}
			time.Sleep(time.Hour)
			if got := runs.Load(); got != spell+1 {
				t.Errorf("got %d runs after an hour's quiet, want %d", got, spell+1)
			}
		}
		if got := written.String(); got != "012012" {
			t.Errorf("got %q written, want 012012", got)
		}
	})
}
