package types

import (
	"bytes"
	"iter"
	"slices"
	"strconv"
	"strings"
)

// Member is a member of a set of integers. SQL shows it as signed.
type Member interface{ uint32 | uint64 }

// spaces is what C's isspace accepts.
const spaces = " \t\n\v\f\r"

// signBit returns the magnitude of the lowest signed value of M's width.
func signBit[M Member]() uint64 { return uint64(^M(0)>>1) + 1 }

// Signed returns m as SQL shows it.
func Signed[M Member](m M) int64 { return int64((uint64(m) ^ signBit[M]()) - signBit[M]()) }

// AppendMembers appends count members to dst, with sep between them.
func AppendMembers[M Member](dst []byte, members iter.Seq[M], count uint64, sep string) ([]byte, error) {
	if err := CheckListable(count); err != nil {
		return nil, err
	}
	if count == 0 {
		return dst, nil
	}
	if count*uint64(1+len(sep)) > MaxValueSize {
		return nil, tooManyToList(count)
	}
	const typicalDigits = 7
	limit := len(dst) + MaxValueSize
	dst = slices.Grow(dst, int(count)*(typicalDigits+len(sep)))
	for m := range members {
		dst = strconv.AppendInt(dst, Signed(m), 10)
		if len(sep) == 1 {
			dst = append(dst, sep[0])
		} else {
			dst = append(dst, sep...)
		}
		if len(dst) > limit {
			return nil, tooManyToList(count)
		}
	}
	return dst[:len(dst)-len(sep)], nil
}

// SplitMembers reads integers with sep, which must not be empty, between them.
func SplitMembers[M Member](text, sep string) ([]M, error) {
	if strings.Trim(text, spaces) == "" {
		return nil, nil
	}
	members := make([]M, 0, strings.Count(text, sep)+1)
	for field := range bytes.SplitSeq([]byte(text), []byte(sep)) {
		m, end, err := scanMember[M](field, skipSpaces(field, 0))
		if err != nil {
			return nil, err
		}
		if skipSpaces(field, end) < len(field) {
			return nil, notAnInteger[M](field)
		}
		members = append(members, m)
	}
	return members, nil
}

// isBraced reports whether data starts as the text form of a set does.
func isBraced(data []byte) bool {
	i := skipSpaces(data, 0)
	return i < len(data) && data[i] == '{'
}

// parseBraced reads a list such as {1, -2}. The first fault decides the SQLSTATE.
func parseBraced[M Member](text []byte) ([]M, error) {
	if !isBraced(text) {
		return nil, malformedLiteral(`A bitmap starts with "{" or "\x".`)
	}
	i := skipSpaces(text, skipSpaces(text, 0)+1)
	var members []M
	if i < len(text) && text[i] != '}' {
		members = make([]M, 0, min(bytes.Count(text, []byte{','})+1, len(text)/2))
		for i < len(text) {
			m, end, err := scanMember[M](text, i)
			if err != nil {
				return nil, err
			}
			members = append(members, m)
			if i = skipSpaces(text, end); i == len(text) || text[i] != ',' {
				break
			}
			i = skipSpaces(text, i+1)
		}
	}
	if i == len(text) || text[i] != '}' {
		return nil, malformedLiteral(`Expected "," or "}".`)
	}
	if skipSpaces(text, i+1) < len(text) {
		return nil, malformedLiteral(`Text follows the closing "}".`)
	}
	return members, nil
}

func skipSpaces(text []byte, i int) int {
	for i < len(text) && (text[i] == ' ' || text[i]-'\t' <= '\r'-'\t') {
		i++
	}
	return i
}

// scanMember reads the signed decimal integer at text[start:].
func scanMember[M Member](text []byte, start int) (m M, end int, err *Error) {
	i, negative := start, false
	if i < len(text) && (text[i] == '-' || text[i] == '+') {
		negative = text[i] == '-'
		i++
	}
	firstDigit, magnitude := i, uint64(0)
	for ; i < len(text) && text[i]-'0' <= 9; i++ {
		// The cap keeps the product from wrapping, and out of every range.
		magnitude = min(magnitude, 1e18)*10 + uint64(text[i]-'0')
	}
	switch {
	case i == firstDigit:
		return 0, 0, notAnInteger[M](text[start:])
	case negative && magnitude <= signBit[M]():
		return M(-magnitude), i, nil
	case magnitude < signBit[M]():
		return M(magnitude), i, nil
	default:
		return 0, 0, Errorf(NumericValueOutOfRange, `value "%s" is out of range for type %s`, excerpt(text[start:]), integerName[M]())
	}
}

func notAnInteger[M Member](text []byte) *Error {
	return Errorf(InvalidTextRepresentation, `invalid input syntax for %s: "%s"`, integerName[M](), excerpt(text))
}

func integerName[M Member]() string {
	if signBit[M]() == 1<<31 {
		return "integer"
	}
	return "bigint"
}

// excerpt makes input fit for a message: short, valid UTF-8 and free of the NUL
// that ends a protocol field.
func excerpt(text []byte) string {
	const maxLen = 64
	shown := strings.ToValidUTF8(string(text[:min(len(text), maxLen)]), "?")
	if len(text) > maxLen {
		shown += "..."
	}
	return strings.ReplaceAll(shown, "\x00", "?")
}

func malformedLiteral(detail string) *Error {
	return &Error{Code: InvalidParameterValue, Message: "malformed bitmap literal", Detail: detail}
}
