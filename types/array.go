package types

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
)

// Dim is one dimension of an array.
type Dim struct{ Len, Lower int32 }

// ArrayValue is an array of any type. Decode uses it for integers only when
// some are NULL.
type ArrayValue struct {
	Elem *Type
	// Items holds the elements in storage order.
	Items []Value
	// Dims may be nil for one dimension that starts at 1.
	Dims []Dim
	// ElemOID is what the binary form calls a column type. Zero means bytea.
	ElemOID uint32
}

// AppendBinary implements Value.
func (v ArrayValue) AppendBinary(dst []byte) []byte {
	hasNulls := slices.ContainsFunc(v.Items, func(item Value) bool { return item == nil })
	dst = appendArrayHeader(dst, dimsOf(v.Dims, len(v.Items)), hasNulls, cmp.Or(v.Elem.OID, v.ElemOID, byteaOID))
	for _, item := range v.Items {
		dst = binary.BigEndian.AppendUint32(dst, nullLength)
		if start := len(dst); item != nil {
			dst = item.AppendBinary(dst)
			binary.BigEndian.PutUint32(dst[start-4:], uint32(len(dst)-start))
		}
	}
	return dst
}

// AppendText implements Value.
func (v ArrayValue) AppendText(dst []byte, f Format) ([]byte, error) {
	var text []byte
	var err error
	dst = appendArrayText(dst, dimsOf(v.Dims, len(v.Items)), func(dst []byte, i int) []byte {
		if v.Items[i] == nil || err != nil {
			return append(dst, "NULL"...)
		}
		text, err = v.Items[i].AppendText(text[:0], f)
		return appendElement(dst, text)
	})
	return dst, err
}

func (v ArrayValue) memorySize() (size int) {
	for _, item := range v.Items {
		size += MemorySize(item)
	}
	return size
}

// IntArray is an array of integers with no NULLs.
type IntArray[T int32 | int64] struct {
	Items []T
	// Dims may be nil for one dimension that starts at 1.
	Dims []Dim
}

// Int4Array is an int4[] with no NULLs.
type Int4Array = IntArray[int32]

// Int8Array is an int8[] with no NULLs.
type Int8Array = IntArray[int64]

func (IntArray[T]) itemSize() int { return binary.Size(T(0)) }

// AppendBinary implements Value.
func (v IntArray[T]) AppendBinary(dst []byte) []byte {
	size, oid := v.itemSize(), uint32(int4OID)
	if size == 8 {
		oid = int8OID
	}
	dst = appendArrayHeader(dst, dimsOf(v.Dims, len(v.Items)), false, oid)
	dst = slices.Grow(dst, (4+size)*len(v.Items))
	for _, item := range v.Items {
		if size == 4 {
			dst = binary.BigEndian.AppendUint64(dst, 4<<32|uint64(uint32(item)))
		} else {
			dst = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(dst, 8), uint64(item))
		}
	}
	return dst
}

// AppendText implements Value.
func (v IntArray[T]) AppendText(dst []byte, _ Format) ([]byte, error) {
	return appendArrayText(dst, dimsOf(v.Dims, len(v.Items)), func(dst []byte, i int) []byte {
		return strconv.AppendInt(dst, int64(v.Items[i]), 10)
	}), nil
}

func (v IntArray[T]) memorySize() int { return v.itemSize() * len(v.Items) }

func dimsOf(dims []Dim, count int) []Dim {
	switch {
	case count == 0:
		return nil
	case dims == nil:
		return []Dim{{int32(count), 1}}
	default:
		return dims
	}
}

func appendArrayHeader(dst []byte, dims []Dim, hasNulls bool, oid uint32) []byte {
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(dims)))
	dst = BoolValue(hasNulls).AppendBinary(append(dst, 0, 0, 0))
	dst = binary.BigEndian.AppendUint32(dst, oid)
	for _, d := range dims {
		dst = Int4Value(d.Lower).AppendBinary(Int4Value(d.Len).AppendBinary(dst))
	}
	return dst
}

func appendArrayText(dst []byte, dims []Dim, appendItem func(dst []byte, i int) []byte) []byte {
	if len(dims) == 0 {
		return append(dst, "{}"...)
	}
	if slices.ContainsFunc(dims, func(d Dim) bool { return d.Lower != 1 }) {
		for _, d := range dims {
			dst = fmt.Appendf(dst, "[%d:%d]", d.Lower, d.Lower+d.Len-1)
		}
		dst = append(dst, '=')
	}
	next := 0
	var appendLevel func(dims []Dim)
	appendLevel = func(dims []Dim) {
		dst = append(dst, '{')
		for range dims[0].Len {
			if len(dims) > 1 {
				appendLevel(dims[1:])
			} else {
				dst = appendItem(dst, next)
				next++
			}
			dst = append(dst, ',')
		}
		dst[len(dst)-1] = '}'
	}
	appendLevel(dims)
	return dst
}

// appendElement quotes text if it would otherwise read as array syntax.
func appendElement(dst, text []byte) []byte {
	if len(text) > 0 && !bytes.ContainsAny(text, `{},"\`+spaces) && !bytes.EqualFold(text, []byte("NULL")) {
		return append(dst, text...)
	}
	dst = append(dst, '"')
	for _, c := range text {
		if c == '"' || c == '\\' {
			dst = append(dst, '\\')
		}
		dst = append(dst, c)
	}
	return append(dst, '"')
}
