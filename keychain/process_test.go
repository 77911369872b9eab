package keychain

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"testing"
	"time"
)

const jobVariable = "KEYCHAIN_TEST_JOB"

// A job is the work of a child process.
type job struct {
	Dir     string // of the world
	Store   string
	System  bool   // use the system's keychain; only for the interop tests
	Do      string // "hold", "reserve", "count" or "delete"
	Times   int    // for "count"
	Size    int
	Timeout time.Duration
	StopAt  string // the keychain step at which to wait for SIGKILL
}

func TestMain(m *testing.M) {
	encoded := os.Getenv(jobVariable)
	if encoded == "" {
		os.Exit(m.Run())
	}
	var j job
	err := json.Unmarshal([]byte(encoded), &j)
	if err == nil {
		err = j.run(context.Background())
	}
	if err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}

func (j job) run(ctx context.Context) error {
	w, err := openWorld(j.Dir, Options{Kind: j.Store, timeout: j.Timeout})
	if err != nil {
		return err
	}
	if j.System {
		w.opts.Backend = nil
	}
	stop := func() error {
		fmt.Println("stopped")
		_, err := io.ReadAll(os.Stdin)
		return errors.Join(err, errors.New("the parent is gone"))
	}
	w.keychain.on(j.StopAt, stop)

	for range max(j.Times, 1) {
		l, err := w.Lock(ctx, name)
		if err != nil {
			return err
		}
		switch j.Do {
		case "hold":
			err = stop()
		case "reserve":
			err = l.Reserve(ctx)
		case "delete":
			err = l.Delete(ctx)
		default:
			err = j.count(ctx, w, l)
		}
		l.Unlock()
		if err != nil {
			return err
		}
	}
	return nil
}

// count does as a renewal does, and prints the generation that it saved.
func (j job) count(ctx context.Context, w world, l *Lock) error {
	n := 0
	secret, _, err := w.Get(ctx, name)
	if err == nil {
		_, err = fmt.Sscan(string(secret), &n)
	}
	if err != nil && !errors.Is(err, ErrNotFound) {
		return err
	}
	if err := l.Put(ctx, secretOf(n+1, j.Size), labelOf(n+1)); err != nil {
		return err
	}
	fmt.Println(n + 1)
	return nil
}

type child struct {
	*exec.Cmd
	out *bufio.Scanner
}

// environment makes the test binary do j in w.
func (j job) environment(t *testing.T, w world) []string {
	t.Helper()
	j.Dir, j.Store = w.dir(), w.opts.Kind
	encoded, err := json.Marshal(j)
	must(t, err)
	return []string{jobVariable + "=" + string(encoded), "GORACE=atexit_sleep_ms=0", "GOCOVERDIR=" + t.TempDir()}
}

// start runs j in a child process, with the variables in env.
func start(t *testing.T, w world, j job, env ...string) child {
	t.Helper()
	cmd := exec.Command(os.Args[0])
	cmd.Env = append(j.environment(t, w), env...)
	cmd.Stderr = os.Stderr
	_, err := cmd.StdinPipe()
	must(t, err)
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	return child{cmd, bufio.NewScanner(out)}
}

func (c child) expect(t *testing.T, line string) {
	t.Helper()
	if c.out.Scan(); c.out.Text() != line {
		t.Fatalf("the child said %q, want %q", c.out.Text(), line)
	}
}

// finish waits for the child, and returns the last line that was not yet read.
func (c child) finish() (last string, err error) {
	for c.out.Scan() {
		last = c.out.Text()
	}
	return last, c.Wait()
}

func (c child) kill() (last string) {
	_ = c.Process.Kill()
	last, _ = c.finish()
	return last
}

func TestLockIsFreedByTheDeathOfItsHolder(t *testing.T) {
	w := newWorld(t, Options{})
	holder := start(t, w, job{Do: "hold"})
	holder.expect(t, "stopped")
	wantHeld(t, w.Store, name, true)
	wantHeld(t, w.Store, "another", false)

	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	_, err := w.Lock(ctx, name)
	wantIs(t, err, context.DeadlineExceeded)

	waiter := make(chan error)
	go func() { waiter <- put(t, w.Store, name, 1, 40) }()
	holder.kill()
	must(t, <-waiter)
}

func TestLockExcludesItsOwnProcessAndEndsWithUnlock(t *testing.T) {
	w := newWorld(t, Options{})
	first, err := w.Lock(t.Context(), name)
	must(t, err)
	wantHeld(t, w.Store, name, true)
	first.Unlock()

	second, err := w.Lock(t.Context(), name)
	must(t, err)
	defer second.Unlock()
	first.Unlock()
	wantHeld(t, w.Store, name, true)
	wantIs(t, first.Put(t.Context(), nil, nil), errUnlocked)
	wantIs(t, first.Delete(t.Context()), errUnlocked)
	wantIs(t, first.Reserve(t.Context()), errUnlocked)
}

