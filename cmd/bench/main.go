// Command bench runs mcpobo, a bare relay and mcp-remote side by side, as real
// processes against a loopback server, and prints what each costs. It needs Linux.
// docs/performance.md gives the method and the results.
//
//	go run ./cmd/bench [-run REGEXP] [-rounds N] [-mcpobo FILE]
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"syscall"
	"time"

	"github.com/mcpobo/mcpobo/cmd/internal/keyringtest"
)

func main() {
	only := flag.String("run", "", "run only the scenarios whose names match this `regexp`")
	rounds := flag.Int("rounds", 21, "samples of each figure")
	binary := flag.String("mcpobo", "", "measure this `file` in place of a build of the checkout")
	flag.Parse()
	pattern, err := regexp.Compile(*only)
	chosen := slices.DeleteFunc(scenarios(8e6), func(s scenario) bool { return err != nil || !pattern.MatchString(s.name) })
	if len(chosen) == 0 || *rounds < 1 || flag.NArg() > 0 {
		flag.Usage()
		fmt.Fprintln(os.Stderr, "The scenarios are:")
		for _, s := range scenarios(8e6) {
			fmt.Fprintf(os.Stderr, "  %-15s%s\n", s.name, s.title)
		}
		os.Exit(2)
	}
	if err := compete(chosen, effort{rounds: *rounds, calls: 200, crowd: 20, idle: 10 * time.Second}, *binary); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func compete(chosen []scenario, e effort, binary string) error {
	if runtime.GOOS != "linux" {
		return errors.New("it reads memory and CPU time from /proc, so it needs Linux")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	// A broken pipe is to be an error, so that the scratch homes and the keyring still go.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	dir, err := os.MkdirTemp("", "bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	p, err := build(ctx, dir)
	if err == nil && binary != "" {
		p.mcpobo, err = filepath.Abs(binary)
	}
	if err != nil {
		return err
	}

	processor, _ := procField("/proc/cpuinfo", "model name") // ARM gives none
	fmt.Printf("%d cores %s, %s, medians of %d\n", runtime.NumCPU(), processor, runtime.Version(), e.rounds)
	if err := p.findRemote(ctx); err != nil {
		fmt.Println("mcp-remote is left out:", err)
	}
	b := &bench{programs: p, effort: e, dir: dir}
	for _, s := range chosen {
		if err := b.report(ctx, os.Stdout, s); err != nil {
			return fmt.Errorf("%s: %w", s.name, cmp.Or(context.Cause(ctx), err))
		}
	}
	return nil
}

// A bench runs scenarios.
type bench struct {
	*programs
	effort
	dir string // for scratch homes
}

// report runs a scenario and prints its table.
func (b *bench) report(ctx context.Context, out io.Writer, s scenario) error {
	if _, err := fmt.Fprintf(out, "\n%s: %s\n", s.name, s.title); err != nil {
		return err
	}
	m, err := b.play(ctx, s)
	switch {
	case errors.Is(err, exec.ErrNotFound):
		_, err = fmt.Fprintln(out, "left out:", err)
		return err
	case err != nil:
		return err
	case s.grow == nil:
		return printTable(out, comparison(m))
	}
	return printTable(out, growth(m))
}

// play sets a scenario up, runs its trials and takes it down.
func (b *bench) play(ctx context.Context, s scenario) (*match, error) {
	dir, err := os.MkdirTemp(b.dir, "")
	if err != nil {
		return nil, err
	}
	var env []string
	if s.keyring {
		keyring, err := keyringtest.Start(dir)
		if err != nil {
			return nil, err
		}
		defer keyring.Close()
		env = keyring.Env
	}
	m := &match{effort: b.effort, samples: map[entry][]float64{}}
	for _, variant := range s.variants() {
		server := newServer(variant)
		defer server.close()
		contestants, err := b.contestants(ctx, server, dir, env)
		if err != nil {
			return nil, err
		}
		m.contestants = append(m.contestants, contestants...)
	}
	for _, t := range s.trials {
		if err := t(ctx, m); err != nil {
			return nil, err
		}
	}
	return m, nil
}
