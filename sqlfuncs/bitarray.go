package sqlfuncs

import (
	"math/big"
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/bitarray"
	"github.com/pgbitmap/pgbitmap/types"
)

// readBitarray is the first argument as the SQL kernel takes it.
const readBitarray = "pgbitmap.bitarray_read($1)"

var (
	bitarrayParam = Param{Name: "a", Type: types.Bitarray}
	widthParam    = Param{Name: "w", Type: types.Int4, Default: "32"}

	bitarraySupport = plainSupport(types.Bitarray, "ba_", "{0-15,18}/32")
)

func bitarrayFunctions() []*Function {
	return slices.Concat(bitarrayForms(), bitarrayPositions(), bitarrayAlgebra(), ipamFunctions(), bitarraySupport.functions())
}

func bitarrayOf(v types.Value) *bitarray.Array { return v.(types.BitarrayValue).Array }
func indexValue(i bitarray.Index) types.Value  { return types.NumericValue{Int: i.Big()} }
func writeBitarray(sql string) string          { return "pgbitmap.bitarray_write(" + sql + ")" }

// editBitarray returns a changed copy of the array in v.
func editBitarray(v types.Value, edit func(*bitarray.Array) error) (types.Value, error) {
	a := bitarrayOf(v).Clone()
	return types.NewBitarray(a, edit(a))
}

// bitarrayForms declares the functions that make or describe a whole array.
func bitarrayForms() []*Function {
	return []*Function{{
		Name: "ba_empty", Params: []Param{widthParam}, Result: types.Bitarray,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.NewBitarray(bitarray.New(int(args[0].(types.Int4Value))))
		},
		Fallback: writeBitarray("pgbitmap.bitarray_uniform($1, false)"),
		Doc:      "An array of 2^w clear bits.",
		Example:  Example{"SELECT ba_empty()", "{}/32"},
	}, {
		Name: "ba_full", Params: []Param{widthParam}, Result: types.Bitarray,
		Eval: func(args []types.Value) (types.Value, error) {
			a, err := bitarray.New(int(args[0].(types.Int4Value)))
			if err == nil {
				a.Not()
			}
			return types.NewBitarray(a, err)
		},
		Fallback: writeBitarray("pgbitmap.bitarray_uniform($1, true)"),
		Doc:      "An array of 2^w set bits.",
		Example:  Example{"SELECT ba_full(8)", "{0-255}/8"},
	}, {
		Name: "ba_width", Params: []Param{bitarrayParam}, Result: types.Int4,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.Int4Value(bitarrayOf(args[0]).Width()), nil
		},
		Fallback: "(" + readBitarray + ").width",
		Doc:      "The width: the array has 2^width bits.",
		Example:  Example{"SELECT ba_width('{1}/8')", "8"},
	}, {
		Name: "ba_cardinality", Params: []Param{bitarrayParam}, Result: types.Numeric,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.NumericValue{Int: bitarrayOf(args[0]).Cardinality()}, nil
		},
		Fallback: "pgbitmap.bitarray_cardinality(" + readBitarray + ")",
		Doc:      "The number of set bits.",
		Example:  Example{"SELECT ba_cardinality(ba_full(128))", "340282366920938463463374607431768211456"},
	}, {
		Name: "ba_ranges", Params: []Param{bitarrayParam},
		Columns: []Param{{Name: "first", Type: types.Numeric}, {Name: "last", Type: types.Numeric}},
		Rows: func(args []types.Value, yield func([]types.Value) bool) error {
			for r := range bitarrayOf(args[0]).Ranges() {
				if !yield([]types.Value{indexValue(r.First), indexValue(r.Last)}) {
					break
				}
			}
			return nil
		},
		Fallback: "pgbitmap.bitarray_ranges(" + readBitarray + ")",
		Doc:      "The longest ranges of set bits, in order, with both ends included.",
		Example:  Example{"SELECT * FROM ba_ranges('{0-15,18}')", "0|15\n18|18"},
	}, {
		Name: "ba_to_rle", Params: []Param{bitarrayParam}, Result: types.Bytea,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.ByteaValue(bitarrayOf(args[0]).AppendRLE(nil)), nil
		},
		Fallback: "pgbitmap.bitarray_to_rle(" + readBitarray + ")",
		Doc:      "The run-length stream.",
		Example:  Example{"SELECT ba_to_rle('{0-15}/8')", `\x401000f0`},
	}, {
		Name: "ba_from_rle", Params: []Param{{Name: "stream", Type: types.Bytea}, widthParam}, Result: types.Bitarray,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.NewBitarray(bitarray.FromRLE(args[0].(types.ByteaValue), int(args[1].(types.Int4Value))))
		},
		Fallback: writeBitarray("pgbitmap.bitarray_from_rle($1, $2)"),
		Doc:      "The array of a run-length stream, which must cover exactly 2^w bits.",
		Example:  Example{`SELECT ba_from_rle('\x401000f0', 8)`, "{0-15}/8"},
	}}
}

