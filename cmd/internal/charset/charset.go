// Package charset reads and writes text in the encodings that editors and shells
// save: UTF-8 and UTF-16, with or without a byte-order mark.
package charset

import (
	"bytes"
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"
)

// An Encoding is the way a file's text is stored. The zero value is plain UTF-8.
type Encoding struct {
	mark  string    // the byte-order mark, if any
	utf16 byteOrder // nil for UTF-8
}

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

func detect(data []byte) Encoding {
	for _, e := range []Encoding{{"\xef\xbb\xbf", nil}, {"\xff\xfe", binary.LittleEndian}, {"\xfe\xff", binary.BigEndian}} {
		if bytes.HasPrefix(data, []byte(e.mark)) {
			return e
		}
	}
	// Settings and secrets begin with an ASCII character, which UTF-16 pads with a zero.
	switch {
	case len(data) >= 2 && data[0] != 0 && data[1] == 0:
		return Encoding{utf16: binary.LittleEndian}
	case len(data) >= 2 && data[0] == 0 && data[1] != 0:
		return Encoding{utf16: binary.BigEndian}
	}
	return Encoding{}
}

// Decode returns the text of data without its mark. UTF-8 is not validated. Bad
// UTF-16 becomes U+FFFD; exact then is false, as e would not give data back.
func Decode(data []byte) (text string, e Encoding, exact bool) {
	e = detect(data)
	body := data[len(e.mark):]
	if e.utf16 == nil {
		return string(body), e, true
	}
	units := make([]uint16, len(body)/2)
	for i := range units {
		units[i] = e.utf16.Uint16(body[2*i:])
	}
	if len(body)%2 != 0 {
		units = append(units, utf8.RuneError)
	}
	text = string(utf16.Decode(units))
	return text, e, bytes.Equal(e.Encode(text), data)
}

// Encode returns text as a file in this encoding holds it.
func (e Encoding) Encode(text string) []byte {
	data := []byte(e.mark)
	if e.utf16 == nil {
		return append(data, text...)
	}
	for _, unit := range utf16.Encode([]rune(text)) {
		data = e.utf16.AppendUint16(data, unit)
	}
	return data
}
