package faults

import (
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// limitFiles lets a running bridge write no file beyond size bytes. That stands in
// for a full disk, and unlike permissions it stops root too.
func limitFiles(size uint64) func(*rig.Host) error {
	return func(h *rig.Host) error {
		var limit unix.Rlimit
		if err := unix.Prlimit(h.Cmd.Process.Pid, unix.RLIMIT_FSIZE, nil, &limit); err != nil {
			return err
		}
		limit.Cur = min(size, limit.Max)
		return unix.Prlimit(h.Cmd.Process.Pid, unix.RLIMIT_FSIZE, &limit, nil)
	}
}

// recovers waits until each bridge serves again, as it must without a restart.
func (w *world) recovers(hosts []*rig.Host) {
	w.t.Helper()
	for _, h := range hosts {
		rig.Eventually(w.t, "the bridge serves again", func() bool { return served(h) == nil })
	}
}

func TestFullDiskSpendsNoRefreshToken(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.bridges(3)
	w.each(hosts, limitFiles(0))
	w.age(due)
	w.each(hosts, served)

	w.age(expired)
	old := w.grants()
	w.each(hosts, refused("could not be saved", "check that the disk has room"))
	if diff := cmp.Diff(old, w.grants()); diff != "" {
		t.Errorf("the record changed (-want +got):\n%s", diff)
	}
	w.want(tally{Tabs: 1})

	w.each(hosts, limitFiles(unix.RLIM_INFINITY))
	w.recovers(hosts)
	w.want(tally{Tabs: 1, Refreshes: 1})
}

// failSave has the disk fill up for a bridge just as the provider rotates its token.
func (w *world) failSave(saver []*rig.Host) {
	w.t.Helper()
	rotated, release := w.holdReplies()
	w.age(due)
	w.each(saver, served)
	rotated()
	w.each(saver, limitFiles(0))
	release()
	w.logs(saver[0], "cannot save the renewed token")
}

func TestFailedSaveKeepsTheTokenAndTheLock(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.bridges(3)
	saver, others := hosts[:1], hosts[1:]
	w.failSave(saver)

	w.each(others, served) // with the old token, for which each now wants a refresh
	if got := w.held(); got != 1 {
		t.Errorf("got %d locks held, want the record's", got)
	}
	w.failOnCurrentToken()
	w.each(saver, served) // with the new one, from memory
	w.server.Intercept()
	w.want(tally{Tabs: 1, Refreshes: 1})

	w.each(saver, limitFiles(unix.RLIM_INFINITY))
	w.logs(saver[0], "saved the renewed token")
	w.each(hosts, served)
	w.want(tally{Tabs: 1, Refreshes: 1})
	w.wantSignInKept()
}

func TestLogoutOvertakesAFailedSave(t *testing.T) {
	t.Parallel()
	w := signedIn(t)
	hosts := w.bridges(2)
	w.failSave(hosts[:1])
	w.Must("logout", "wiki")
	w.each(hosts, limitFiles(unix.RLIM_INFINITY))
	w.wantLoggedOut(hosts, "mcpobo login wiki")
}
