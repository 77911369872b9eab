package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// An effort says how long to measure.
type effort struct {
	rounds int           // samples of each figure
	calls  int           // in one sample of small calls
	crowd  int           // of idle processes, for each contestant
	idle   time.Duration // that a process gets to settle, and over which its CPU time is then counted
}

// A match is the contestants of one scenario, and their samples so far.
type match struct {
	effort
	contestants []*contestant
	figures     []figure // in the order in which they were first taken
	samples     map[entry][]float64
}

type entry struct {
	figure     figure
	contestant string
}

// A trial takes samples of some figures.
type trial func(context.Context, *match) error

func (m *match) add(f figure, c *contestant, sample float64) {
	if !slices.Contains(m.figures, f) {
		m.figures = append(m.figures, f)
	}
	m.samples[entry{f, c.name}] = append(m.samples[entry{f, c.name}], sample)
}

func (m *match) addMemory(f figure, c *contestant, h *host, g gauge) error {
	bytes, err := h.memory(g)
	m.add(f, c, bytes)
	return err
}

// value returns a contestant's figure, and whether it has one. It is the median
// of the samples or, for a count that should be zero, the greatest.
func (m *match) value(f figure, contestant string) (float64, bool) {
	samples := slices.Sorted(slices.Values(m.samples[entry{f, contestant}]))
	if len(samples) == 0 {
		return 0, false
	}
	if f.row().worst {
		return samples[len(samples)-1], true
	}
	return samples[len(samples)/2], true
}

// pause lets the processes idle. If ctx ends they are killed, and the next look at one fails.
func (m *match) pause(ctx context.Context) {
	select {
	case <-time.After(m.idle):
	case <-ctx.Done():
	}
}

// interleave gives each contestant a turn in each round. The order is reversed in
// every other round and rotated in between, so that none always follows the same one.
func (m *match) interleave(rounds int, turn func(*contestant) error) error {
	for round := range rounds {
		first := round / 2 % len(m.contestants)
		order := slices.Concat(m.contestants[first:], m.contestants[:first])
		if round%2 == 1 {
			slices.Reverse(order)
		}
		for _, c := range order {
			if err := turn(c); err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
		}
	}
	return nil
}

// fresh is interleave with a new process for each turn, which is told how long the start took.
func (m *match) fresh(ctx context.Context, rounds int, turn func(*contestant, *host, time.Duration) error) error {
	return m.interleave(rounds, func(c *contestant) error {
		began := time.Now()
		h, err := c.start(ctx, nil, "--silent")
		if err != nil {
			return err
		}
		defer h.stop()
		return turn(c, h, time.Since(began))
	})
}

// together runs use while n processes of each contestant are up.
func (m *match) together(ctx context.Context, n int, use func(map[*contestant][]*host) error) error {
	hosts := map[*contestant][]*host{}
	for _, c := range slices.Repeat(m.contestants, n) {
		h, err := c.start(ctx, nil, "--silent")
		if err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		defer h.stop()
		hosts[c] = append(hosts[c], h)
	}
	return use(hosts)
}

// starting times starts with a stored token.
func starting(ctx context.Context, m *match) error {
	asked := map[*server]int{}
	for _, c := range m.contestants {
		asked[c.server] = c.server.authRequests()
	}
	return m.fresh(ctx, m.rounds, func(c *contestant, _ *host, took time.Duration) error {
		before := asked[c.server]
		asked[c.server] = c.server.authRequests()
		m.add(startTime, c, took.Seconds())
		m.add(startRequests, c, float64(asked[c.server]-before))
		return nil
	})
}

