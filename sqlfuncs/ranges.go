package sqlfuncs

import (
	"math"

	"github.com/pgbitmap/pgbitmap/types"
)

type body = func(args []types.Value) (types.Value, error)

// rangeBodies holds what the extension's range functions do at one width. Each
// width reads its bounds in a way of its own.
type rangeBodies[S any] struct {
	bits, defaultEnd                    string
	fill, clear, flip, cut, count, page body
	cutSQL, countSQL, pageSQL           string
	shift                               func(s S, distance int64) (S, error)
}

func (fam *family[S, M, I]) ranges(bodies rangeBodies[S]) []*Function {
	params := []Param{{Type: fam.typ}, {Name: "range_start", Type: types.Int8}, {Name: "range_end", Type: types.Int8}}
	edit := func(name, symbol string, eval body, doc, output string) *Function {
		return &Function{
			Name: name, Params: params, Result: fam.typ, Eval: eval,
			Fallback: "pgbitmap.roaring_edit_range('" + symbol + "', $1, $2, $3)",
			Doc:      "The bitmap with every integer in [range_start, range_end) " + doc + ".",
			Example:  Example{"SELECT " + name + "('{1,3,9}', 2, 5)", output},
		}
	}
	counter := &Function{
		Name: "rb_range_cardinality", Params: params, Result: types.Int8, Eval: bodies.count, Fallback: bodies.countSQL,
		Doc:     "The number of members in [range_start, range_end).",
		Example: Example{"SELECT rb_range_cardinality('{1,3,9}', 2, 10)", "2"},
	}
	return append(fam.shifts(bodies),
		edit("rb_fill", "|", bodies.fill, "added", "{1,2,3,4,9}"),
		edit("rb_clear", "-", bodies.clear, "removed", "{1,9}"),
		edit("rb_flip", "#", bodies.flip, "added if absent and removed if present", "{1,2,4,9}"),
		&Function{
			Name: "rb_range", Params: params, Result: fam.typ, Counter: counter, Eval: bodies.cut, Fallback: bodies.cutSQL,
			Doc:     "The members in [range_start, range_end).",
			Example: Example{"SELECT rb_range('{1,3,9}', 2, 10)", "{3,9}"},
		},
		counter,
		&Function{
			Name: "rb_select", Result: fam.typ, Eval: bodies.page, Fallback: bodies.pageSQL,
			Params: []Param{
				{Type: fam.typ},
				{Name: "bitset_limit", Type: types.Int8},
				{Name: "bitset_offset", Type: types.Int8, Default: "0"},
				{Name: "reverse", Type: types.Bool, Default: "false"},
				{Name: "range_start", Type: types.Int8, Default: "0"},
				{Name: "range_end", Type: types.Int8, Default: bodies.defaultEnd},
			},
			Doc:     "Up to bitset_limit of the members in [range_start, range_end), after skipping bitset_offset, from the end if reverse.",
			Example: Example{"SELECT rb_select('{1,3,5,7,9}', 2, 1)", "{3,5}"},
		},
	)
}

func (fam *family[S, M, I]) shifts(bodies rangeBodies[S]) []*Function {
	shifted := func(v types.Value, distance int64) (types.Value, error) {
		if distance == 0 {
			return v, nil // Only this distance keeps runs.
		}
		return fam.result(bodies.shift(fam.set(v), distance))
	}
	return []*Function{{
		Name: "rb_shiftright", Operator: ">>", Params: positional(fam.typ, types.Int8), Result: fam.typ,
		Eval:     func(args []types.Value) (types.Value, error) { return shifted(args[0], int8Of(args[1])) },
		Fallback: "pgbitmap.roaring_shift($1, $2)",
		Doc:      "The members with the distance added, without those that leave [0, 2^" + bodies.bits + ").",
		Example:  Example{"SELECT roaringbitmap('{1,5}') >> 3", "{4,8}"},
	}, {
		Name: "rb_shiftleft", Operator: "<<", Params: positional(fam.typ, types.Int8), Result: fam.typ,
		Eval: func(args []types.Value) (types.Value, error) {
			if int8Of(args[1]) == math.MinInt64 {
				return nil, types.Errorf(types.NumericValueOutOfRange, "bigint out of range")
			}
			return shifted(args[0], -int8Of(args[1]))
		},
		Fallback: "pgbitmap.roaring_shift($1, -$2)",
		Doc:      "The members with the distance subtracted, without those that leave [0, 2^" + bodies.bits + ").",
		Example:  Example{"SELECT roaringbitmap('{1,5}') << 3", "{2}"},
	}}
}

// page returns what rb_select takes of total members, which come after some others.
func (fam *family[S, M, I]) page(s S, others, total uint64, limit, offset int64, reverse types.Value) (types.Value, error) {
	from, to := pageRanks(int64(total), limit, offset, bool(reverse.(types.BoolValue)))
	if from >= to {
		return fam.value(fam.of()), nil
	}
	first, _ := s.Select(others + uint64(from))
	last, _ := s.Select(others + uint64(to) - 1)
	return fam.result(fam.between(s, first, last))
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

func (fam *family[S, M, I]) split(args []types.Value, yield func([]types.Value) bool) error {
	s, n := fam.set(args[0]), uint64(int8Of(args[1]))
	if err := checkPositive("n", int8Of(args[1])); err != nil {
		return err
	}
	for first, rank, more := M(0), n, !s.IsEmpty(); more; rank += n {
		// Stepping costs n, and selecting a pass over the containers.
		var next M
		if n < chunkSize {
			next, more = nthOf(s.From(first), n)
		} else {
			next, more = s.Select(rank)
		}
		// With no more, next is 0, and the piece runs to the last integer.
		piece, err := fam.result(fam.between(s, first, next-1))
		if err != nil || !yield([]types.Value{piece}) {
			return err
		}
		first = next
	}
	return nil
}