func TestProcessesLoseNoUpdateAndReadersSeeWholeRecords(t *testing.T) {
	const processes, times = 6, 10
	eachLayout(t, func(t *testing.T, w world, size int) {
		results := make(chan error, processes)
		for range processes {
			c := start(t, w, job{Do: "count", Times: times, Size: size})
			go func() {
				last, err := c.finish()
				if err != nil {
					err = fmt.Errorf("%w: %s", err, last)
				}
				results <- err
			}()
		}
		for latest := 0; len(results) < processes; {
			secret, info, err := w.Get(t.Context(), name)
			if latest == 0 && errors.Is(err, ErrNotFound) {
				continue
			}
			must(t, err)
			ofSecret, ofLabel := generations(t, secret, info)
			if ofSecret < latest || ofSecret < ofLabel {
				t.Fatalf("got secret %d with label %d, after secret %d", ofSecret, ofLabel, latest)
			}
			latest = ofSecret
		}
		for range processes {
			must(t, <-results)
		}
		wantRecord(t, w.Store, name, processes*times)
	})
}

func TestKillOnEitherSideOfTheKeychainCall(t *testing.T) {
	const absent = 0
	for _, tt := range []struct {
		do, step      string
		before, after int // generations
	}{
		{"count", "Set", 1, 1},
		{"count", "Set done", 1, 2},
		{"count", "Set", absent, absent},
		{"count", "Set done", absent, 1},
		{"delete", "Delete", 1, 1},
		{"delete", "Delete done", 1, absent},
	} {
		for _, size := range []int{40, 9000} {
			t.Run(fmt.Sprint(tt, size), func(t *testing.T) {
				w := newWorld(t, Options{})
				if tt.before != absent {
					must(t, put(t, w.Store, name, tt.before, size))
				}
				watcher := w.Watch(name)
				revision := watcher.Revision()
				c := start(t, w, job{Do: tt.do, Size: size, StopAt: tt.step})
				c.expect(t, "stopped")
				c.kill()

				// The stale side file does not hide a newer secret from a reader.
				if secret, info, err := w.Get(t.Context(), name); tt.before == absent || tt.after == absent {
					wantIs(t, err, ErrNotFound)
				} else if got, _ := generations(t, secret, info); got != tt.after {
					t.Errorf("got secret %d, want %d", got, tt.after)
				}

				must(t, locked(t, w.Store, name, func(l *Lock) error {
					if changed := watcher.Revision() != revision; changed != (tt.before != tt.after) {
						t.Errorf("revision changed: got %v", changed)
					}
					if tt.after != absent {
						wantRecord(t, w.Store, name, tt.after)
					}
					return l.Delete(t.Context())
				}))
				wantNothingStored(t, w)
			})
		}
	}
}

func TestSecretThatAKilledWriterLeftWholeIsKept(t *testing.T) {
	for _, tt := range []struct{ cut, want int }{{0, 2}, {1, 1}} {
		w := newWorld(t, Options{Kind: KindFile})
		must(t, put(t, w.Store, name, 1, 40))
		key, err := w.readKeyFile()
		must(t, err)
		temp := w.file(name, tempPrefix+"1")
		must(t, draftFrame(w.file(name, nextFile), name, "NEW", labelOf(2)))
		must(t, writeSealed(w.file(name, tempPrefix+"0"), name, key, item{Revision: "OTHER", Secret: secretOf(3, 40)}))
		must(t, writeSealed(temp, name, key, item{Revision: "NEW", Secret: secretOf(2, 40)}))
		edit(t, temp, func(data []byte) []byte { return data[:len(data)-tt.cut] })

		must(t, locked(t, w.Store, name, func(*Lock) error { return nil }))
		wantRecord(t, w.Store, name, tt.want)
		if got := files(t, w.path(recordsDir)); len(got) != 2 {
			t.Errorf("got %q, want a side file and a secret", got)
		}
	}
}

func TestKillAtRandomMoments(t *testing.T) {
	eachLayout(t, func(t *testing.T, w world, size int) {
		random := rand.New(rand.NewPCG(1, 2))
		must(t, put(t, w.Store, name, 0, size))
		count := len(parts(t, w))
		for n, round := 0, 0; round < 25; round++ {
			c := start(t, w, job{Do: "count", Times: 1000, Size: size})
			n++
			c.expect(t, fmt.Sprint(n))
			time.Sleep(time.Duration(random.Int64N(int64(5 * time.Millisecond)))) // picks the moment
			if last := c.kill(); last != "" {
				_, err := fmt.Sscan(last, &n)
				must(t, err)
			}

			advance := func(saved int) {
				secret, info, err := w.Get(t.Context(), name)
				must(t, err)
				got, _ := generations(t, secret, info)
				if got != n && got != saved+1 {
					t.Fatalf("got secret %d, after %d was saved", got, n)
				}
				n = got
			}
			saved := n
			advance(saved)
			must(t, locked(t, w.Store, name, func(*Lock) error {
				advance(saved) // the lock may have finished the write
				wantRecord(t, w.Store, name, n)
				return nil
			}))
		}
		must(t, put(t, w.Store, name, 0, size))
		if got := parts(t, w); len(got) != count {
			t.Errorf("got %q, want %d parts", got, count)
		}
	})
}
