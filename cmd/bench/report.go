package main

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

// A figure is a cost: less is better.
type figure int

const (
	startTime figure = iota
	startRequests
	idleMemory
	idleShare
	idleCPU
	callTime
	callCPU
	callConnections
	burstRate
	surgeTime
	surgeMemory
	largeTime
	largeMemory
	restMemory
)

// A row says how a figure is shown, and its targets. A target of zero is none.
type row struct {
	title     string
	show      func(float64) string
	noRatio   bool    // it is too near zero to divide
	worst     bool    // a median would hide what happens now and then
	maxFloor  float64 // mcpobo's cost over the floor's
	minRemote float64 // mcp-remote's cost over mcpobo's
}

func (f figure) row() row {
	ms := func(v float64) string { return fmt.Sprintf("%.1f ms", v*1e3) }
	us := func(v float64) string { return fmt.Sprintf("%.0f µs", v*1e6) }
	mb := func(v float64) string { return fmt.Sprintf("%.1f MB", v/1e6) }
	count := func(v float64) string { return fmt.Sprintf("%.0f", v) }
	return [...]row{
		startTime:       {title: "Start to first tool result", show: ms, maxFloor: 2, minRemote: 40},
		startRequests:   {title: "  discovery and provider requests, at most", show: count, noRatio: true, worst: true},
		idleMemory:      {title: "Idle memory", show: mb, minRemote: 8},
		idleShare:       {title: "  with shared pages counted once", show: mb},
		idleCPU:         {title: "Idle CPU, of one core", show: func(v float64) string { return fmt.Sprintf("%.3f%%", v*100) }, noRatio: true},
		callTime:        {title: "One small call", show: us, maxFloor: 1.2, minRemote: 5},
		callCPU:         {title: "  CPU time", show: us},
		callConnections: {title: "  new connections in a run, at most", show: count, noRatio: true, worst: true},
		burstRate:       {title: "Calls a second, 32 at once", show: func(v float64) string { return count(1 / v) }, minRemote: 12},
		surgeTime:       {title: "All answered", show: ms},
		surgeMemory:     {title: "  peak memory", show: mb},
		largeTime:       {title: "Large message there and back", show: ms, maxFloor: 1.3},
		largeMemory:     {title: "  peak memory", show: mb, maxFloor: 1.5},
		restMemory:      {title: "  memory once idle again", show: mb},
	}[f]
}

// cell shows a contestant's figure.
func (m *match) cell(f figure, contestant string) string {
	if v, ok := m.value(f, contestant); ok {
		return f.row().show(v)
	}
	return "-"
}

// ratio shows a over b and, unless target is zero, whether it is within that bound.
func ratio(a, b float64, bound string, target float64) string {
	if a == 0 || b == 0 {
		return "-"
	}
	text := fmt.Sprintf("%.2fx", a/b)
	switch {
	case target == 0:
		return text
	case bound == "≤" && a/b > target, bound == "≥" && a/b < target:
		return fmt.Sprintf("%s (%s %g MISSED)", text, bound, target)
	}
	return fmt.Sprintf("%s (%s %g)", text, bound, target)
}

// comparison returns the table of a match, with mcpobo's ratios beside their targets.
func comparison(m *match) [][]string {
	table := [][]string{{"", floor, remote, mcpobo, "cost over floor", "gain on mcp-remote"}}
	for _, f := range m.figures {
		r := f.row()
		cells := []string{r.title, m.cell(f, floor), m.cell(f, remote), m.cell(f, mcpobo)}
		least, _ := m.value(f, floor)
		ours, _ := m.value(f, mcpobo)
		theirs, _ := m.value(f, remote)
		if r.noRatio {
			ours = 0
		}
		table = append(table, append(cells, ratio(ours, least, "≤", r.maxFloor), ratio(theirs, ours, "≥", r.minRemote)))
	}
	return table
}

// growth returns the table of a match that has a variant with ten times the work.
func growth(m *match) [][]string {
	table := [][]string{{"", floor, floor + tenfold, mcpobo, mcpobo + tenfold, "mcpobo's growth"}}
	for _, f := range m.figures {
		before, _ := m.value(f, mcpobo)
		after, _ := m.value(f, mcpobo+tenfold)
		table = append(table, []string{f.row().title, m.cell(f, floor), m.cell(f, floor+tenfold),
			m.cell(f, mcpobo), m.cell(f, mcpobo+tenfold), ratio(after, before, "≤", 10)})
	}
	return table
}

func printTable(out io.Writer, table [][]string) error {
	w := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	for _, cells := range table {
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	return w.Flush()
}
