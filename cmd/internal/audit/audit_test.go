package audit

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

const (
	writers   = 4
	perWriter = 200
)

// TestMain makes the test binary a writer when it is started as one.
func TestMain(m *testing.M) {
	home := os.Getenv("AUDIT_TEST_HOME")
	if home == "" {
		os.Exit(m.Run())
	}
	l := Open(home)
	l.rotateAt = 88 << 10 // the writers fill one file and most of another
	for i := range perWriter {
		if err := l.Append(Event{Kind: ToolCall, Tool: strconv.Itoa(i)}); err != nil {
			fmt.Println(err)
			os.Exit(1)
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, l *Log, filter Filter, wantSkipped int) []Event {
	t.Helper()
	events, skipped, err := l.Read(filter)
	if err != nil || skipped != wantSkipped {
		t.Fatalf("Read skipped %d lines with error %v, want %d and none", skipped, err, wantSkipped)
	}
	return events
}

func details(events []Event) (all string) {
	for _, e := range events {
		all += e.Detail
	}
	return all
}

func TestFormats(t *testing.T) {
	start := time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	want := []Event{
		{Time: start, Kind: SignIn, Identity: "corp", Issuer: "https://idp.example.com", Subject: "user-1", Outcome: OK, PID: 41},
		{
			Time: start.Add(1500 * time.Millisecond), Kind: ToolCall, Server: "billing", Identity: "corp", Mode: "token_exchange",
			Issuer: "https://idp.example.com", Subject: "user-1", Actors: []string{"agent-1"}, ClientID: "mcpobo", Audience: []string{"api://billing"},
			Scopes: []string{"read", "write"}, Tool: "refund", Outcome: Failed, Detail: "the server answered 503", PID: 42,
		},
	}
	var fixture []byte
	for version := 1; version <= formatVersion; version++ {
		var err error
		fixture, err = os.ReadFile(fmt.Sprintf("../../../testdata/formats/audit-v%d.jsonl", version))
		must(t, err)
		old := Open(t.TempDir())
		must(t, os.WriteFile(old.Path(), fixture, 0o600))
		if diff := cmp.Diff(read(t, old, Filter{}, 0), want, cmpopts.EquateEmpty()); diff != "" {
			t.Errorf("events of version %d (-got +want):\n%s", version, diff)
		}
	}

	l := Open(t.TempDir())
	for _, e := range want {
		must(t, l.Append(e))
	}
	written, err := os.ReadFile(l.Path())
	must(t, err)
	if diff := cmp.Diff(string(written), string(fixture)); diff != "" {
		t.Errorf("file (-got +want):\n%s", diff)
	}
}

func TestFirstAppendCreatesAPrivateLog(t *testing.T) {
	home := filepath.Join(t.TempDir(), "home")
	l := Open(home)
	if got := read(t, l, Filter{}, 0); len(got) != 0 {
		t.Errorf("a new log has events: %v", got)
	}
	if l.Append(Event{}) == nil {
		t.Error("an event with no kind was accepted")
	}
	if _, err := os.Stat(home); err == nil {
		t.Error("the home exists before the first event")
	}
	must(t, l.Append(Event{Kind: SignIn}))
	if e := read(t, l, Filter{}, 0)[0]; e.Time.IsZero() || e.PID != os.Getpid() {
		t.Errorf("got time %v and pid %d, want now and %d", e.Time, e.PID, os.Getpid())
	}
	info, err := os.Stat(l.Path())
	must(t, err)
	if runtime.GOOS != "windows" && info.Mode() != 0o600 {
		t.Errorf("got mode %v, want 0600", info.Mode())
	}
}

func TestFilter(t *testing.T) {
	l := Open(t.TempDir())
	long := strings.Repeat("x", 2*maxField)
	for i, e := range []Event{
		{Kind: SignIn, Identity: "corp", Subject: "one", Outcome: OK},
		{Kind: Exchange, Server: "billing", Identity: "corp", Subject: "one", Outcome: Failed},
		{Kind: Denial, Server: "wiki", Subject: "two", Outcome: Denied},
		{Kind: Renewal, Server: "wiki", Subject: long, Outcome: OK},
	} {
		e.Time, e.Detail = time.Unix(int64(100+i), 0), strconv.Itoa(i)
		must(t, l.Append(e))
	}
	for _, tt := range []struct {
		filter Filter
		want   string
	}{
		{Filter{}, "0123"},
		{Filter{Server: "wiki"}, "23"},
		{Filter{Server: "corp"}, "01"},
		{Filter{Kinds: []Kind{SignIn, Denial}}, "02"},
		{Filter{Kinds: Kinds()}, "0123"},
		{Filter{Outcome: OK}, "03"},
		{Filter{Subject: "one"}, "01"},
		{Filter{Subject: long}, "3"},
		{Filter{Since: time.Unix(102, 0)}, "23"},
		{Filter{Last: 3}, "123"},
		{Filter{Subject: "one", Last: 1}, "1"},
		{Filter{Server: "wiki", Outcome: Failed}, ""},
	} {
		if got := details(read(t, l, tt.filter, 0)); got != tt.want {
			t.Errorf("%+v: got events %q, want %q", tt.filter, got, tt.want)
		}
	}
}

func TestBadLinesCostNoOtherEvent(t *testing.T) {
	l := Open(t.TempDir())
	bad := []string{
		"plain text",
		`{"other":"program"}`,
		`{"version":2,"event":"sign_in"}`,
		strings.Repeat("x", 3*maxLine),
		`{"version":1,"event":"sign_in","ser`,
	}
	must(t, os.WriteFile(l.Path(), []byte("\n"+strings.Join(bad, "\n")), 0o600))
	read(t, l, Filter{}, len(bad))
	must(t, l.Append(Event{Kind: SignIn, Detail: "kept"}))
	if got := details(read(t, l, Filter{}, len(bad))); got != "kept" {
		t.Errorf("got %q, want the event after the torn line", got)
	}
}

func TestLargestEventIsCutAndReadable(t *testing.T) {
	l := Open(t.TempDir())
	text := strings.Repeat("<", 1<<20) // JSON spells it in six bytes
	e := Event{
		Kind: ToolCall, Server: text, Identity: text, Mode: text, Issuer: text, Subject: text,
		ClientID: text, Tool: text, Outcome: Outcome(text), Detail: text,
	}
	for range 100 {
		e.Scopes = append(e.Scopes, text)
	}
	e.Actors, e.Audience = e.Scopes, e.Scopes
	must(t, l.Append(e))
	got := read(t, l, Filter{}, 0)[0]
	if len(got.Tool) != maxField || len(got.Detail) != maxDetail || len(got.Scopes) != maxList {
		t.Errorf("got a tool of %d bytes, a detail of %d and %d scopes", len(got.Tool), len(got.Detail), len(got.Scopes))
	}
	if e.Scopes[0] != text {
		t.Error("Append changed the caller's scopes")
	}
}

func FuzzClip(f *testing.F) {
	for _, seed := range []string{"plain", "a\nb\x1b[2J\u009b", "\u202eabc", "\xff\xff\xff\xff\xff\xff", "日本語日本語日本語", strings.Repeat("\u2028", 9)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		const limit = 16
		got := clip(s, limit)
		if len(got) > limit || !utf8.ValidString(got) || strings.ContainsFunc(got, unicode.IsControl) {
			t.Errorf("clip(%q) = %q", s, got)
		}
		if len(s) > limit && !strings.HasSuffix(got, ellipsis) {
			t.Errorf("clip(%q) = %q, which hides the cut", s, got)
		}
		if again := clip(got, limit); again != got {
			t.Errorf("clipping %q again gave %q", got, again)
		}
	})
}

func TestRotationBoundsTheLogAndKeepsTheLatest(t *testing.T) {
	l := Open(t.TempDir())
	l.rotateAt = 1000
	for i := range 100 {
		must(t, l.Append(Event{Kind: ToolCall, Tool: strconv.Itoa(i)}))
	}
	events := read(t, l, Filter{}, 0)
	if len(events) < 10 || len(events) > 30 {
		t.Errorf("got %d events, want one to two files of them", len(events))
	}
	for i, e := range events {
		if want := strconv.Itoa(100 - len(events) + i); e.Tool != want {
			t.Fatalf("event %d is call %s, want %s", i, e.Tool, want)
		}
	}
}

func TestLogThatCannotRotateStopsGrowing(t *testing.T) {
	l := Open(t.TempDir())
	l.rotateAt = 1000
	must(t, os.MkdirAll(filepath.Join(l.previous, "obstacle"), 0o700))
	var err error
	for i := 0; err == nil && i < 100; i++ {
		err = l.Append(Event{Kind: ToolCall})
	}
	if err == nil || !strings.Contains(err.Error(), "cannot be rotated") {
		t.Errorf("got %v, want an error about rotation", err)
	}
}

func TestProcessesLoseNoEventAcrossARotation(t *testing.T) {
	home := t.TempDir()
	var wg sync.WaitGroup
	for range writers {
		cmd := exec.CommandContext(t.Context(), os.Args[0])
		cmd.Env = append(os.Environ(), "AUDIT_TEST_HOME="+home)
		wg.Go(func() {
			if out, err := cmd.CombinedOutput(); err != nil {
				t.Errorf("writer: %v: %s", err, out)
			}
		})
	}
	wg.Wait()

	l := Open(home)
	if _, err := os.Stat(l.previous); err != nil && runtime.GOOS != "windows" {
		t.Errorf("the log did not rotate: %v", err)
	}
	events := read(t, l, Filter{}, 0)
	if len(events) != writers*perWriter {
		t.Errorf("got %d events, want %d", len(events), writers*perWriter)
	}
	next := map[int]int{}
	for _, e := range events {
		if e.Tool != strconv.Itoa(next[e.PID]) {
			t.Fatalf("process %d: got call %s, want %d", e.PID, e.Tool, next[e.PID])
		}
		next[e.PID]++
	}
}

func BenchmarkAppend(b *testing.B) {
	l := Open(b.TempDir())
	e := Event{Kind: ToolCall, Server: "billing", Issuer: "https://idp.example.com", Subject: "user-1", Tool: "search", Outcome: OK}
	for b.Loop() {
		must(b, l.Append(e))
	}
}
