package types

import (
	"bytes"
	"errors"
	"iter"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

// setCodec reads the forms of a roaring type of either width.
type setCodec[M Member] struct {
	name string
	of   func(members []M) Value
	// view reads the stored form. It ignores bytes after the bitmap, as pg_roaringbitmap does.
	view func(data []byte) (Value, error)
}

func (c setCodec[M]) columnType(alias, doc string) *Type {
	return withArray(&Type{Name: c.name, Aliases: []string{alias}, Doc: doc, Decode: c.decode, Parse: c.parse, Receive: c.receive}, 0)
}

func (c setCodec[M]) decode(data []byte) (Value, error) {
	// Text has no NUL, which tells it from stored bytes that happen to start like it.
	if isBraced(data) && bytes.IndexByte(data, 0) < 0 {
		return c.parse(data)
	}
	return c.stored(data)
}

func (c setCodec[M]) parse(text []byte) (Value, error) {
	if digits, isHex := bytes.CutPrefix(text, []byte(hexPrefix)); isHex {
		data, err := decodeHex(digits)
		if err != nil {
			return nil, err
		}
		return c.decode(data) // a dump made without the proxy has the bytes of the text form, where those were stored
	}
	members, err := parseBraced[M](text)
	if err != nil {
		return nil, err
	}
	return c.of(members), nil
}

func (c setCodec[M]) receive(data []byte) (Value, error) {
	if len(data) == 0 {
		return nil, Errorf(InvalidBinaryRepresentation, "empty roaring bitmap binary data")
	}
	return c.stored(data)
}

func (c setCodec[M]) stored(data []byte) (Value, error) {
	// An odd SQLSTATE, but the one that pg_roaringbitmap's users handle.
	code := NullValueNotAllowed
	if err := checkStoredAs(c.name, code, data); err != nil {
		return nil, err
	}
	v, err := c.view(data)
	if err == nil {
		return v, nil
	}
	if errors.Is(err, roaring.ErrInconsistent) {
		code = InvalidTextRepresentation
	}
	return nil, &Error{Code: code, Message: "bitmap format is error", Detail: err.Error()}
}

func appendSetText[M Member](dst []byte, f Format, s Set, members iter.Seq[M]) ([]byte, error) {
	if !f.Array {
		return ByteaValue(s.AppendBinary(nil)).AppendText(dst, f)
	}
	dst, err := AppendMembers(append(dst, '{'), members, s.Cardinality(), ",")
	if err != nil {
		return nil, err
	}
	return append(dst, '}'), nil
}
