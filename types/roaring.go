package types

import "github.com/pgbitmap/pgbitmap/structures/roaring"

// Roaring is the column type of sets of 32-bit integers.
var Roaring = setCodec[uint32]{
	name: roaringName,
	of:   func(members []uint32) Value { return RoaringValue{roaring.Of(members...)} },
	view: func(data []byte) (Value, error) {
		b, _, err := roaring.View(data)
		return RoaringValue{b}, err
	},
}.columnType("roaring", "A set of 32-bit integers, stored in the portable Roaring format.")

// RoaringValue is a roaringbitmap. Nothing may modify its Bitmap.
type RoaringValue struct{ Bitmap *roaring.Bitmap }

// AppendBinary implements Value.
func (v RoaringValue) AppendBinary(dst []byte) []byte {
	dst, _ = v.Bitmap.AppendBinary(dst) // It never fails.
	return dst
}

// AppendText implements Value.
func (v RoaringValue) AppendText(dst []byte, f Format) ([]byte, error) {
	return appendSetText(dst, f, v, v.Bitmap.All())
}

// Type implements ColumnValue.
func (RoaringValue) Type() *Type { return Roaring }

// Cardinality implements Set.
func (v RoaringValue) Cardinality() uint64 { return v.Bitmap.Cardinality() }

// Reuse implements Reusable.
func (v RoaringValue) Reuse(stored []byte) bool {
	_, err := v.Bitmap.SetView(stored)
	return err == nil
}

func (v RoaringValue) memorySize() int { return v.Bitmap.MemorySize() }

// CountRoaringHeader returns the cardinality that the start of a stored roaringbitmap gives.
func CountRoaringHeader(start []byte) (uint64, error) {
	count, err := roaring.HeaderCardinality(start)
	if err != nil {
		_, err = Roaring.Decode(start) // which fails in the same way, with the SQLSTATE
	}
	return count, err
}
