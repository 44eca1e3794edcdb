package sqlfuncs

import (
	"github.com/pgbitmap/pgbitmap/structures/roaring"
	"github.com/pgbitmap/pgbitmap/types"
)

const universe = 1 << 32

// position brings a bound into [0, 2^32].
func position(bound types.Value) uint64 { return uint64(min(max(int8Of(bound), 0), universe)) }

// scanStart is where pg_roaringbitmap starts to read a range: unlike the bounds
// of a range that it edits, one beyond 32 bits wraps.
func scanStart(bound types.Value) uint64 { return uint64(max(int8Of(bound), 0)) % universe }

func roaringRanges() []*Function {
	editor := func(apply func(b *roaring.Bitmap, lo, hi uint64)) body {
		return func(args []types.Value) (types.Value, error) {
			return roaring32.edited(args[0], func(b *roaring.Bitmap) { apply(b, position(args[1]), position(args[2])) })
		}
	}
	return roaring32.ranges(rangeBodies[*roaring.Bitmap]{
		bits: "32", defaultEnd: "4294967296",
		fill: editor((*roaring.Bitmap).AddRange), clear: editor((*roaring.Bitmap).RemoveRange), flip: editor((*roaring.Bitmap).FlipRange),
		cut: func(args []types.Value) (types.Value, error) {
			return roaringValue(bitmapOf(args[0]).Range(scanStart(args[1]), position(args[2]))), nil
		},
		cutSQL: "pgbitmap.roaring_write_as('plain', pgbitmap.roaring_scan($1, $2, $3))",
		count: func(args []types.Value) (types.Value, error) {
			return types.Int8Value(bitmapOf(args[0]).RangeCardinality(scanStart(args[1]), position(args[2]))), nil
		},
		countSQL: "pgbitmap.roaring_count(pgbitmap.roaring_scan($1, $2, $3))",
		page:     selectPage,
		pageSQL:  "pgbitmap.roaring_page(pgbitmap.roaring_scan($1, $5, $6), $2, $3, $4)",
		shift:    func(b *roaring.Bitmap, distance int64) (*roaring.Bitmap, error) { return b.Shift(distance), nil },
	})
}

func selectPage(args []types.Value) (types.Value, error) {
	b, lo, hi := bitmapOf(args[0]), scanStart(args[4]), position(args[5])
	return roaring32.page(b, b.RangeCardinality(0, lo), b.RangeCardinality(lo, hi), int8Of(args[1]), int8Of(args[2]), args[3])
}

func roaringFurtherRanges() []*Function {
	b, lo, hi := Param{Name: "b", Type: types.Roaring}, Param{Name: "lo", Type: types.Int8}, Param{Name: "hi", Type: types.Int8}
	return []*Function{{
		Name: "rb_build_range", Params: []Param{lo, hi, {Name: "step", Type: types.Int8, Default: "1"}}, Result: types.Roaring,
		Eval:     buildRange,
		Fallback: "pgbitmap.roaring_build_range($1, $2, $3)",
		Doc:      "The bitmap of lo, lo + step, and so on below hi, as far as they lie in [0, 2^32). step is positive.",
		Example:  Example{"SELECT rb_build_range(1, 10, 3)", "{1,4,7}"},
	}, {
		Name: "rb_contains_range", Params: []Param{b, lo, hi}, Result: types.Bool,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.BoolValue(bitmapOf(args[0]).ContainsRange(position(args[1]), position(args[2]))), nil
		},
		Fallback: "pgbitmap.roaring_has_range($1, pgbitmap.roaring_position($2), pgbitmap.roaring_position($3))",
		Doc:      "Whether all of [lo, hi) is present, as far as it lies in [0, 2^32).",
		Example:  Example{"SELECT rb_contains_range('{1,2,3,9}', 1, 4)", "t"},
	}}
}

func buildRange(args []types.Value) (types.Value, error) {
	first, hi, step := int8Of(args[0]), position(args[1]), int8Of(args[2])
	if err := checkPositive("step", step); err != nil {
		return nil, err
	}
	if first < 0 {
		first = step - 1 - (-(first + 1))%step
	}
	b, next := roaring.New(), uint64(first)
	if step == 1 || next >= hi {
		b.AddRange(next, hi)
		return roaringValue(b), nil
	}
	count := (hi-next-1)/uint64(step) + 1
	if err := types.CheckListable(count); err != nil {
		return nil, err
	}
	batch := make([]uint32, 0, min(count, batchMembers))
	for next < hi {
		for batch = batch[:0]; next < hi && len(batch) < cap(batch); next += uint64(step) {
			batch = append(batch, uint32(next))
		}
		b.AddMany(batch)
	}
	return roaringValue(b), nil
}
