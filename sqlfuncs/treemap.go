package sqlfuncs

import (
	"maps"
	"math"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
	"github.com/pgbitmap/pgbitmap/structures/treemap"
	"github.com/pgbitmap/pgbitmap/types"
)

var roaring64 = &family[*treemap.Bitmap, uint64, int64]{
	typ: types.Treemap, member: types.Int8,
	spelling: []string{"rb_", "rb64_", "roaringbitmap", "roaringbitmap64", "roaring_", "treemap_"},

	value:       treemapValue,
	set:         treemapOf,
	memberValue: func(m uint64) types.Value { return types.Int8Value(m) },
	memberOf:    func(v types.Value) uint64 { return uint64(int8Of(v)) },

	of:           treemap.Of,
	and:          operation[*treemap.Bitmap]{treemap.And, treemap.AndCardinality, treemap.Intersection, treemap.IntersectionCardinality, nil, nil},
	or:           operation[*treemap.Bitmap]{treemap.Or, treemap.OrCardinality, treemap.Union, treemap.UnionCardinality, nil, nil},
	xor:          operation[*treemap.Bitmap]{treemap.Xor, treemap.XorCardinality, treemap.SymmetricDifference, treemap.SymmetricDifferenceCardinality, nil, nil},
	andNot:       operation[*treemap.Bitmap]{pair: treemap.AndNot, countPair: treemap.AndNotCardinality},
	threshold:    treemap.Threshold,
	canonical:    canonicalTreemap,
	between:      treemapBetween,
	stats:        (*treemap.Bitmap).Stats,
	exampleBytes: 42,
}

var treemapSupport = roaring64.support()

func treemapValue(b *treemap.Bitmap) types.Value { return types.TreemapValue{Bitmap: b} }
func treemapOf(v types.Value) *treemap.Bitmap    { return v.(types.TreemapValue).Bitmap }

func treemapFunctions() []*Function {
	return append(roaring64.functions(treemapRanges(), treemapFurtherRanges()), &Function{
		Name: "rb64_from_roaringbitmap", InExtension: true, IsCast: true, Params: positional(types.Roaring), Result: types.Treemap,
		Eval:     widen,
		Fallback: "pgbitmap.treemap_widen($1)",
		Doc:      "The same signed members at 64 bits, as the cast gives them.",
		Example:  Example{"SELECT rb64_from_roaringbitmap('{1,-1}')", "{1,-1}"},
	}, &Function{
		Name: "rb64_to_roaringbitmap", InExtension: true, IsCast: true, Params: positional(types.Treemap), Result: types.Roaring,
		Eval:     narrow,
		Fallback: "pgbitmap.treemap_narrow($1)",
		Doc:      "The same signed members at 32 bits, as the cast gives them. One that does not fit is an error.",
		Example:  Example{"SELECT rb64_to_roaringbitmap('{1,-1}')", "{1,-1}"},
	})
}

// firstNegative is the lowest 32-bit member that SQL shows as negative.
const firstNegative = 1 << 31

func widen(args []types.Value) (types.Value, error) {
	b := bitmapOf(args[0])
	halves := map[uint32]*roaring.Bitmap{0: b.Range(0, firstNegative), math.MaxUint32: b.Range(firstNegative, universe)}
	return treemapValue(treemap.OfBuckets(maps.All(halves))), nil
}

func narrow(args []types.Value) (types.Value, error) {
	b, narrowed := treemapOf(args[0]), roaring.New()
	if m, found := nthOf(b.From(firstNegative), 0); found && m != uint64(int32(m)) {
		return nil, types.Errorf(types.NumericValueOutOfRange, `value "%d" is out of range for type integer`, int64(m))
	}
	for _, low := range b.Buckets() {
		narrowed = roaring.Or(narrowed, low.Range(0, universe))
	}
	return roaringValue(narrowed), nil
}

// canonicalTreemap is canonicalRoaring with one bound for all buckets together.
func canonicalTreemap(b *treemap.Bitmap) *treemap.Bitmap {
	switch {
	case b.Stats().Runs == 0 && b.SerializedSize() <= maxPlainBytes:
		return b
	case fitsPlain(b, 0, math.MaxUint64, maxPlainBytes):
		return b.Range(0, math.MaxUint64)
	}
	return treemap.OfBuckets(func(yield func(uint32, *roaring.Bitmap) bool) {
		for key, low := range b.Buckets() {
			if !yield(key, compacted(low)) {
				return
			}
		}
	})
}

// fitsPlain reports whether the members from first to last take at most limit container bytes without runs.
func fitsPlain(b *treemap.Bitmap, first, last, limit uint64) bool {
	// A member takes at least a bit, and at most two bytes.
	if count := b.RangeCardinality(first, last); 2*count <= limit || count/8 > limit {
		return 2*count <= limit
	}
	size := uint64(0)
	for key, low := range b.Buckets() {
		if base := uint64(key) << 32; base <= last && size <= limit {
			size += plainSize(low, max(first, base)-base, min(last-base, universe)+1)
		}
	}
	return size <= limit
}
