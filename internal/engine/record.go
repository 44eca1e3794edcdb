package engine

import "encoding/binary"

// The binary forms in which PostgreSQL packs several values.

// cutField returns a value that follows its length, and the rest. A nil value is NULL.
func cutField(data []byte) (field, rest []byte, err error) {
	if len(data) < 4 {
		return nil, nil, errMalformedTerm
	}
	size := int(int32(binary.BigEndian.Uint32(data)))
	switch rest = data[4:]; {
	case size < 0:
		return nil, rest, nil
	case size > len(rest):
		return nil, nil, errMalformedTerm
	}
	return rest[:size:size], rest[size:], nil
}

// splitRecord returns the fields of what record_send wrote.
func splitRecord(record []byte) (fields [][]byte, err error) {
	const countSize, oidSize = 4, 4
	if len(record) < countSize {
		return nil, errMalformedTerm
	}
	fields = make([][]byte, 0, 4)
	for rest := record[countSize:]; len(rest) >= oidSize; {
		var field []byte
		if field, rest, err = cutField(rest[oidSize:]); err != nil {
			return nil, err
		}
		fields = append(fields, field)
	}
	return fields, nil
}

// eachFrame visits values that lie end to end, each after its length.
func eachFrame(frames []byte, visit func(item []byte) error) (err error) {
	for len(frames) > 0 && err == nil {
		var item []byte
		if item, frames, err = cutField(frames); err == nil {
			err = visit(item)
		}
	}
	return err
}

// arrayHeaderSize is that of an array of one dimension.
const arrayHeaderSize = 20

// eachRecord visits the elements of an array of records, which may be NULL.
func eachRecord(array []byte, visit func(fields ...[]byte) error) error {
	return eachFrame(array[min(len(array), arrayHeaderSize):], func(record []byte) error {
		fields, err := splitRecord(record)
		if err != nil {
			return err
		}
		return visit(fields...)
	})
}

// putArrayHeader fills the start of an array of one dimension.
func putArrayHeader(array []byte, elemOID uint32, length int) {
	const dimensions, mayHaveNulls, lowerBound = 1, 1, 1
	for i, word := range []uint32{dimensions, mayHaveNulls, elemOID, uint32(length), lowerBound} {
		binary.BigEndian.PutUint32(array[4*i:], word)
	}
}
