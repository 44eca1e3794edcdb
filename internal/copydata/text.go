package copydata

import (
	"errors"
	"fmt"
	"strings"
)

// The control characters that have an escape of their own, and its letter.
const (
	controlCharacters = "\b\f\n\r\t\v"
	controlLetters    = "bfnrtv"
)

var errReadsAsNull = errors.New("the converted value cannot be told from the NULL string")

// textSyntax is the syntax of fields in the text format.
type textSyntax struct {
	*Options
	readStops, writeStops *byteSet
}

func newTextSyntax(o *Options) textSyntax {
	return textSyntax{
		Options:    o,
		readStops:  o.stopsAt('\\', o.Delimiter),
		writeStops: o.stopsAt(append([]byte(controlCharacters), '\\', o.Delimiter)...),
	}
}

func (s textSyntax) fieldEnd(row []byte, start int) (end int, ok bool) {
	for i := s.readStops.next(row, start); i < len(row); i = s.readStops.next(row, s.characterEnd(row, i)) {
		switch row[i] {
		case s.Delimiter:
			return i, true
		case '\\':
			i++
		}
	}
	return len(row), true
}

func (s textSyntax) decode(dst, raw []byte, _ int) (value []byte, present bool) {
	for i := 0; i < len(raw); {
		stop := s.readStops.next(raw, i)
		dst = append(dst, raw[i:stop]...)
		switch {
		case stop == len(raw):
			i = stop
		case raw[stop] != '\\':
			i = s.characterEnd(raw, stop)
			dst = append(dst, raw[stop:i]...)
		case stop+1 == len(raw): // the server drops a backslash that ends the data
			raw = raw[:stop]
			i = stop
		default:
			dst, i = s.appendUnescaped(dst, raw, stop+1)
		}
	}
	return dst, string(raw) != s.Null && !s.isDefault(raw)
}

// appendUnescaped reads what follows a backslash, at i.
func (s textSyntax) appendUnescaped(dst, raw []byte, i int) (out []byte, end int) {
	if code, end := readDigits(raw, i, 8, 3); end > i {
		return append(dst, code), end
	}
	if code, end := readDigits(raw, i+1, 16, 2); raw[i] == 'x' && end > i+1 {
		return append(dst, code), end
	}
	if n := strings.IndexByte(controlLetters, raw[i]); n >= 0 {
		return append(dst, controlCharacters[n]), i + 1
	}
	end = s.characterEnd(raw, i)
	return append(dst, raw[i:end]...), end
}

// readDigits reads at most limit digits. Like the server, it keeps the low eight bits.
func readDigits(raw []byte, start int, base byte, limit int) (code byte, end int) {
	for end = start; end < min(len(raw), start+limit); end++ {
		digit := base
		switch c := raw[end]; {
		case '0' <= c && c <= '9':
			digit = c - '0'
		case 'a' <= c && c <= 'f':
			digit = c - 'a' + 10
		case 'A' <= c && c <= 'F':
			digit = c - 'A' + 10
		}
		if digit >= base {
			break
		}
		code = code*base + digit
	}
	return code, end
}

func (s textSyntax) appendOutput(dst, value []byte, _, _ bool) []byte {
	for i := 0; ; {
		stop := s.writeStops.next(value, i)
		dst = append(dst, value[i:stop]...)
		if stop == len(value) {
			return dst
		}
		i = s.characterEnd(value, stop)
		if n := strings.IndexByte(controlCharacters, value[stop]); n >= 0 {
			dst = append(dst, '\\', controlLetters[n])
		} else if value[stop] == '\\' || value[stop] == s.Delimiter {
			dst = append(dst, '\\', value[stop])
		} else {
			dst = append(dst, value[stop:i]...)
		}
	}
}

// appendInput spells the first byte as a number where the value would otherwise read as a marker.
func (s textSyntax) appendInput(dst, value []byte, _ int) ([]byte, error) {
	start := len(dst)
	isMarker := func() bool { return string(dst[start:]) == s.Null || s.isDefault(dst[start:]) }
	if dst = s.appendOutput(dst, value, false, false); !isMarker() {
		return dst, nil
	}
	if len(value) > 0 && value[0] < 0x80 {
		for _, spelling := range []string{`\%03o`, `\x%02x`} {
			if dst = s.appendOutput(fmt.Appendf(dst[:start], spelling, value[0]), value[1:], false, false); !isMarker() {
				return dst, nil
			}
		}
	}
	return dst, errReadsAsNull
}
