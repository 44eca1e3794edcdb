package sqlfuncs

import (
	"fmt"
	"slices"

	"github.com/pgbitmap/pgbitmap/types"
)

const (
	commonSQL = "pgbitmap.roaring_common($1, $2)"
	leftSQL   = "pgbitmap.roaring_cardinality($1)"
	rightSQL  = "pgbitmap.roaring_cardinality($2)"
)

func (fam *family[S, M, I]) algebra() []*Function {
	return slices.Concat(
		fam.pairwise("and", "&", fam.and, sum{common: 1}, "in both bitmaps", commonSQL, "{3}", "1"),
		fam.pairwise("or", "|", fam.or, sum{1, 1, -1}, "in either bitmap", leftSQL+" + "+rightSQL+" - "+commonSQL, "{1,2,3,4}", "4"),
		fam.pairwise("xor", "#", fam.xor, sum{1, 1, -2}, "in exactly one of the bitmaps", leftSQL+" + "+rightSQL+" - 2 * "+commonSQL, "{1,2,4}", "3"),
		fam.pairwise("andnot", "-", fam.andNot, sum{left: 1, common: -1}, "in the first bitmap but not the second", leftSQL+" - "+commonSQL, "{1,2}", "2"),
		[]*Function{{
			Name: "rb_jaccard_dist", Params: positional(fam.typ, fam.typ), Result: types.Float8,
			Eval: func(args []types.Value) (types.Value, error) {
				a, b := fam.set(args[0]), fam.set(args[1])
				return jaccard(fam.and.countPair(a, b), a.Cardinality()+b.Cardinality()), nil
			},
			Prepare: fam.prepare(func(f filter[S], other S, _ int) types.Value {
				return jaccard(f.AndCardinality(other), f.Cardinality()+other.Cardinality())
			}, 0, 1),
			Fallback: "pgbitmap.jaccard(" + commonSQL + ", " + leftSQL + " + " + rightSQL + ")",
			Doc:      "The size of the intersection over that of the union (a similarity, despite the name); NaN if both bitmaps are empty.",
			Example:  Example{"SELECT rb_jaccard_dist('{1,2,3}', '{3,4}')", "0.25"},
		}},
	)
}

func jaccard(common, total uint64) types.Value {
	return types.Float8Value(float64(common) / float64(total-common))
}

// pairwise declares an operation on two sets, and its counter.
func (fam *family[S, M, I]) pairwise(name, symbol string, op operation[S], size sum, where, countSQL, output, count string) []*Function {
	counter := &Function{
		Name: "rb_" + name + "_cardinality", Params: positional(fam.typ, fam.typ), Result: types.Int8,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.Int8Value(op.countPair(fam.set(args[0]), fam.set(args[1]))), nil
		},
		Prepare:  fam.prepareCount(size),
		Fallback: countSQL,
		Doc:      "The number of members " + where + ".",
		Example:  Example{"SELECT rb_" + name + "_cardinality('{1,2,3}', '{3,4}')", count},
	}
	return []*Function{{
		Name: "rb_" + name, Operator: symbol, Params: counter.Params, Result: fam.typ, Counter: counter,
		Eval: func(args []types.Value) (types.Value, error) {
			return fam.value(op.pair(fam.set(args[0]), fam.set(args[1]))), nil
		},
		Fallback: fmt.Sprintf("pgbitmap.roaring_combine('%s', $1, $2)", symbol),
		Doc:      "The members " + where + ".",
		Example:  Example{"SELECT roaringbitmap('{1,2,3}') " + symbol + " '{3,4}'", output},
	}, counter}
}

func (fam *family[S, M, I]) comparisons() []*Function {
	const larger = "greatest(" + leftSQL + ", " + rightSQL + ")"
	return []*Function{
		fam.comparison("rb_contains", "@>", Contains, func(a, b S) bool { return b.IsSubsetOf(a) },
			commonSQL+" = "+rightSQL, "Whether the first bitmap has every member of the second.", "t"),
		fam.comparison("rb_containedby", "<@", ContainedBy, S.IsSubsetOf,
			commonSQL+" = "+leftSQL, "Whether the second bitmap has every member of the first.", "f"),
		fam.comparison("rb_intersect", "&&", Overlaps, S.Intersects,
			commonSQL+" > 0", "Whether the bitmaps share a member.", "t"),
		fam.comparison("rb_equals", "=", 0, S.Equal,
			commonSQL+" = "+larger, "Whether the bitmaps have the same members, however they are stored.", "f"),
		fam.comparison("rb_not_equals", "<>", 0, func(a, b S) bool { return !a.Equal(b) },
			commonSQL+" <> "+larger, "Whether the bitmaps differ in some member.", "t"),
	}
}

func (fam *family[S, M, I]) comparison(name, symbol string, test Test, holds func(a, b S) bool, fallback, doc, output string) *Function {
	return &Function{
		Name: name, Operator: symbol, Params: positional(fam.typ, fam.typ), Result: types.Bool, Test: test,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.BoolValue(holds(fam.set(args[0]), fam.set(args[1]))), nil
		},
		Prepare:  fam.prepareTest(test),
		Fallback: fallback,
		Doc:      doc,
		Example:  Example{"SELECT roaringbitmap('{1,2,3}') " + symbol + " '{2,3}'", output},
	}
}
