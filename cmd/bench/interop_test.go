//go:build interop && linux

package main

import (
	"slices"
	"testing"
)

func TestMCPRemoteAndTheKeyringTakePart(t *testing.T) {
	b := quickBench(t)
	if err := b.findRemote(t.Context()); err != nil {
		t.Fatal(err)
	}
	all := scenarios(100_000)
	m := playAndCheck(t, b, all[slices.IndexFunc(all, func(s scenario) bool { return s.keyring })])
	if _, ok := m.value(callTime, remote); !ok {
		t.Error("got no figure for mcp-remote")
	}
}
