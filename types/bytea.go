package types

import (
	"encoding/hex"
	"strings"
	"unicode/utf8"
)

const hexPrefix = `\x`

// ByteaValue is a bytea.
type ByteaValue []byte

// AppendBinary implements Value.
func (v ByteaValue) AppendBinary(dst []byte) []byte { return append(dst, v...) }

// AppendText implements Value.
func (v ByteaValue) AppendText(dst []byte, f Format) ([]byte, error) {
	if len(hexPrefix)+2*len(v) > MaxValueSize {
		return nil, Errorf(ProgramLimitExceeded, "%d bytes are too many to print as one value", len(v))
	}
	if !f.EscapeBytea {
		return hex.AppendEncode(append(dst, hexPrefix...), v), nil
	}
	for _, c := range v {
		switch {
		case c == '\\':
			dst = append(dst, c, c)
		case c < ' ' || c > '~':
			dst = append(dst, '\\', '0'+c>>6, '0'+c>>3&7, '0'+c&7)
		default:
			dst = append(dst, c)
		}
	}
	return dst, nil
}

func (v ByteaValue) memorySize() int { return len(v) }

// decodeHex reads hexadecimal digits as PostgreSQL does, which allows white
// space between bytes.
func decodeHex(digits []byte) ([]byte, error) {
	data := make([]byte, len(digits)/2)
	size := 0
	for {
		n, err := hex.Decode(data[size:], digits)
		size, digits = size+n, digits[2*n:]
		if err == nil {
			return data[:size], nil
		}
		if strings.IndexByte(" \t\n\r", digits[0]) < 0 {
			return nil, hexError(digits)
		}
		digits = digits[1:]
	}
}

// hexError names the fault in the pair of digits at the start of rest.
func hexError(rest []byte) *Error {
	if strings.IndexByte("0123456789abcdefABCDEF", rest[0]) >= 0 {
		rest = rest[1:]
	}
	if len(rest) == 0 {
		return Errorf(InvalidParameterValue, "invalid hexadecimal data: odd number of digits")
	}
	digit, _ := utf8.DecodeRune(rest)
	return Errorf(InvalidParameterValue, `invalid hexadecimal digit: "%c"`, digit)
}
