package keychain

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// formatVersion is shared by every format here. Put learns from the side file
// alone that a record is newer, so the formats must change version together.
const formatVersion = 1

const (
	maxHeader   = 8 << 10  // holds the longest name with every byte escaped
	maxJSONFile = 64 << 10 // the settings or the key file
)

// decode parses the versioned JSON object of the thing called name. Its
// errors never quote data, which may hold a secret.
func decode(name string, data []byte, v any) error {
	var head struct {
		Version int `json:"version"`
	}
	if json.Unmarshal(data, &head) == nil && head.Version > formatVersion {
		return &VersionError{Name: name, Version: head.Version}
	}
	if head.Version != formatVersion || json.Unmarshal(data, v) != nil {
		return &DamagedError{Name: name, Err: errors.New("it is in no known format")}
	}
	return nil
}

// A header is the first line of a frame: the format of side files, sealed
// files and notes. Size bytes of body follow it.
type header struct {
	Version  int    `json:"version"`
	Name     string `json:"name"`
	Revision string `json:"revision,omitempty"`
	Size     int    `json:"size"`
}

func writeFrame(path, name, revision string, body []byte) error {
	line, err := headerLine(name, revision, body)
	if err != nil {
		return err
	}
	return writeFile(path, line, body)
}

// draftFrame is writeFrame, but neither atomic nor durable, and so far quicker.
func draftFrame(path, name, revision string, body []byte) error {
	line, err := headerLine(name, revision, body)
	if err != nil {
		return err
	}
	return diskError(os.WriteFile(path, append(line, body...), 0o600))
}

func headerLine(name, revision string, body []byte) ([]byte, error) {
	line, err := json.Marshal(header{Version: formatVersion, Name: name, Revision: revision, Size: len(body)})
	return append(line, '\n'), err
}

// readFrame returns ErrNotFound if there is no file.
func readFrame(path, name string, maxBody int) (revision string, body []byte, err error) {
	data, err := readFile(path, maxHeader+maxBody)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil, ErrNotFound
	}
	if err != nil {
		return "", nil, fmt.Errorf("reading %q: %w", name, err)
	}
	return parseFrame(name, data)
}

func parseFrame(name string, data []byte) (revision string, body []byte, err error) {
	line, body, _ := bytes.Cut(data, []byte("\n"))
	var h header
	if err := decode(name, line, &h); err != nil {
		return "", nil, err
	}
	if h.Name != name {
		return "", nil, &DamagedError{Name: name, Err: errors.New("its file belongs to another name")}
	}
	if h.Size != len(body) {
		return "", nil, &DamagedError{Name: name, Err: errors.New("its file has the wrong length")}
	}
	return h.Revision, body, nil
}

// peekHeader returns what can be read of a frame's header, whatever its version.
func peekHeader(path string) header {
	data, _ := readFile(path, maxHeader)
	line, _, _ := bytes.Cut(data, []byte("\n"))
	var h header
	_ = json.Unmarshal(line, &h)
	return h
}
