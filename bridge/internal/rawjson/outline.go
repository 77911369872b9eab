package rawjson

const (
	maxOutline       = 1 << 20
	maxOutlineString = 1 << 10
)

// An Outline reads a JSON-RPC message or batch of any size, piece by piece, and
// keeps only its envelope: nested values are emptied and long strings become
// null. It finds the id of a message too large to hold, wherever that id stands.
type Outline struct {
	out      []byte
	depth    int
	keep     int // the deepest level that is kept
	start    int // where in out the current string began
	inString bool
	escaped  bool
}

// Add reads the next piece of the text.
func (o *Outline) Add(piece []byte) {
	for _, c := range piece {
		if o.inString {
			o.addToString(c)
			continue
		}
		switch c {
		case ' ', '\t', '\r', '\n':
		case '{', '[':
			if o.depth == 0 {
				if o.keep = 1; c == '[' {
					o.keep = 2
				}
			}
			o.put(c)
			o.depth++
		case '}', ']':
			o.depth--
			o.put(c)
		case '"':
			o.inString, o.start = true, len(o.out)
			o.put(c)
		default:
			o.put(c)
		}
	}
}

func (o *Outline) addToString(c byte) {
	o.inString = c != '"' || o.escaped
	o.escaped = c == '\\' && !o.escaped
	switch {
	case len(o.out)-o.start <= maxOutlineString:
		o.put(c)
	case !o.inString:
		o.out = append(o.out[:o.start], "null"...)
	}
}

func (o *Outline) put(c byte) {
	if o.depth <= o.keep && len(o.out) < maxOutline {
		o.out = append(o.out, c)
	}
}

// Bytes returns the envelope so far.
func (o *Outline) Bytes() []byte { return o.out }
