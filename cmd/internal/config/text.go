package config

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/mcpobo/mcpobo/cmd/internal/charset"
)

// maxSize limits the config file, any file that a flag names, and each secret.
const maxSize = 1 << 20

var errTooLarge = errors.New("it is larger than the limit of 1 MiB")

// readFile returns a file's bytes. Its errors leave the path to the caller.
func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	if len(data) > maxSize {
		return nil, errTooLarge
	}
	return data, withoutPath(err)
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// readText returns a text file's contents in UTF-8.
func readText(path string) (string, error) {
	data, err := readFile(path)
	if err != nil {
		return "", err
	}
	text, _, err := decodeText(data)
	return text, err
}

// decodeText converts UTF-8 or UTF-16, with or without a byte-order mark, to
// plain UTF-8. The encoding that it returns converts the text back.
func decodeText(data []byte) (string, charset.Encoding, error) {
	text, enc, exact := charset.Decode(data)
	if !exact || !utf8.ValidString(text) || strings.Contains(text, "\x00") {
		return "", enc, errors.New("it is not UTF-8 or UTF-16 text; save it as UTF-8")
	}
	return text, enc, nil
}

// splitLines splits text wherever YAML counts a new line, keeping the line ends.
func splitLines(text string) []string {
	var lines []string
	for text != "" {
		end := len(text)
		if i := strings.IndexAny(text, "\n\r\u0085\u2028\u2029"); i >= 0 {
			_, size := utf8.DecodeRuneInString(text[i:])
			if strings.HasPrefix(text[i:], "\r\n") {
				size = 2
			}
			end = i + size
		}
		lines, text = append(lines, text[:end]), text[end:]
	}
	return lines
}

// newline returns the line end that text uses first.
func newline(text string) string {
	switch i := strings.IndexAny(text, "\r\n"); {
	case i < 0:
		return "\n"
	case strings.HasPrefix(text[i:], "\r\n"):
		return "\r\n"
	default:
		return text[i : i+1]
	}
}
