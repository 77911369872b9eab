package hosts

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A generator writes files in random styles. Text that no edit may touch
// carries a marker such as <3>.
type generator struct {
	*rand.Rand
	markers int
}

func (g *generator) pick(options ...string) string { return options[g.IntN(len(options))] }

func (g *generator) marker() string {
	g.markers++
	return fmt.Sprintf("<%d>", g.markers)
}

func (g *generator) object(marked bool, members ...string) string {
	gap := func() string {
		note := "note"
		if marked {
			note = g.marker()
		}
		return g.pick("", "", " ", "\n", "\n  ", "\n\n\t", " \n ", " // "+note+" },\n", "/* "+note+" */", "\n// "+note+"\n  ")
	}
	for i, m := range members {
		members[i] = gap() + m + g.pick("", "", gap())
	}
	if len(members) > 0 && g.IntN(3) == 0 {
		members = append(members, "")
	}
	return "{" + strings.Join(members, ",") + gap() + "}"
}

func (g *generator) json(names []string) string {
	var entries []string
	for _, name := range names {
		members := []string{`"command": "mcpobo"`, `"args": ["a", 1]`, `"env": ` + g.object(false, []string{`"A": "1"`, `"B":"2"`}[:g.IntN(3)]...)}
		entries = append(entries, `"`+name+`": `+g.object(false, members[:1+g.IntN(3)]...))
	}
	return g.object(true, `"x": "`+g.marker()+`"`, `"mcpServers": `+g.object(true, entries...), `"y": [{"mcpServers": "`+g.marker()+`"}]`)
}

func (g *generator) toml(names []string) string {
	var inline, tables, late []string
	for _, name := range names {
		key := g.pick(name, `"`+name+`"`, `'`+name+`'`)
		header := "[mcp_servers" + g.pick(".", " . ") + key
		switch g.IntN(6) {
		case 0:
			inline = append(inline, key+` = {command = "mcpobo"`+g.pick("", `,env={A="1"}`, `, env.A = "1", env.B = "2"`, ", # c\n args = [],\n")+"}")
		case 1:
			inline = append(inline, key+`.command = "mcpobo"`, key+`.env.A = '1'`)
		case 2:
			tables = append(tables, header+"]\ncommand = 'mcpobo'")
			late = append(late, header+".env]"+g.pick("", "\nA = '''\n[x]\n'''"))
		default:
			tables = append(tables, header+"] # c\n  command = \"\"\"mcpobo\"\"\""+g.pick("", "\nargs = [\n'a', # ]\n]", "\nenv = {}", "\nenv.B = '2' # c"))
		}
	}
	lines := []string{`x = "` + g.marker() + `"`}
	switch g.IntN(3) {
	case 0:
		lines = append(append(lines, "[mcp_servers]"), inline...)
	case 1:
		for _, line := range inline {
			lines = append(lines, "mcp_servers."+line)
		}
	default:
		lines, tables, late = append(lines, "mcp_servers = { "+strings.Join(inline, ", ")+" }"), nil, nil
	}
	for _, section := range slices.Concat(tables, []string{"[[other]]\ny = '" + g.marker() + "'"}, late) {
		lines = append(lines, g.pick("", "\n", "\n# "+g.marker()+"\n")+section)
	}
	return strings.Join(lines, "\n")
}

func TestAnyEditLeavesTheRestAlone(t *testing.T) {
	markers := regexp.MustCompile(`<\d+>`)
	for seed := range uint64(1000) {
		g := &generator{Rand: rand.New(rand.NewPCG(seed, 0))}
		names := []string{"a", "b", "c", "d"}[:g.IntN(5)]
		c := &Config{File: File{Host: must(Lookup(g.pick("cursor", "codex"))), Path: "absent"}}
		text := g.json(names)
		if c.Host.toml {
			text = g.toml(names)
		}
		text = strings.ReplaceAll(text+g.pick("", "\n", "\n\n"), "\n", g.pick("\n", "\r\n"))
		c.data = []byte(text)
		if !t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Logf("file:\n%s", text)
			check(t, c.parse())
			p, want := c.Plan(), slices.Clone(c.Entries)
			check(t, p.Set(bridge("new")))
			check(t, p.Remove("new"))
			if len(want) > 0 {
				equal(t, p.doc.source(), text)
			}
			for range 4 {
				want = g.edit(t, p, want)
				after := &Config{File: c.File, data: []byte(p.doc.source())}
				check(t, after.parse())
				equal(t, after.Entries, want)
				equal(t, markers.FindAllString(p.doc.source(), -1), markers.FindAllString(text, -1))
			}
			if strings.Contains(text, "\r\n") {
				equal(t, strings.Count(p.doc.source(), "\n"), strings.Count(p.doc.source(), "\r\n"))
			}
			equal(t, p.Diff() != "", p.Changed())
		}) {
			return
		}
	}
}

// edit makes a random edit, and returns the entries that should result.
func (g *generator) edit(t *testing.T, p *Plan, entries []Entry) []Entry {
	e := bridge(g.pick("a", "b", "c", "d", `q "x".y`))
	e.Args = append(e.Args, g.pick(`C:\x`, "é\n\x7f", "// # }"))
	e.Env = map[string]string{g.pick("A", "B", "C"): "3", g.pick("A", "D.d"): "1"}
	if g.IntN(3) == 0 {
		e.Env = nil
	}
	i, found := slices.BinarySearchFunc(entries, e, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	switch {
	case !found:
		check(t, p.Set(e))
		return slices.Insert(entries, i, e)
	case g.IntN(2) == 0:
		check(t, p.Remove(e.Name))
		return slices.Delete(entries, i, i+1)
	default:
		check(t, p.Replace(e))
		return slices.Replace(entries, i, i+1, e)
	}
}
