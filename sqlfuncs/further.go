package sqlfuncs

import (
	"fmt"
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
	"github.com/pgbitmap/pgbitmap/types"
)

// further declares the functions that pg_roaringbitmap lacks and that do not
// depend on the width.
func (fam *family[S, M, I]) further() []*Function {
	b, sep := Param{Name: "b", Type: fam.typ}, Param{Name: "sep", Type: types.Text, Default: "','"}
	return []*Function{{
		Name: "rb_to_string", Params: []Param{b, sep}, Result: types.Text,
		Eval: func(args []types.Value) (types.Value, error) {
			s := fam.set(args[0])
			text, err := types.AppendMembers(nil, s.All(), s.Cardinality(), textOf(args[1]))
			if err != nil {
				return nil, err
			}
			return types.TextValue(text), nil
		},
		Fallback: "array_to_string(pgbitmap.roaring_to_array($1), $2)",
		Doc:      "The members as a plain list.",
		Example:  Example{"SELECT rb_to_string('{1,2,3}', ' ')", "1 2 3"},
	}, {
		Name: "rb_from_string", Params: []Param{{Name: "text", Type: types.Text}, sep}, Result: fam.typ,
		Eval: func(args []types.Value) (types.Value, error) {
			if textOf(args[1]) == "" {
				return nil, types.Errorf(types.InvalidParameterValue, "sep must not be empty")
			}
			members, err := types.SplitMembers[M](textOf(args[0]), textOf(args[1]))
			if err != nil {
				return nil, err
			}
			return fam.value(fam.of(members...)), nil
		},
		Fallback: "pgbitmap.roaring_from_list($1, $2)",
		Doc:      "The bitmap of a plain list of integers. White space around them is ignored.",
		Example:  Example{"SELECT rb_from_string('3, 1, 2')", "{1,2,3}"},
	}, {
		Name: "rb_transform", Result: fam.typ,
		Params:   []Param{b, {Name: "from", Type: fam.member.Array()}, {Name: "to", Type: fam.member.Array()}},
		Eval:     fam.transform,
		Fallback: "pgbitmap.roaring_transform($1, $2, $3)",
		Doc:      "The bitmap with each member from[i] replaced by to[i], all at once. The arrays have the same length and no NULLs.",
		Example:  Example{"SELECT rb_transform('{1,2,3}', ARRAY[1,2,9], ARRAY[2,20,90])", "{2,3,20}"},
	}, {
		Name: "rb_venn", Params: []Param{{Name: "b", Type: fam.typ.Array()}},
		Columns:  []Param{{Name: "sources", Type: types.Int4.Array()}, {Name: "members", Type: fam.typ}},
		Rows:     fam.venn,
		Fallback: "pgbitmap.roaring_venn($1)",
		Doc:      "The members found in exactly the inputs named by sources, counted from 1, in order of sources. Empty regions are left out, and a NULL input counts as empty.",
		Example:  Example{"SELECT * FROM rb_venn(ARRAY[roaringbitmap('{1,2}'), roaringbitmap('{2,3}')])", "{1}|{1}\n{1,2}|{2}\n{2}|{3}"},
	}, {
		Name: "rb_split", Params: []Param{b, {Name: "n", Type: types.Int8}}, Result: fam.typ,
		Rows:     fam.split,
		Fallback: "pgbitmap.roaring_split($1, $2)",
		Doc:      "Consecutive pieces of n members, of which the last may have fewer. n is positive.",
		Example:  Example{"SELECT rb_split('{1,2,3,4,5}', 2)", "{1,2}\n{3,4}\n{5}"},
	}, {
		Name: "rb_stats", Params: []Param{b}, Result: types.JSONB,
		Eval: func(args []types.Value) (types.Value, error) {
			s := fam.set(args[0])
			return types.JSONBValue(summary(s.SerializedSize(), s.Cardinality(), fam.stats(s))), nil
		},
		Fallback: "pgbitmap.roaring_stats($1)",
		Doc:      "How the bitmap is stored: its bytes, its members, and its containers of each kind.",
		Example:  Example{"SELECT rb_stats('{1,2,70000}')", summary(fam.exampleBytes, 3, roaring.Stats{Arrays: 2})},
	}}
}

// summary has its shorter keys first, as jsonb prints them.
func summary(size int, cardinality uint64, kinds roaring.Stats) string {
	return fmt.Sprintf(`{"bytes": %d, "containers": %d, "cardinality": %d, "run_containers": %d, "array_containers": %d, "bitmap_containers": %d}`,
		size, kinds.Arrays+kinds.Bitmaps+kinds.Runs, cardinality, kinds.Runs, kinds.Arrays, kinds.Bitmaps)
}

func (fam *family[S, M, I]) transform(args []types.Value) (types.Value, error) {
	from, err := fam.membersOf(args[1])
	if err != nil {
		return nil, err
	}
	to, err := fam.membersOf(args[2])
	if err != nil {
		return nil, err
	}
	if len(from) != len(to) {
		return nil, types.Errorf(types.InvalidParameterValue, "from has %d elements, but to has %d", len(from), len(to))
	}
	s := fam.set(args[0])
	var added []M
	for i, m := range from {
		if s.Contains(m) {
			added = append(added, to[i])
		}
	}
	return fam.value(fam.or.pair(fam.andNot.pair(s, fam.of(from...)), fam.of(added...))), nil
}

// venn divides the union by one input after another, depth first, so that it
// holds one path of regions at a time and meets them in order of their sources.
func (fam *family[S, M, I]) venn(args []types.Value, yield func([]types.Value) bool) error {
	var inputs []S
	for _, item := range args[0].(types.ArrayValue).Items {
		if item == nil {
			inputs = append(inputs, fam.of())
		} else {
			inputs = append(inputs, fam.set(item))
		}
	}
	// divide yields the regions of rest, whose members are in exactly the given
	// sources among the inputs before next.
	var divide func(rest S, sources []int32, next int) bool
	divide = func(rest S, sources []int32, next int) bool {
		parts := make([]S, 0, len(inputs)-next)
		for i := next; i < len(inputs) && !rest.IsEmpty(); i++ {
			part := fam.and.pair(rest, inputs[i])
			if parts = append(parts, part); !part.IsEmpty() {
				rest = fam.andNot.pair(rest, part)
			}
		}
		if !rest.IsEmpty() && !yield([]types.Value{types.Int4Array{Items: sources}, fam.value(fam.canonical(rest))}) {
			return false
		}
		for i, part := range parts {
			if !part.IsEmpty() && !divide(part, append(slices.Clip(sources), int32(next+i+1)), next+i+1) {
				return false
			}
		}
		return true
	}
	divide(fam.or.many(inputs...), nil, 0)
	return nil
}
