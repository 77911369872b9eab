package hosts

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/charset"
	"github.com/mcpobo/mcpobo/cmd/internal/spelling"
)

// maxFileSize is the size in bytes of the largest file that is read. Claude
// Code's file also holds its history, and reaches tens of megabytes.
const maxFileSize = 128 << 20

// A fileError means that a person must mend a host's file, or an entry in it.
// It quotes no value from the file.
type fileError struct {
	Path    string
	Line    int // 0 if the problem has no line
	Problem string
	Remedy  string
}

func (e *fileError) Error() string {
	if e.Line == 0 {
		return fmt.Sprintf("%s: %s; %s", e.Path, e.Problem, e.Remedy)
	}
	return fmt.Sprintf("%s:%d: %s; %s", e.Path, e.Line, e.Problem, e.Remedy)
}

// syntaxError reports that text is not valid in a language. The line is 0 if unknown.
func syntaxError(language, text string, line int, problem string) error {
	remedy := "correct the file in an editor, then try again"
	if lines := strings.SplitN(text, "\n", line+1); line > 0 && line <= len(lines) {
		if cause, mend := spelling.PasteDamage(lines[line-1]); cause != "" {
			problem, remedy = cause, mend
		}
	}
	return &fileError{Line: line, Problem: "not valid " + language + ": " + problem, Remedy: remedy}
}

// A Config is the content of a [File] at the time it was read.
type Config struct {
	File
	Exists  bool
	Entries []Entry // sorted by name

	data     []byte
	encoding charset.Encoding
	doc      document
}

// Read reads the file. One that is missing or empty has no entries. One that
// cannot be understood gives an error with its line and remedy; a bad entry only
// sets [Entry.Err].
func (f File) Read() (*Config, error) {
	data, err := readFile(f.Path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	c := &Config{File: f, Exists: err == nil, data: data}
	if err := c.parse(); err != nil {
		if problem, ok := errors.AsType[*fileError](err); ok {
			problem.Path = f.Path
		}
		return nil, err
	}
	return c, nil
}

func (c *Config) parse() (err error) {
	text, enc, exact := charset.Decode(c.data)
	if !exact {
		return &fileError{Problem: "not valid UTF-16", Remedy: "save the file as UTF-8"}
	}
	c.encoding = enc
	if c.doc, err = c.Host.parse(text); err != nil {
		return err
	}
	r := c.reader(c.doc)
	var servers map[string]any
	for path, depth := c.servers(), 1; depth <= len(path); depth++ {
		servers = r.table(path[:depth])
	}
	if r.err != nil {
		return r.err
	}
	for _, name := range slices.Sorted(maps.Keys(servers)) {
		c.Entries = append(c.Entries, r.entry(name))
	}
	return nil
}

func (h Host) parse(text string) (document, error) {
	if h.toml {
		return parseTOML(text)
	}
	return parseJSON(text)
}

func readFile(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, &fileError{Path: path, Problem: "not a regular file", Remedy: "move it away"}
	}
	if info.Size() > maxFileSize {
		return nil, &fileError{
			Path: path, Problem: fmt.Sprintf("larger than the limit of %d MiB", maxFileSize>>20),
			Remedy: "make it smaller, or edit it by hand",
		}
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxFileSize+1))
}
