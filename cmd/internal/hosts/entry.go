package hosts

import (
	"fmt"
	"maps"
	"slices"
)

// An Entry is one server in a host's file. Its values are as written there:
// [Host.Process] expands them.
type Entry struct {
	Name    string
	Command string // empty if the host itself connects to a URL
	Args    []string
	Env     map[string]string
	Forward []string // variables that Codex passes on by name

	// Err says what to mend if the entry is malformed. The other fields then
	// hold what could be read.
	Err error

	nested  bool     // Zed's old form: command is a table of path, args and env
	unset   []string // variables that are null, which VS Code takes away
	dropped []string // plain variables that are no longer set, and that Set must not keep
	secrets []string // secret variables, whose value in an old entry is the user's choice
}

// A reader takes typed values from a document and remembers the first problem.
type reader struct {
	file File
	doc  document
	tree map[string]any
	err  error
}

func (f File) reader(doc document) *reader {
	return &reader{file: f, doc: doc, tree: doc.tree()}
}

func (r *reader) entry(name string) Entry {
	r.err = nil
	path := r.file.servers().child(name)
	e := Entry{Name: name}
	_, e.nested = r.table(path)["command"].(map[string]any)
	command, rest := e.layout(path)
	e.Command = read[string](r, command, "a string")
	e.Args = r.list(rest.child("args"))
	env := r.table(rest.child("env"))
	for _, variable := range slices.Sorted(maps.Keys(env)) {
		if env[variable] == nil {
			e.unset = append(e.unset, variable)
			continue
		}
		if e.Env == nil {
			e.Env = make(map[string]string)
		}
		e.Env[variable] = read[string](r, rest.child("env", variable), "a string")
	}
	if r.file.Host.listsVars {
		e.Forward = r.list(path.child("env_vars"))
	}
	e.Err = r.err
	return e
}

// layout returns where the entry at path keeps its command, and the table
// that holds its args and env.
func (e Entry) layout(path keyPath) (command, rest keyPath) {
	if e.nested {
		return path.child("command", "path"), path.child("command")
	}
	return path.child("command"), path
}

// fields returns the entry as the host wants a new one written.
func (e Entry) fields(h Host) table {
	var t table
	if h.typed {
		t = append(t, field{"type", "stdio"})
	}
	t = append(t, field{"command", e.Command}, field{"args", e.Args})
	if len(e.Env) > 0 {
		t = append(t, field{"env", envTable(e.Env)})
	}
	if h.listsVars && len(e.Forward) > 0 {
		t = append(t, field{"env_vars", e.Forward})
	}
	return t
}

func envTable(env map[string]string) table {
	var t table
	for _, name := range slices.Sorted(maps.Keys(env)) {
		t = append(t, field{name, env[name]})
	}
	return t
}

// read returns the value at path. A missing or null one is the zero value.
func read[T any](r *reader, path keyPath, want string) T {
	value := valueAt(r.tree, path)
	typed, ok := value.(T)
	if _, twice := value.(duplicate); twice {
		r.fail(path, "is given twice", "merge the two into one")
	} else if !ok && value != nil {
		r.fail(path, "is not "+want, "correct it or remove it")
	}
	return typed
}

func (r *reader) table(path keyPath) map[string]any {
	return read[map[string]any](r, path, "a table of names and values")
}

func (r *reader) list(path keyPath) []string {
	var list []string
	for _, element := range read[[]any](r, path, "a list") {
		if s, ok := element.(string); ok {
			list = append(list, s)
		} else {
			r.fail(path, "is not a list of strings", "correct it or remove it")
		}
	}
	return list
}

func (r *reader) fail(path keyPath, problem, remedy string) {
	if r.err == nil {
		r.err = &fileError{
			Path: r.file.Path, Line: lineNumber(r.doc.source(), r.doc.offset(path)),
			Problem: fmt.Sprintf("%q %s", path[len(path)-1], problem), Remedy: remedy,
		}
	}
}
