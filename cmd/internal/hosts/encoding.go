package hosts

import (
	"bytes"
	"encoding/binary"
	"unicode/utf16"
)

// An encoding is the way a file's text is stored.
type encoding struct {
	mark  string    // the byte-order mark, if any
	utf16 byteOrder // nil for UTF-8
}

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

func detectEncoding(data []byte) encoding {
	for _, e := range []encoding{{"\xef\xbb\xbf", nil}, {"\xff\xfe", binary.LittleEndian}, {"\xfe\xff", binary.BigEndian}} {
		if bytes.HasPrefix(data, []byte(e.mark)) {
			return e
		}
	}
	// Both formats begin with an ASCII character, which UTF-16 pads with a zero.
	switch {
	case len(data) >= 2 && data[0] != 0 && data[1] == 0:
		return encoding{utf16: binary.LittleEndian}
	case len(data) >= 2 && data[0] == 0 && data[1] != 0:
		return encoding{utf16: binary.BigEndian}
	}
	return encoding{}
}

// decodeText fails unless encoding the text again would give the same bytes.
func decodeText(data []byte) (string, encoding, error) {
	e := detectEncoding(data)
	body := data[len(e.mark):]
	if e.utf16 == nil {
		return string(body), e, nil
	}
	units := make([]uint16, len(body)/2)
	for i := range units {
		units[i] = e.utf16.Uint16(body[2*i:])
	}
	text := string(utf16.Decode(units))
	if !bytes.Equal(e.encode(text), data) {
		return "", e, &FileError{Problem: "not valid UTF-16", Remedy: "save the file as UTF-8"}
	}
	return text, e, nil
}

func (e encoding) encode(text string) []byte {
	data := []byte(e.mark)
	if e.utf16 == nil {
		return append(data, text...)
	}
	for _, unit := range utf16.Encode([]rune(text)) {
		data = e.utf16.AppendUint16(data, unit)
	}
	return data
}
