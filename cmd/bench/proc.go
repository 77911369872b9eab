package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// procField returns the value of a "name: value" line in a file of /proc.
func procField(path, name string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(data)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value), nil
		}
	}
	return "", fmt.Errorf("%s has no %s", path, name)
}

// A gauge is a measure of a process's memory: a file in its /proc folder, and a field there.
type gauge string

const (
	resident     gauge = "status VmRSS"
	peakResident gauge = "status VmHWM"
	proportional gauge = "smaps_rollup Pss" // each page is divided among the processes that share it
)

// memory returns the process's memory in bytes.
func (h *host) memory(g gauge) (float64, error) {
	file, field, _ := strings.Cut(string(g), " ")
	value, err := procField(fmt.Sprintf("/proc/%d/%s", h.cmd.Process.Pid, file), field)
	if err != nil {
		return 0, err
	}
	var kB float64
	_, err = fmt.Sscan(value, &kB)
	return kB * 1024, err
}

// cpu returns how long the process's threads have run. Its stat file counts only whole ticks.
func (h *host) cpu() (time.Duration, error) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", h.cmd.Process.Pid)) // the pattern is valid
	var total time.Duration
	for _, path := range threads {
		var ran int64
		data, _ := os.ReadFile(path) // a thread may have ended
		_, _ = fmt.Sscan(string(data), &ran)
		total += time.Duration(ran)
	}
	if total == 0 {
		return 0, fmt.Errorf("the kernel gives no schedstat for process %d", h.cmd.Process.Pid)
	}
	return total, nil
}
