package types

import (
	"bytes"
	"errors"
	"strconv"

	"github.com/pgbitmap/pgbitmap/structures/imap"
)

const (
	imapName  = "imap"
	imapArrow = "=>"
)

// Imap is the column type of ordered maps from bigint to bigint.
var Imap = withArray(&Type{
	Name:    imapName,
	Doc:     "An ordered map from bigint to bigint. Keys are ordered as unsigned, and values as signed.",
	Decode:  decodeImap,
	Parse:   parseImap,
	Receive: viewImap,
}, 0)

// ImapValue is an imap.
type ImapValue struct{ Map imap.Packed }

// NewImap returns the outcome of an operation that can pass the capacity of a map as a SQL value or error.
func NewImap(m imap.Packed, err error) (Value, error) {
	if err != nil {
		return nil, ImapError(err)
	}
	return ImapValue{m}, nil
}

// ImapError returns an error of the package imap as a SQL error, and nil for nil.
func ImapError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, imap.ErrFull):
		full := Errorf(ProgramLimitExceeded, "an imap holds at most %d entries", imap.MaxPacked)
		full.Hint = "Spread the keys over several rows."
		return full
	}
	return &Error{Code: InvalidBinaryRepresentation, Message: "invalid imap data", Detail: err.Error()}
}

// AppendBinary implements Value.
func (v ImapValue) AppendBinary(dst []byte) []byte { return append(dst, v.Map.Bytes()...) }

// AppendText implements Value. The text is the same in every format.
func (v ImapValue) AppendText(dst []byte, _ Format) ([]byte, error) {
	start := len(dst)
	dst = append(dst, '{')
	for key, value := range v.Map.All() {
		if len(dst) > start+1 {
			dst = append(dst, ',')
		}
		dst = strconv.AppendInt(append(strconv.AppendInt(dst, int64(key), 10), imapArrow...), value, 10)
		if len(dst)-start >= MaxValueSize {
			return nil, tooManyToList(uint64(v.Map.Len()))
		}
	}
	return append(dst, '}'), nil
}

// Type implements ColumnValue.
func (ImapValue) Type() *Type { return Imap }

func (v ImapValue) memorySize() int { return len(v.Map.Bytes()) }

func decodeImap(data []byte) (Value, error) {
	if isBraced(data) && bytes.IndexByte(data, 0) < 0 {
		return parseImap(data)
	}
	return viewImap(data)
}

func viewImap(data []byte) (Value, error) {
	if err := checkStoredAs(imapName, InvalidBinaryRepresentation, data); err != nil {
		return nil, err
	}
	return NewImap(imap.View(data))
}

// parseImap reads a list such as {1=>10, -2 => 20}, or the stored form in hexadecimal. The last value of a key wins,
// and the first fault decides the SQLSTATE.
func parseImap(text []byte) (Value, error) {
	if digits, isHex := bytes.CutPrefix(text, []byte(hexPrefix)); isHex {
		data, err := decodeHex(digits)
		if err != nil {
			return nil, err
		}
		return decodeImap(data)
	}
	s := imapScanner{text: text}
	var entries imap.Builder
	if s.expect("{"); !s.accept("}") {
		for more := true; more; more = s.accept(",") {
			key := s.number()
			s.expect(imapArrow)
			if value := s.number(); s.err == nil {
				s.err = ImapError(entries.Add(key, int64(value)))
			}
		}
		s.expect("}")
	}
	if s.at = skipSpaces(text, s.at); s.at < len(text) {
		s.fail("nothing more")
	}
	if s.err != nil {
		return nil, s.err
	}
	return NewImap(entries.Packed())
}

// imapScanner keeps its first error, after which it accepts nothing.
type imapScanner struct {
	text []byte
	at   int
	err  error
}

func (s *imapScanner) accept(token string) bool {
	s.at = skipSpaces(s.text, s.at)
	if s.err != nil || !bytes.HasPrefix(s.text[s.at:], []byte(token)) {
		return false
	}
	s.at += len(token)
	return true
}

func (s *imapScanner) expect(token string) {
	if !s.accept(token) {
		s.fail(`"` + token + `"`)
	}
}

func (s *imapScanner) number() uint64 {
	s.at = skipSpaces(s.text, s.at)
	n, end, err := scanMember[uint64](s.text, s.at)
	switch {
	case err == nil:
		s.at = end
	case s.err == nil && err.Code == NumericValueOutOfRange:
		s.err = err
	default:
		s.fail("an integer")
	}
	return n
}

func (s *imapScanner) fail(expected string) {
	if s.err == nil {
		s.err = &Error{
			Code: InvalidTextRepresentation, Message: "malformed imap literal",
			Detail: "Expected " + expected + ` at "` + excerpt(s.text[s.at:]) + `".`, Hint: "An imap is written as {1=>10,2=>20}.",
		}
	}
}
