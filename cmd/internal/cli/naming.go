package cli

import (
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/publicsuffix"

	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
)

var notInSlug = lazy.Regexp(`[^A-Za-z0-9_]+`)

// slug turns text into a name that mcpobo and every host accept, or into "".
func slug(text string) string {
	text = notInSlug().ReplaceAllString(text, "-")
	return strings.Trim(text[:min(len(text), 64)], "-_")
}

// nameForURL names a server after its host: "linear" for mcp.linear.app, and
// "example-wiki" for wiki.example.com. The path and the query may hold a key.
func nameForURL(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return "server"
	}
	host := strings.ToLower(u.Hostname())
	if addr, err := netip.ParseAddr(host); err == nil && addr.IsLoopback() {
		return "localhost"
	} else if err == nil {
		return "server"
	}
	labels := strings.Split(host, ".")
	if site, err := publicsuffix.EffectiveTLDPlusOne(host); err == nil {
		labels = labels[:len(labels)-strings.Count(site, ".")]
	}
	name := labels[len(labels)-1]
	generic := []string{"api", "app", "gateway", "mcp", "remote", "server", "sse", "www"}
	// A label that is long or has digits is more likely an ID than a word.
	if first := labels[0]; first != name && len(first) <= 16 && !strings.ContainsAny(first, "0123456789") && !slices.Contains(generic, first) {
		name += "-" + first
	}
	if name = slug(name); name == "" {
		return "server"
	}
	return name
}

// freeName returns name, with a number after it if the config or also has it already.
func freeName(cfg *config.Config, name string, also []string) string {
	taken := slices.Concat(cfg.Names(config.Server), cfg.Names(config.Identity), also)
	free := name
	for n := 2; slices.Contains(taken, free); n++ {
		free = name + "-" + strconv.Itoa(n)
	}
	return free
}