// idling watches a crowd of processes that have made one call and then get no more.
func idling(ctx context.Context, m *match) error {
	return m.together(ctx, m.crowd, func(hosts map[*contestant][]*host) error {
		each := func(look func(*contestant, *host) error) (err error) {
			for _, c := range m.contestants {
				for _, h := range hosts[c] {
					err = errors.Join(err, look(c, h))
				}
			}
			return err
		}
		m.pause(ctx) // for the start's background work
		before, began := map[*host]time.Duration{}, time.Now()
		err := each(func(_ *contestant, h *host) (err error) {
			before[h], err = h.cpu()
			return err
		})
		m.pause(ctx)
		return errors.Join(err, each(func(c *contestant, h *host) error {
			after, err := h.cpu()
			err = errors.Join(err, m.addMemory(idleMemory, c, h, resident), m.addMemory(idleShare, c, h, proportional))
			m.add(idleCPU, c, (after-before[h]).Seconds()/time.Since(began).Seconds())
			return err
		}))
	})
}

// calling times small calls, one after another.
func calling(ctx context.Context, m *match) error {
	return m.steady(ctx, func(*server) (calls, width int) { return m.calls, 1 }, func(c *contestant, r run) {
		m.add(callTime, c, r.took.Seconds()/float64(m.calls))
		m.add(callCPU, c, r.cpu.Seconds()/float64(m.calls))
		m.add(callConnections, c, float64(r.connections))
	})
}

// bursting times small calls of which many are under way at any moment.
func bursting(ctx context.Context, m *match) error {
	total := 4 * m.calls
	return m.steady(ctx, func(s *server) (calls, width int) { return total, s.width }, func(c *contestant, r run) {
		m.add(burstRate, c, r.took.Seconds()/float64(total))
	})
}

// surging times a number of small calls that are all sent at the same moment.
func surging(ctx context.Context, m *match) error {
	return m.steady(ctx, func(s *server) (calls, width int) { return s.width, s.width }, func(c *contestant, r run) {
		m.add(surgeTime, c, r.took.Seconds())
		m.add(surgeMemory, c, r.peak)
	})
}

// A run is what some calls cost.
type run struct {
	took, cpu   time.Duration
	connections int64   // that were opened
	peak        float64 // the process's memory, in its life so far
}

// steady makes runs of small calls in lasting processes. The first third of the
// runs is not counted, which lets Node compile its hot code.
func (m *match) steady(ctx context.Context, shape func(*server) (calls, width int), count func(*contestant, run)) error {
	return m.together(ctx, 1, func(hosts map[*contestant][]*host) error {
		echo := func(c *contestant) error {
			calls, width := shape(c.server)
			return hosts[c][0].echo(prose(1), calls, width)
		}
		if err := m.interleave(m.rounds/2, echo); err != nil {
			return err
		}
		return m.interleave(m.rounds, func(c *contestant) error {
			h, connections := hosts[c][0], c.server.connections.Load()
			before, err1 := h.cpu()
			began := time.Now()
			err2 := echo(c)
			took := time.Since(began)
			after, err3 := h.cpu()
			peak, err4 := h.memory(peakResident)
			count(c, run{took, after - before, c.server.connections.Load() - connections, peak})
			return errors.Join(err1, err2, err3, err4)
		})
	})
}

// hauling sends one large message there and back.
func hauling(ctx context.Context, m *match) error {
	texts := map[*server][]byte{}
	var line []byte // with room for any reply, or the host's own growing would be timed
	for _, c := range m.contestants {
		texts[c.server] = c.server.large()
		line = slices.Grow(line, c.server.size+1<<10)
	}
	return m.fresh(ctx, m.rounds/2+1, func(c *contestant, h *host, _ time.Duration) error {
		h.line = line
		began := time.Now()
		err := h.echo(texts[c.server], 1, 1)
		m.add(largeTime, c, time.Since(began).Seconds())
		return errors.Join(err, m.addMemory(largeMemory, c, h, peakResident))
	})
}

// resting sees how much memory a process still has some time after a large message.
func resting(ctx context.Context, m *match) error {
	return m.together(ctx, 1, func(hosts map[*contestant][]*host) error {
		err := m.interleave(1, func(c *contestant) error { return hosts[c][0].echo(c.server.large(), 1, 1) })
		m.pause(ctx)
		return errors.Join(err, m.interleave(1, func(c *contestant) error { return m.addMemory(restMemory, c, hosts[c][0], resident) }))
	})
}
