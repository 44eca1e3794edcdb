package types

import "github.com/pgbitmap/pgbitmap/structures/treemap"

// Treemap is the column type of sets of 64-bit integers.
var Treemap = setCodec[uint64]{
	name: treemapName,
	of:   func(members []uint64) Value { return TreemapValue{treemap.Of(members...)} },
	view: func(data []byte) (Value, error) {
		b, _, err := treemap.View(data)
		return TreemapValue{b}, err
	},
}.columnType("treemap", "A set of 64-bit integers, stored in the portable 64-bit Roaring format.")

// TreemapValue is a roaringbitmap64. Nothing may modify its Bitmap.
type TreemapValue struct{ Bitmap *treemap.Bitmap }

// AppendBinary implements Value.
func (v TreemapValue) AppendBinary(dst []byte) []byte {
	dst, _ = v.Bitmap.AppendBinary(dst) // It never fails.
	return dst
}

// AppendText implements Value.
func (v TreemapValue) AppendText(dst []byte, f Format) ([]byte, error) {
	return appendSetText(dst, f, v, v.Bitmap.All())
}

// Type implements ColumnValue.
func (TreemapValue) Type() *Type { return Treemap }

// Cardinality implements Set.
func (v TreemapValue) Cardinality() uint64 { return v.Bitmap.Cardinality() }

func (v TreemapValue) memorySize() int { return v.Bitmap.MemorySize() }
