package sqlfuncs

import (
	"math"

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
	params := []Param{{Type: types.Roaring}, {Name: "range_start", Type: types.Int8}, {Name: "range_end", Type: types.Int8}}
	edit := func(name, symbol string, apply func(b *roaring.Bitmap, lo, hi uint64), doc, output string) *Function {
		return &Function{
			Name: name, Params: params, Result: types.Roaring,
			Eval: func(args []types.Value) (types.Value, error) {
				return roaring32.edited(args[0], func(b *roaring.Bitmap) { apply(b, position(args[1]), position(args[2])) })
			},
			Fallback: "pgbitmap.roaring_edit_range('" + symbol + "', $1, $2, $3)",
			Doc:      "The bitmap with every integer in [range_start, range_end) " + doc + ".",
			Example:  Example{"SELECT " + name + "('{1,3,9}', 2, 5)", output},
		}
	}
	counter := &Function{
		Name: "rb_range_cardinality", Params: params, Result: types.Int8,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.Int8Value(bitmapOf(args[0]).RangeCardinality(scanStart(args[1]), position(args[2]))), nil
		},
		Fallback: "pgbitmap.roaring_count(pgbitmap.roaring_scan($1, $2, $3))",
		Doc:      "The number of members in [range_start, range_end).",
		Example:  Example{"SELECT rb_range_cardinality('{1,3,9}', 2, 10)", "2"},
	}
	return []*Function{
		edit("rb_fill", "|", (*roaring.Bitmap).AddRange, "added", "{1,2,3,4,9}"),
		edit("rb_clear", "-", (*roaring.Bitmap).RemoveRange, "removed", "{1,9}"),
		edit("rb_flip", "#", (*roaring.Bitmap).FlipRange, "added if absent and removed if present", "{1,2,4,9}"),
		{
			Name: "rb_range", Params: params, Result: types.Roaring, Counter: counter,
			Eval: func(args []types.Value) (types.Value, error) {
				return roaringValue(bitmapOf(args[0]).Range(scanStart(args[1]), position(args[2]))), nil
			},
			Fallback: "pgbitmap.roaring_write_as('plain', pgbitmap.roaring_scan($1, $2, $3))",
			Doc:      "The members in [range_start, range_end).",
			Example:  Example{"SELECT rb_range('{1,3,9}', 2, 10)", "{3,9}"},
		},
		counter,
		{
			Name: "rb_select", Result: types.Roaring,
			Params: []Param{
				{Type: types.Roaring},
				{Name: "bitset_limit", Type: types.Int8},
				{Name: "bitset_offset", Type: types.Int8, Default: "0"},
				{Name: "reverse", Type: types.Bool, Default: "false"},
				{Name: "range_start", Type: types.Int8, Default: "0"},
				{Name: "range_end", Type: types.Int8, Default: "4294967296"},
			},
			Eval:     selectPage,
			Fallback: "pgbitmap.roaring_page(pgbitmap.roaring_scan($1, $5, $6), $2, $3, $4)",
			Doc:      "Up to bitset_limit of the members in [range_start, range_end), after skipping bitset_offset, from the end if reverse.",
			Example:  Example{"SELECT rb_select('{1,3,5,7,9}', 2, 1)", "{3,5}"},
		},
		{
			Name: "rb_shiftright", Operator: ">>", Params: positional(types.Roaring, types.Int8), Result: types.Roaring,
			Eval:     func(args []types.Value) (types.Value, error) { return shifted(args[0], int8Of(args[1])), nil },
			Fallback: "pgbitmap.roaring_shift($1, $2)",
			Doc:      "The members with the distance added, without those that leave [0, 2^32).",
			Example:  Example{"SELECT roaringbitmap('{1,5}') >> 3", "{4,8}"},
		},
		{
			Name: "rb_shiftleft", Operator: "<<", Params: positional(types.Roaring, types.Int8), Result: types.Roaring,
			Eval: func(args []types.Value) (types.Value, error) {
				if int8Of(args[1]) == math.MinInt64 {
					return nil, types.Errorf(types.NumericValueOutOfRange, "bigint out of range")
				}
				return shifted(args[0], -int8Of(args[1])), nil
			},
			Fallback: "pgbitmap.roaring_shift($1, -$2)",
			Doc:      "The members with the distance subtracted, without those that leave [0, 2^32).",
			Example:  Example{"SELECT roaringbitmap('{1,5}') << 3", "{2}"},
		},
	}
}

func shifted(v types.Value, distance int64) types.Value {
	if distance == 0 {
		return v // Only this distance keeps runs.
	}
	return roaringValue(bitmapOf(v).Shift(distance))
}

func selectPage(args []types.Value) (types.Value, error) {
	b, lo, hi := bitmapOf(args[0]), scanStart(args[4]), position(args[5])
	from, to := pageRanks(int64(b.RangeCardinality(lo, hi)), int8Of(args[1]), int8Of(args[2]), bool(args[3].(types.BoolValue)))
	if from >= to {
		return roaringValue(roaring.New()), nil
	}
	before := b.RangeCardinality(0, lo)
	first, _ := b.Select(before + uint64(from))
	last, _ := b.Select(before + uint64(to) - 1)
	return roaringValue(b.Range(uint64(first), uint64(last)+1)), nil
}

// pageRanks returns the ranks [from, to) that rb_select takes of total members.
// It follows pg_roaringbitmap: the arithmetic wraps, a negative offset shortens
// the page, and a reverse page that overhangs the start slides forward.
func pageRanks(total, limit, offset int64, reverse bool) (from, to int64) {
	if limit <= 0 || offset >= total {
		return 0, 0
	}
	if reverse {
		offset = max(total-offset-limit, 0)
	}
	switch {
	case offset == math.MinInt64:
		return 0, total
	case offset < 0:
		return 0, min(offset+limit, total)
	default:
		return offset, offset + min(limit, total-offset)
	}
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
	}, {
		Name: "rb_split", Params: []Param{b, {Name: "n", Type: types.Int8}}, Result: types.Roaring,
		Rows:     split,
		Fallback: "pgbitmap.roaring_split($1, $2)",
		Doc:      "Consecutive pieces of n members, of which the last may have fewer. n is positive.",
		Example:  Example{"SELECT rb_split('{1,2,3,4,5}', 2)", "{1,2}\n{3,4}\n{5}"},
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

func split(args []types.Value, yield func([]types.Value) bool) error {
	b, n := bitmapOf(args[0]), uint64(int8Of(args[1]))
	if err := checkPositive("n", int8Of(args[1])); err != nil {
		return err
	}
	for lo, rank, more := uint64(0), n, !b.IsEmpty(); more; rank += n {
		// Stepping costs n, and selecting a pass over the containers.
		var hi uint64
		if n < chunkSize {
			hi, more = nthFrom(b, lo, n)
		} else {
			next, found := b.Select(rank)
			hi, more = uint64(next), found
		}
		if !more {
			hi = universe
		}
		if !yield([]types.Value{roaringValue(b.Range(lo, hi))}) {
			break
		}
		lo = hi
	}
	return nil
}
