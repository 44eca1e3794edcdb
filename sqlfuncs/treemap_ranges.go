package sqlfuncs

import (
	"math"

	"github.com/pgbitmap/pgbitmap/structures/treemap"
	"github.com/pgbitmap/pgbitmap/types"
)

// maxNewChunks bounds what one call may make out of nothing. That many full chunks
// hold 2^38 members in 59 MB. The SQL kernel has the same bound.
const maxNewChunks = 1 << 22

// ends returns the first and last integer of [start, end). Bounds are unsigned, and
// an end of 0 stands for 2^64. In an empty range, first exceeds last.
func ends(start, end types.Value) (first, last uint64) {
	return uint64(int8Of(start)), uint64(int8Of(end)) - 1
}

func treemapRanges() []*Function {
	return roaring64.ranges(rangeBodies[*treemap.Bitmap]{
		bits: "64", defaultEnd: "0",
		fill: func(args []types.Value) (types.Value, error) { return covered(args, (*treemap.Bitmap).AddRange) },
		flip: func(args []types.Value) (types.Value, error) { return covered(args, (*treemap.Bitmap).FlipRange) },
		clear: func(args []types.Value) (types.Value, error) {
			return roaring64.edited(args[0], func(b *treemap.Bitmap) { b.RemoveRange(ends(args[1], args[2])) })
		},
		cut: func(args []types.Value) (types.Value, error) {
			first, last := ends(args[1], args[2])
			return roaring64.result(treemapBetween(treemapOf(args[0]), first, last))
		},
		cutSQL: "pgbitmap.treemap_page($1, 9223372036854775807, 0, false, $2, $3)",
		count: func(args []types.Value) (types.Value, error) {
			return types.Int8Value(treemapOf(args[0]).RangeCardinality(ends(args[1], args[2]))), nil
		},
		countSQL: "pgbitmap.treemap_count($1, pgbitmap.treemap_start($2), pgbitmap.treemap_end($3))",
		page: func(args []types.Value) (types.Value, error) {
			b := treemapOf(args[0])
			first, last := ends(args[4], args[5])
			before := b.Cardinality() - b.RangeCardinality(first, math.MaxUint64)
			return roaring64.page(b, before, b.RangeCardinality(first, last), int8Of(args[1]), max(int8Of(args[2]), 0), args[3])
		},
		pageSQL: "pgbitmap.treemap_page($1, $2, $3, $4, $5, $6)",
		shift: func(b *treemap.Bitmap, distance int64) (*treemap.Bitmap, error) {
			if err := checkExpansion(b, -uint64(min(distance, 0)), ^uint64(max(distance, 0))); err != nil {
				return nil, err
			}
			return b.Shift(distance), nil
		},
	})
}

// covered applies an edit that may make a member of every integer in its range.
func covered(args []types.Value, edit func(b *treemap.Bitmap, first, last uint64)) (types.Value, error) {
	first, last := ends(args[1], args[2])
	if first <= last && last-first >= maxNewChunks*chunkSize {
		err := types.Errorf(types.ProgramLimitExceeded, "a range of more than 2^38 integers is too large to hold")
		err.Hint = "Bounds are unsigned, and an end of 0 stands for 2^64."
		return nil, err
	}
	return roaring64.edited(args[0], func(b *treemap.Bitmap) { edit(b, first, last) })
}

// checkExpansion fails if the members from first to last are too many to store without runs.
func checkExpansion(b *treemap.Bitmap, first, last uint64) error {
	if fitsPlain(b, first, last, types.MaxValueSize) {
		return nil
	}
	err := types.Errorf(types.ProgramLimitExceeded, "the result would take more than 1 GB, since it is stored without runs")
	err.Hint = "Take a part of it at a time."
	return err
}

func treemapBetween(b *treemap.Bitmap, first, last uint64) (*treemap.Bitmap, error) {
	if err := checkExpansion(b, first, last); err != nil {
		return nil, err
	}
	return b.Range(first, last), nil
}

// treemapFurtherRanges reads bounds as ends does, except that [0, 0) is empty: no bitmap holds every integer.
func treemapFurtherRanges() []*Function {
	lo, hi := Param{Name: "lo", Type: types.Int8}, Param{Name: "hi", Type: types.Int8}
	return []*Function{{
		Name: "rb64_build_range", Params: []Param{lo, hi, {Name: "step", Type: types.Int8, Default: "1"}}, Result: types.Treemap,
		Eval:     buildTreemapRange,
		Fallback: "pgbitmap.treemap_build_range($1, $2, $3)",
		Doc:      "The bitmap of lo, lo + step, and so on below hi; empty if lo equals hi. step is positive.",
		Example:  Example{"SELECT rb64_build_range(0, 10000000000, 4000000000)", "{0,4000000000,8000000000}"},
	}, {
		Name: "rb64_contains_range", Params: []Param{{Name: "b", Type: types.Treemap}, lo, hi}, Result: types.Bool,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.BoolValue(args[1] == args[2] || treemapOf(args[0]).ContainsRange(ends(args[1], args[2]))), nil
		},
		Fallback: "pgbitmap.treemap_has_range($1, $2, $3)",
		Doc:      "Whether all of [lo, hi) is present; true if lo equals hi.",
		Example:  Example{"SELECT rb64_contains_range('{1,-2,-1}', -2, 0)", "t"},
	}}
}

func buildTreemapRange(args []types.Value) (types.Value, error) {
	if err := checkPositive("step", int8Of(args[2])); err != nil {
		return nil, err
	}
	b, step := treemap.New(), uint64(int8Of(args[2]))
	next, last := ends(args[0], args[1])
	switch {
	case args[0] == args[1] || next > last:
		return treemapValue(b), nil
	case step == 1:
		return covered([]types.Value{treemapValue(b), args[0], args[1]}, (*treemap.Bitmap).AddRange)
	}
	count := (last-next)/step + 1
	if count > types.MaxArrayLen || min(count, (last-next)/chunkSize) > maxNewChunks {
		return nil, types.Errorf(types.ProgramLimitExceeded, "%d members at a step of %d are too many to hold", count, step)
	}
	for batch := make([]uint64, min(count, batchMembers)); count > 0; count -= uint64(len(batch)) {
		batch = batch[:min(count, uint64(len(batch)))]
		for i := range batch {
			batch[i], next = next, next+step
		}
		b.AddMany(batch)
	}
	return treemapValue(b), nil
}
