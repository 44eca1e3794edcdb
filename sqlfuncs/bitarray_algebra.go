package sqlfuncs

import (
	"fmt"

	"github.com/pgbitmap/pgbitmap/structures/bitarray"
	"github.com/pgbitmap/pgbitmap/types"
)

func bitarrayAlgebra() []*Function {
	return []*Function{
		bitarrayOperation("or", "|", (*bitarray.Array).Or, "in either array", "{0-7}/32"),
		bitarrayOperation("and", "&", (*bitarray.Array).And, "in both arrays", "{4-5}/32"),
		bitarrayOperation("xor", "#", (*bitarray.Array).Xor, "in exactly one of the arrays", "{0-3,6-7}/32"),
		bitarrayOperation("andnot", "-", (*bitarray.Array).AndNot, "in the first array but not the second", "{0-3}/32"),
		{
			Name: "ba_not", Operator: "~", Params: []Param{bitarrayParam}, Result: types.Bitarray,
			Eval: func(args []types.Value) (types.Value, error) {
				return editBitarray(args[0], func(a *bitarray.Array) error { a.Not(); return nil })
			},
			Fallback: writeBitarray("pgbitmap.bitarray_not(" + readBitarray + ")"),
			Doc:      "The array with every bit inverted.",
			Example:  Example{"SELECT ~ bitarray('{0-5}/8')", "{6-255}/8"},
		},
		bitarrayComparison("contains", "@>", (*bitarray.Array).Contains,
			"isempty(("+combineSQL("-", "$2", "$1")+").ones)", "the first array has every set bit of the second", "t"),
		bitarrayComparison("containedby", "<@", func(a, b *bitarray.Array) bool { return b.Contains(a) },
			"isempty(("+combineSQL("-", "$1", "$2")+").ones)", "the second array has every set bit of the first", "f"),
		bitarrayComparison("intersect", "&&", (*bitarray.Array).Intersects,
			"NOT isempty(("+combineSQL("&", "$1", "$2")+").ones)", "some bit is set in both arrays", "t"),
		bitarrayComparison("equals", "=", (*bitarray.Array).Equal,
			"isempty(("+combineSQL("#", "$1", "$2")+").ones)", "the arrays have the same bits", "f"),
		bitarrayComparison("not_equals", "<>", func(a, b *bitarray.Array) bool { return !a.Equal(b) },
			"NOT isempty(("+combineSQL("#", "$1", "$2")+").ones)", "the arrays differ in some bit", "t"),
		bitarrayAggregate("or", "|", (*bitarray.Array).Or, "in any input", "{0-7}/32"),
		bitarrayAggregate("and", "&", (*bitarray.Array).And, "in every input", "{4-5}/32"),
	}
}

func combineSQL(symbol, left, right string) string {
	return fmt.Sprintf("pgbitmap.bitarray_combine('%s', pgbitmap.bitarray_read(%s), pgbitmap.bitarray_read(%s))", symbol, left, right)
}

func bitarrayOperation(name, symbol string, combine func(a, b *bitarray.Array) error, where, output string) *Function {
	return &Function{
		Name: "ba_" + name, Operator: symbol, Params: positional(types.Bitarray, types.Bitarray), Result: types.Bitarray,
		Eval: func(args []types.Value) (types.Value, error) {
			return editBitarray(args[0], func(a *bitarray.Array) error { return combine(a, bitarrayOf(args[1])) })
		},
		Fallback: writeBitarray(combineSQL(symbol, "$1", "$2")),
		Doc:      "The bits set " + where + ".",
		Example:  Example{"SELECT bitarray('{0-5}') " + symbol + " '{4-7}'", output},
	}
}

func bitarrayComparison(name, symbol string, holds func(a, b *bitarray.Array) bool, fallback, claim, output string) *Function {
	return &Function{
		Name: "ba_" + name, Operator: symbol, Params: positional(types.Bitarray, types.Bitarray), Result: types.Bool,
		Eval: func(args []types.Value) (types.Value, error) {
			a, b := bitarrayOf(args[0]), bitarrayOf(args[1])
			if err := bitarray.CheckSameWidth(a, b); err != nil {
				return nil, types.BitarrayError(err)
			}
			return types.BoolValue(holds(a, b)), nil
		},
		Fallback: fallback,
		Doc:      "Whether " + claim + ".",
		Example:  Example{"SELECT bitarray('{0-5}') " + symbol + " '{4-5}'", output},
	}
}

func bitarrayAggregate(name, symbol string, combine func(a, b *bitarray.Array) error, where, output string) *Function {
	return &Function{
		Name: "ba_" + name + "_agg", Params: positional(types.Bitarray), Result: types.Bitarray,
		NewAccumulator: func() Accumulator { return &bitarrayFolder{combine: combine} },
		Fallback:       "pgbitmap.bitarray_fold('" + symbol + "', $1)",
		Doc:            "The bits set " + where + ".",
		Example:        Example{"SELECT ba_" + name + "_agg(a) FROM (VALUES (bitarray('{0-5}')), (bitarray('{4-7}'))) AS t(a)", output},
	}
}

// bitarrayFolder combines in place, so a row costs its own nodes and not those of the result.
type bitarrayFolder struct {
	combine func(a, b *bitarray.Array) error
	result  *bitarray.Array
}

func (f *bitarrayFolder) Add(args []types.Value) error {
	switch {
	case args[0] == nil:
	case f.result == nil:
		f.result = bitarrayOf(args[0]).Clone()
	default:
		_, err := types.NewBitarray(f.result, f.combine(f.result, bitarrayOf(args[0])))
		return err
	}
	return nil
}

func (f *bitarrayFolder) Result() (null types.Value, _ error) {
	if f.result == nil {
		return null, nil
	}
	return types.BitarrayValue{Array: f.result.Clone()}, nil
}
