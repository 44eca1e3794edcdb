package types

import (
	"encoding/binary"
	"math"
	"strconv"
)

// The built-in types.
var (
	Bool   = fixed("bool", 16, 1000, 1, func(b []byte) Value { return BoolValue(b[0] != 0) })
	Int4   = fixed("int4", int4OID, 1007, 4, func(b []byte) Value { return Int4Value(binary.BigEndian.Uint32(b)) })
	Int8   = fixed("int8", int8OID, 1016, 8, func(b []byte) Value { return Int8Value(binary.BigEndian.Uint64(b)) })
	Float8 = fixed("float8", 701, 1022, 8, func(b []byte) Value {
		return Float8Value(math.Float64frombits(binary.BigEndian.Uint64(b)))
	})
	Text  = withArray(&Type{Name: "text", OID: 25, Decode: func(b []byte) (Value, error) { return TextValue(b), nil }}, 1009)
	Bytea = withArray(&Type{Name: "bytea", OID: byteaOID, Decode: func(b []byte) (Value, error) { return ByteaValue(b), nil }}, 1001)
	JSONB = withArray(&Type{Name: "jsonb", OID: 3802, Decode: decodeJSONB}, 3807)
)

const (
	byteaOID = 17
	int8OID  = 20
	int4OID  = 23

	jsonbVersion = 1
)

func fixed(name string, oid, arrayOID uint32, size int, read func([]byte) Value) *Type {
	return withArray(&Type{Name: name, OID: oid, Decode: func(data []byte) (Value, error) {
		if len(data) != size {
			return nil, Errorf(InvalidBinaryRepresentation, "a binary %s has %d bytes, not %d", name, size, len(data))
		}
		return read(data), nil
	}}, arrayOID)
}

// BoolValue is a bool.
type BoolValue bool

// AppendBinary implements Value.
func (v BoolValue) AppendBinary(dst []byte) []byte {
	if v {
		return append(dst, 1)
	}
	return append(dst, 0)
}

// AppendText implements Value.
func (v BoolValue) AppendText(dst []byte, _ Format) ([]byte, error) {
	if v {
		return append(dst, 't'), nil
	}
	return append(dst, 'f'), nil
}

// Int4Value is an int4.
type Int4Value int32

// AppendBinary implements Value.
func (v Int4Value) AppendBinary(dst []byte) []byte {
	return binary.BigEndian.AppendUint32(dst, uint32(v))
}

// AppendText implements Value.
func (v Int4Value) AppendText(dst []byte, _ Format) ([]byte, error) {
	return strconv.AppendInt(dst, int64(v), 10), nil
}

// Int8Value is an int8.
type Int8Value int64

// AppendBinary implements Value.
func (v Int8Value) AppendBinary(dst []byte) []byte {
	return binary.BigEndian.AppendUint64(dst, uint64(v))
}

// AppendText implements Value.
func (v Int8Value) AppendText(dst []byte, _ Format) ([]byte, error) {
	return strconv.AppendInt(dst, int64(v), 10), nil
}

// Float8Value is a float8.
type Float8Value float64

// AppendBinary implements Value.
func (v Float8Value) AppendBinary(dst []byte) []byte {
	return binary.BigEndian.AppendUint64(dst, math.Float64bits(float64(v)))
}

// AppendText implements Value.
func (v Float8Value) AppendText(dst []byte, format Format) ([]byte, error) {
	f := float64(v)
	switch size := math.Abs(f); {
	case math.IsInf(f, 1):
		return append(dst, "Infinity"...), nil
	case math.IsInf(f, -1):
		return append(dst, "-Infinity"...), nil
	case format.FloatDigits > 0:
		return strconv.AppendFloat(dst, f, 'g', format.FloatDigits, 64), nil
	case size != 0 && (size < 1e-4 || size >= 1e15):
		return strconv.AppendFloat(dst, f, 'e', -1, 64), nil
	default:
		return strconv.AppendFloat(dst, f, 'f', -1, 64), nil
	}
}

// TextValue is a text.
type TextValue string

// AppendBinary implements Value.
func (v TextValue) AppendBinary(dst []byte) []byte { return append(dst, v...) }

// AppendText implements Value.
func (v TextValue) AppendText(dst []byte, _ Format) ([]byte, error) { return append(dst, v...), nil }

func (v TextValue) memorySize() int { return len(v) }

// JSONBValue is a jsonb, held as PostgreSQL prints it.
type JSONBValue string

// AppendBinary implements Value.
func (v JSONBValue) AppendBinary(dst []byte) []byte { return append(append(dst, jsonbVersion), v...) }

// AppendText implements Value.
func (v JSONBValue) AppendText(dst []byte, _ Format) ([]byte, error) { return append(dst, v...), nil }

func (v JSONBValue) memorySize() int { return len(v) }

func decodeJSONB(data []byte) (Value, error) {
	if len(data) == 0 || data[0] != jsonbVersion {
		return nil, Errorf(InvalidBinaryRepresentation, "unsupported jsonb version number")
	}
	return JSONBValue(data[1:]), nil
}