func bitarrayPositions() []*Function {
	return slices.Concat(
		[]*Function{{
			Name: "ba_get", Params: []Param{bitarrayParam, {Name: "i", Type: types.Numeric}}, Result: types.Bool,
			Eval: func(args []types.Value) (types.Value, error) {
				a := bitarrayOf(args[0])
				i, err := positionIn(a, args[1])
				if err != nil {
					return nil, err
				}
				return types.BoolValue(a.Get(i)), nil
			},
			Fallback: "pgbitmap.bitarray_get(" + readBitarray + ", $2)",
			Doc:      "Whether bit i is set.",
			Example:  Example{"SELECT ba_get('{0-15}', 15)", "t"},
		}},
		bitFunctions("set", "true", readBitarray, (*bitarray.Array).SetRange, (*bitarray.Array).FirstSet,
			[3]string{"{0-5}/32", "{0-6}/32", "2"}),
		bitFunctions("clear", "false", "pgbitmap.bitarray_not("+readBitarray+")", (*bitarray.Array).ClearRange, (*bitarray.Array).FirstClear,
			[3]string{"{0-2,4-5}/32", "{0-2}/32", "6"}),
	)
}

// bitFunctions declares the functions that write and find bits of one value. matchesSQL has a set bit for each such bit.
func bitFunctions(
	state, valueSQL, matchesSQL string,
	assign func(*bitarray.Array, bitarray.Range) error, first func(*bitarray.Array, bitarray.Index) (bitarray.Index, bool),
	outputs [3]string,
) []*Function {
	return []*Function{{
		Name: "ba_" + state, Params: []Param{bitarrayParam, {Name: "i", Type: types.Numeric}}, Result: types.Bitarray,
		Eval: func(args []types.Value) (types.Value, error) {
			i, err := positionIn(bitarrayOf(args[0]), args[1])
			if err != nil {
				return nil, err
			}
			return editBitarray(args[0], func(a *bitarray.Array) error { return assign(a, bitarray.Range{First: i, Last: i}) })
		},
		Fallback: "pgbitmap.bitarray_assign(" + readBitarray + ", $2, $2 + 1, " + valueSQL + ")",
		Doc:      "The array with bit i " + state + ".",
		Example:  Example{"SELECT ba_" + state + "('{0-5}', 3)", outputs[0]},
	}, {
		Name: "ba_" + state + "_range", Result: types.Bitarray,
		Params: []Param{bitarrayParam, {Name: "lo", Type: types.Numeric}, {Name: "hi", Type: types.Numeric}},
		Eval: func(args []types.Value) (types.Value, error) {
			r, err := rangeIn(bitarrayOf(args[0]), args[1], args[2])
			if err != nil {
				return nil, err
			}
			return editBitarray(args[0], func(a *bitarray.Array) error { return assign(a, r) })
		},
		Fallback: "pgbitmap.bitarray_assign(" + readBitarray + ", $2, $3, " + valueSQL + ")",
		Doc:      "The array with the bits in [lo, hi) " + state + ". Both bounds are from 0 to 2^w.",
		Example:  Example{"SELECT ba_" + state + "_range('{0-5}', 3, 7)", outputs[1]},
	}, {
		Name: "ba_first_" + state, Params: []Param{bitarrayParam, {Name: "start", Type: types.Numeric, Default: "0"}}, Result: types.Numeric,
		Eval: func(args []types.Value) (null types.Value, _ error) {
			a := bitarrayOf(args[0])
			start, err := positionIn(a, args[1])
			if err != nil {
				return nil, err
			}
			if i, found := first(a, start); found {
				return indexValue(i), nil
			}
			return null, nil
		},
		Fallback: "pgbitmap.bitarray_first(" + matchesSQL + ", $2)",
		Doc:      "The lowest " + state + " bit at or after start; NULL if there is none.",
		Example:  Example{"SELECT ba_first_" + state + "('{0-5}', 2)", outputs[2]},
	}}
}

func positionIn(a *bitarray.Array, v types.Value) (bitarray.Index, error) {
	i, fits := bitarray.IndexOf(v.(types.NumericValue).Int)
	if !fits || i.Compare(a.Last()) > 0 {
		return i, outsideOf(a)
	}
	return i, nil
}

// rangeIn returns [lo, hi), which is empty unless lo is below hi.
func rangeIn(a *bitarray.Array, loValue, hiValue types.Value) (bitarray.Range, error) {
	lo, hi, one := loValue.(types.NumericValue).Int, hiValue.(types.NumericValue).Int, big.NewInt(1)
	size := new(big.Int).Lsh(one, uint(a.Width()))
	if lo.Sign() < 0 || hi.Sign() < 0 || lo.Cmp(size) > 0 || hi.Cmp(size) > 0 {
		return bitarray.Range{}, outsideOf(a)
	}
	if lo.Cmp(hi) >= 0 {
		return bitarray.Range{First: bitarray.At(1)}, nil
	}
	first, _ := bitarray.IndexOf(lo)
	last, _ := bitarray.IndexOf(new(big.Int).Sub(hi, one))
	return bitarray.Range{First: first, Last: last}, nil
}

func outsideOf(a *bitarray.Array) error {
	return types.Errorf(types.NumericValueOutOfRange,
		"bitarray: %v: an array of width %d has positions 0 to %v", bitarray.ErrRange, a.Width(), a.Last())
}
