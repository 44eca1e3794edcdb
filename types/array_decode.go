package types

import "encoding/binary"

const (
	maxDims    = 6
	nullLength = 1<<32 - 1
)

// decodeArray reads the output of array_send.
func decodeArray(elem *Type, data []byte) (Value, error) {
	const fixedHeader = 12
	if len(data) < fixedHeader {
		return nil, badArray("its header is cut short")
	}
	dimCount, oid := binary.BigEndian.Uint32(data), binary.BigEndian.Uint32(data[8:])
	if data = data[fixedHeader:]; dimCount > maxDims || len(data) < 8*int(dimCount) {
		return nil, badArray("its number of dimensions is invalid")
	}
	var dims []Dim
	count := min(int(dimCount), 1)
	for range dimCount {
		d := Dim{int32(binary.BigEndian.Uint32(data)), int32(binary.BigEndian.Uint32(data[4:]))}
		dims, data, count = append(dims, d), data[8:], count*int(d.Len)
		// Each element has a length word, which bounds what a header can claim.
		if d.Len < 0 || count > len(data)/4 {
			return nil, badArray("it claims more elements than it has")
		}
	}
	if count == 0 || len(dims) == 1 && dims[0].Lower == 1 {
		dims = nil
	}
	switch elem.OID {
	case int4OID:
		if items, ok := decodeInts[int32](data, count, 4); ok {
			return Int4Array{items, dims}, nil
		}
	case int8OID:
		if items, ok := decodeInts[int64](data, count, 8); ok {
			return Int8Array{items, dims}, nil
		}
	}
	items, err := decodeItems(elem, data, count)
	if err != nil {
		return nil, err
	}
	return ArrayValue{Elem: elem, Items: items, Dims: dims, ElemOID: oid}, nil
}

// decodeInts reports false unless data is exactly count integers of size bytes.
func decodeInts[T int32 | int64](data []byte, count, size int) ([]T, bool) {
	if len(data) != count*(4+size) {
		return nil, false
	}
	items := make([]T, count)
	for i := range items {
		switch {
		case binary.BigEndian.Uint32(data) != uint32(size):
			return nil, false
		case size == 4:
			items[i] = T(binary.BigEndian.Uint32(data[4:]))
		default:
			items[i] = T(binary.BigEndian.Uint64(data[4:]))
		}
		data = data[4+size:]
	}
	return items, true
}

func decodeItems(elem *Type, data []byte, count int) (items []Value, err error) {
	items = make([]Value, count)
	for i := range items {
		if len(data) < 4 {
			return nil, badArray("it claims more elements than it has")
		}
		size := binary.BigEndian.Uint32(data)
		if data = data[4:]; size == nullLength {
			continue
		}
		if uint64(size) > uint64(len(data)) {
			return nil, badArray("an element is cut short")
		}
		if items[i], err = elem.Decode(data[:size:size]); err != nil {
			return nil, err
		}
		data = data[size:]
	}
	if len(data) > 0 {
		return nil, badArray("bytes follow its last element")
	}
	return items, nil
}

func badArray(fault string) *Error {
	return Errorf(InvalidBinaryRepresentation, "invalid binary array: %s", fault)
}
