package sqlfuncs

import (
	"fmt"
	"iter"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
	"github.com/pgbitmap/pgbitmap/types"
)

var roaring32 = &family[*roaring.Bitmap, uint32, int32]{
	typ: types.Roaring, member: types.Int4,

	value:       roaringValue,
	set:         bitmapOf,
	memberValue: func(m uint32) types.Value { return types.Int4Value(m) },
	memberOf:    func(v types.Value) uint32 { return uint32(v.(types.Int4Value)) },

	of:        roaring.Of,
	and:       operation[*roaring.Bitmap]{roaring.And, roaring.AndCardinality, roaring.Intersection, roaring.IntersectionCardinality},
	or:        operation[*roaring.Bitmap]{roaring.Or, roaring.OrCardinality, roaring.Union, roaring.UnionCardinality},
	xor:       operation[*roaring.Bitmap]{roaring.Xor, roaring.XorCardinality, roaring.SymmetricDifference, roaring.SymmetricDifferenceCardinality},
	andNot:    operation[*roaring.Bitmap]{pair: roaring.AndNot, countPair: roaring.AndNotCardinality},
	threshold: roaring.Threshold,
	canonical: canonicalRoaring,
}

var roaringSupport = roaring32.support()

func roaringValue(b *roaring.Bitmap) types.Value { return types.RoaringValue{Bitmap: b} }
func bitmapOf(v types.Value) *roaring.Bitmap     { return v.(types.RoaringValue).Bitmap }

func roaringFunctions() []*Function {
	return roaring32.functions(roaringRanges(), append(roaringFurtherRanges(), &Function{
		Name: "rb_stats", Params: []Param{{Name: "b", Type: types.Roaring}}, Result: types.JSONB,
		Eval: func(args []types.Value) (types.Value, error) {
			b := bitmapOf(args[0])
			kinds := b.Stats()
			// jsonb prints shorter keys first.
			return types.JSONBValue(fmt.Sprintf(
				`{"bytes": %d, "containers": %d, "cardinality": %d, "run_containers": %d, "array_containers": %d, "bitmap_containers": %d}`,
				b.SerializedSize(), kinds.Arrays+kinds.Bitmaps+kinds.Runs, b.Cardinality(), kinds.Runs, kinds.Arrays, kinds.Bitmaps)), nil
		},
		Fallback: "pgbitmap.roaring_stats($1)",
		Doc:      "How the bitmap is stored: its bytes, its members, and its containers of each kind.",
		Example: Example{
			"SELECT rb_stats('{1,2,70000}')",
			`{"bytes": 30, "containers": 2, "cardinality": 3, "run_containers": 0, "array_containers": 2, "bitmap_containers": 0}`,
		},
	}))
}

const (
	chunkSize = 1 << 16
	// maxPlainBytes bounds the container bytes of a canonical form without runs.
	// roaring_canonical in the SQL kernel has the same bound.
	maxPlainBytes = 16 << 20
)

// canonicalRoaring returns the form without runs, which is what building a set
// from its members gives. Where that is too large, it returns that form optimized.
func canonicalRoaring(b *roaring.Bitmap) *roaring.Bitmap {
	if !b.HasRuns() && b.SerializedSize() <= maxPlainBytes {
		return b
	}
	plainBytes := uint64(0)
	for lo := range chunkStarts(b) {
		plainBytes += min(2*b.RangeCardinality(lo, lo+chunkSize), chunkSize/8)
	}
	if plainBytes <= maxPlainBytes {
		return b.Range(0, universe)
	}
	var chunks []*roaring.Bitmap
	for lo := range chunkStarts(b) {
		chunk := roaring.New()
		if b.ContainsRange(lo, lo+chunkSize) {
			chunk.AddRange(lo, lo+chunkSize)
		} else {
			// Expanding first settles ties between kinds the same way for every input.
			chunk = b.Range(lo, lo+chunkSize)
			chunk.RunOptimize()
		}
		chunks = append(chunks, chunk)
	}
	return roaring.Union(chunks...)
}

// chunkStarts yields the first position of each chunk that has members.
func chunkStarts(b *roaring.Bitmap) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for lo := uint64(0); lo < universe; lo += chunkSize {
			m, found := nthFrom(b, lo, 0)
			if lo = m &^ (chunkSize - 1); !found || !yield(lo) {
				return
			}
		}
	}
}

// nthFrom returns the member that has n members in [lo, itself), by stepping.
func nthFrom(b *roaring.Bitmap, lo, n uint64) (uint64, bool) {
	for m := range b.From(uint32(lo)) {
		if n == 0 {
			return uint64(m), true
		}
		n--
	}
	return 0, false
}
