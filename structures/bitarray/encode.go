package bitarray

// The run-length stream is a sequence of items that cover the positions in order:
//
//	0b0v000xxx count   a run of bit v. The count is big-endian, in 2^xxx bytes; zero means the maximum plus one.
//	0b1yyyyyyy         a literal of seven bits, of which the leftmost has the lowest position.
const (
	literalFlag  = 0x80
	setRunFlag   = 0x40
	maxCountSize = 4 // the largest xxx
	literalBits  = 7
	// maxLiteralRun is the longest run that two literals hold. A run item is no shorter than those.
	maxLiteralRun = 2 * literalBits
)

// The stored form is the magic number, the version and the width, and then the stream.
const (
	Magic      = "PGBA"
	version    = 1
	headerSize = len(Magic) + 2
)

// AppendBinary appends the stored form. It never fails.
func (a *Array) AppendBinary(dst []byte) ([]byte, error) {
	return a.AppendRLE(append(append(dst, Magic...), version, byte(a.width))), nil
}

// MarshalBinary returns the stored form. It never fails.
func (a *Array) MarshalBinary() ([]byte, error) { return a.AppendBinary(nil) }

// AppendRLE appends the run-length stream, whose bytes depend on the bits alone. Each item is a run, with the
// shortest count, if more than 14 equal bits lie ahead, and otherwise a literal.
func (a *Array) AppendRLE(dst []byte) []byte {
	spare := 0 // the unused bits of the literal at the end of dst
	for run, isSet := range a.Runs() {
		// The length less one always fits in an Index.
		for span := run.Last.minus(run.First); ; span = span.minus(At(1)) {
			if spare == 0 && !span.less(At(maxLiteralRun)) {
				dst = appendRun(dst, span, isSet)
				break
			}
			if spare == 0 {
				dst, spare = append(dst, literalFlag), literalBits
			}
			if spare--; isSet {
				dst[len(dst)-1] |= 1 << spare
			}
			if span == (Index{}) {
				break
			}
		}
	}
	return dst
}

// appendRun appends a run of span + 1 bits.
func appendRun(dst []byte, span Index, isSet bool) []byte {
	var tag byte
	for 8<<tag < span.bitLen() {
		tag++
	}
	count, size := span.plus(At(1)).bytes(), 1<<tag
	if isSet {
		tag |= setRunFlag
	}
	return append(append(dst, tag), count[len(count)-size:]...)
}
