package hosts

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

// errNoEntry means that the file has no entry of the given name.
var errNoEntry = errors.New("no such entry")

// A ForeignError means that an entry was left alone because it does not run mcpobo.
type ForeignError struct {
	Path  string
	Entry Entry
}

func (e *ForeignError) Error() string {
	return fmt.Sprintf("the entry %q in %s does not run mcpobo", e.Entry.Name, e.Path)
}

// A Plan holds edits to a [Config]. Nothing is written before [Plan.Apply].
// An edit that fails leaves the plan as it was.
type Plan struct {
	// Force lets Set and Remove act on an entry that does not run mcpobo.
	Force bool

	config *Config
	doc    document
}

// Plan starts a plan with no edits. The User and Local scopes share a file, so
// apply a plan for one before reading the other.
func (c *Config) Plan() *Plan { return &Plan{config: c, doc: c.doc} }

// Changed reports whether applying the plan would change the file.
func (p *Plan) Changed() bool { return p.doc.source() != p.config.doc.source() }

// Set adds an entry. One of that name that runs mcpobo is brought up to date,
// and keeps the keys and variables that e does not mention. Any other gives a
// [*ForeignError], or with Force is overwritten whole.
func (p *Plan) Set(e Entry) error {
	if e.Name == "" || e.Command == "" {
		return errors.New("an entry needs a name and a command")
	}
	path := p.config.servers().child(e.Name)
	add := edit{path, e.fields(p.config.Host)}
	old, err := p.find(e.Name)
	switch _, ours := old.Mcpobo(); {
	case errors.Is(err, errNoEntry):
		return p.perform(add)
	case err != nil:
		return err
	case ours || old.Command == e.Command && slices.Equal(old.Args, e.Args):
		return p.perform(changes(path, old, merged(old, e))...)
	case p.Force:
		return p.perform(edit{path, nil}, add)
	default:
		return &ForeignError{p.config.Path, old}
	}
}

// Replace gives the entry named e.Name exactly the command, arguments and
// variables of e, whatever it ran before. It keeps its place and other keys.
func (p *Plan) Replace(e Entry) error {
	old, err := p.find(e.Name)
	if err != nil {
		return err
	}
	return p.perform(changes(p.config.servers().child(e.Name), old, e)...)
}

// Remove removes an entry, which must exist. Without Force, one that does not
// run mcpobo gives a [*ForeignError].
func (p *Plan) Remove(name string) error {
	old, err := p.find(name)
	if err != nil {
		return err
	}
	if _, ours := old.Mcpobo(); !ours && !p.Force {
		return &ForeignError{p.config.Path, old}
	}
	if err := p.perform(edit{p.config.servers().child(name), nil}); err != nil {
		return err
	}
	p.restoreLayout()
	return nil
}

func (p *Plan) find(name string) (Entry, error) {
	r := p.config.reader(p.doc)
	if _, ok := r.table(p.config.servers())[name]; !ok {
		return Entry{}, fmt.Errorf("%q in %s: %w", name, p.config.Path, errNoEntry)
	}
	e := r.entry(name)
	return e, e.Err
}

// merged returns e with the variables of old that e has no word on.
func merged(old, e Entry) Entry {
	env := make(map[string]string)
	maps.Copy(env, e.Env)
	for name, value := range old.Env {
		_, set := e.Env[name]
		superseded := set || slices.Contains(e.Forward, name) || slices.Contains(e.dropped, name)
		// mcpobo writes no secret, so one in the file is the user's, and perhaps the only copy.
		if !superseded || slices.Contains(e.secrets, name) || hasPassword().MatchString(value) {
			env[name] = value
		}
	}
	forward := slices.Clone(old.Forward)
	for _, name := range e.Forward {
		if !slices.Contains(forward, name) {
			forward = append(forward, name)
		}
	}
	e.Env, e.Forward = env, forward
	return e
}

// An edit gives a key a value, or removes the key if the value is nil.
type edit struct {
	path  keyPath
	value any
}

// changes returns the fewest edits that turn old, the entry at path, into e.
func changes(path keyPath, old, e Entry) []edit {
	var edits []edit
	command, rest := old.layout(path)
	if e.Command != old.Command {
		edits = append(edits, edit{command, e.Command})
	}
	if !slices.Equal(e.Args, old.Args) {
		edits = append(edits, edit{rest.child("args"), e.Args})
	}
	edits = append(edits, envChanges(rest.child("env"), old, e)...)
	if !slices.Equal(e.Forward, old.Forward) {
		edits = append(edits, edit{path.child("env_vars"), e.Forward})
	}
	return edits
}

func envChanges(path keyPath, old, e Entry) []edit {
	switch {
	case maps.Equal(old.Env, e.Env):
		return nil
	case len(old.unset) > 0: // the table must stay
	case len(e.Env) == 0:
		return []edit{{path, nil}}
	case len(old.Env) == 0:
		return []edit{{path, nil}, {path, envTable(e.Env)}}
	}
	var edits []edit
	for _, f := range envTable(e.Env) {
		if value, ok := old.Env[f.key]; !ok || value != f.value {
			edits = append(edits, edit{path.child(f.key), f.value})
		}
	}
	for _, f := range envTable(old.Env) {
		if _, ok := e.Env[f.key]; !ok {
			edits = append(edits, edit{path.child(f.key), nil})
		}
	}
	return edits
}

func (p *Plan) perform(edits ...edit) error {
	doc, err := p.config.edited(p.doc, edits...)
	if err == nil {
		p.doc = doc
	}
	return err
}

// edited makes the edits, and checks that each result parses and means what
// the document did before, apart from that edit.
func (f File) edited(doc document, edits ...edit) (document, error) {
	for _, e := range edits {
		var text string
		if e.value == nil {
			text = doc.remove(e.path)
		} else {
			text = doc.set(e.path, e.value)
		}
		next, err := f.Host.parse(text)
		if err != nil || !differsOnlyAt(doc, next, e.path, e.value) {
			return nil, &fileError{
				Path: f.Path, Line: lineNumber(doc.source(), doc.offset(e.path)),
				Problem: fmt.Sprintf("%q cannot be edited safely", e.path[len(e.path)-1]),
				Remedy:  "make the change by hand",
			}
		}
		doc = next
	}
	return doc, nil
}

// restoreLayout undoes what adding the first entry did to the file. An emptied
// table does not show whether it was once absent, null or spread over lines,
// but a backup does: if adding and removing an entry turns the backup into the
// planned text, the backup is that text as its owner wrote it.
func (p *Plan) restoreLayout() {
	c := p.config
	if len(c.reader(p.doc).table(c.servers())) > 0 {
		return
	}
	probe := c.servers().child("probe")
	for _, suffix := range []string{previousSuffix, originalSuffix} {
		file := c.File
		file.Path += suffix
		backup, err := file.Read()
		if err != nil || !backup.Exists || len(backup.Entries) > 0 {
			continue
		}
		doc, err := c.edited(backup.doc, edit{probe, Entry{}.fields(c.Host)}, edit{probe, nil})
		if err == nil && doc.source() == p.doc.source() {
			p.doc = backup.doc
			return
		}
	}
}
