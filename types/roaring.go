package types

import (
	"bytes"
	"errors"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

// Roaring is the column type of sets of 32-bit integers.
var Roaring = withArray(&Type{
	Name:    "roaringbitmap",
	Aliases: []string{"roaring"},
	Doc:     "A set of 32-bit integers, stored in the portable Roaring format.",
	Decode:  decodeRoaring,
	Parse:   parseRoaring,
	Receive: receiveRoaring,
}, 0)

// RoaringValue is a roaringbitmap. Nothing may modify its Bitmap.
type RoaringValue struct{ Bitmap *roaring.Bitmap }

// AppendBinary implements Value.
func (v RoaringValue) AppendBinary(dst []byte) []byte {
	dst, _ = v.Bitmap.AppendBinary(dst) // It never fails.
	return dst
}

// AppendText implements Value.
func (v RoaringValue) AppendText(dst []byte, f Format) ([]byte, error) {
	if !f.Array {
		return ByteaValue(v.Bitmap.Bytes()).AppendText(dst, f)
	}
	dst, err := AppendMembers(append(dst, '{'), v.Bitmap.All(), v.Bitmap.Cardinality(), ",")
	if err != nil {
		return nil, err
	}
	return append(dst, '}'), nil
}

// Type implements ColumnValue.
func (RoaringValue) Type() *Type { return Roaring }

// Cardinality implements Set.
func (v RoaringValue) Cardinality() uint64 { return v.Bitmap.Cardinality() }

func (v RoaringValue) memorySize() int { return v.Bitmap.MemorySize() }

func decodeRoaring(data []byte) (Value, error) {
	// Text has no NUL, which tells it from stored bytes with a damaged cookie.
	if isBraced(data) && bytes.IndexByte(data, 0) < 0 {
		return parseRoaring(data)
	}
	return viewRoaring(data)
}

func parseRoaring(text []byte) (Value, error) {
	if digits, isHex := bytes.CutPrefix(text, []byte(hexPrefix)); isHex {
		data, err := decodeHex(digits)
		if err != nil {
			return nil, err
		}
		return decodeRoaring(data) // a dump made without the proxy has the bytes of the text form, where those were stored
	}
	members, err := parseBraced[uint32](text)
	if err != nil {
		return nil, err
	}
	return RoaringValue{roaring.Of(members...)}, nil
}

func receiveRoaring(data []byte) (Value, error) {
	if len(data) == 0 {
		return nil, Errorf(InvalidBinaryRepresentation, "empty roaring bitmap binary data")
	}
	return viewRoaring(data)
}

// viewRoaring ignores bytes after the bitmap, as pg_roaringbitmap does.
func viewRoaring(data []byte) (Value, error) {
	b, _, err := roaring.View(data)
	if err == nil {
		return RoaringValue{b}, nil
	}
	// An odd SQLSTATE, but the one that pg_roaringbitmap's users handle.
	code := NullValueNotAllowed
	if errors.Is(err, roaring.ErrInconsistent) {
		code = InvalidTextRepresentation
	}
	return nil, &Error{Code: code, Message: "bitmap format is error", Detail: err.Error()}
}
