package sqlfuncs

import (
	"math/big"
	"math/bits"
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/imap"
	"github.com/pgbitmap/pgbitmap/types"
)

var (
	mapParam   = Param{Name: "m", Type: types.Imap}
	keyParam   = Param{Name: "k", Type: types.Int8}
	valueParam = Param{Name: "v", Type: types.Int8}
	mapPair    = []Param{{Name: "a", Type: types.Imap}, {Name: "b", Type: types.Imap}}
	mapBounds  = []Param{mapParam, {Name: "lo", Type: types.Int8}, {Name: "hi", Type: types.Int8}}

	imapSupport = plainSupport(types.Imap, "imap_", "{1=>10,2=>20}")
)

func mapOf(v types.Value) imap.Packed { return v.(types.ImapValue).Map }
func keyOf(v types.Value) uint64      { return uint64(int8Of(v)) }

func imapFunctions() []*Function {
	return slices.Concat(imapLookups(), imapSummaries(), imapEdits(), imapSelections(), imapKeySets(), imapBuilders(), imapSupport.functions())
}

func imapLookups() []*Function {
	return []*Function{{
		Name: "imap_get", Operator: "->", Params: []Param{mapParam, keyParam}, Result: types.Int8,
		Eval: func(args []types.Value) (null types.Value, _ error) {
			if value, found := mapOf(args[0]).Get(keyOf(args[1])); found {
				return types.Int8Value(value), nil
			}
			return null, nil
		},
		Fallback: "pgbitmap.imap_lookup($1, $2)",
		Doc:      "The value of a key; NULL if it is absent.",
		Example:  Example{"SELECT imap('{1=>10,2=>20}') -> 2", "20"},
	}, {
		Name: "imap_contains", Params: []Param{mapParam, keyParam}, Result: types.Bool,
		Eval: func(args []types.Value) (types.Value, error) {
			_, found := mapOf(args[0]).Get(keyOf(args[1]))
			return types.BoolValue(found), nil
		},
		Fallback: "pgbitmap.imap_lookup($1, $2) IS NOT NULL",
		Doc:      "Whether the key is present.",
		Example:  Example{"SELECT imap_contains('{1=>10,2=>20}', 3)", "f"},
	}, {
		Name: "imap_each", Params: []Param{mapParam}, Columns: []Param{{Name: "key", Type: types.Int8}, {Name: "value", Type: types.Int8}},
		Rows: func(args []types.Value, yield func([]types.Value) bool) error {
			row := make([]types.Value, 2)
			for key, value := range mapOf(args[0]).All() {
				if row[0], row[1] = types.Int8Value(key), types.Int8Value(value); !yield(row) {
					break
				}
			}
			return nil
		},
		Fallback: "pgbitmap.imap_entries($1)",
		Doc:      "One row for each entry, in key order.",
		Example:  Example{"SELECT * FROM imap_each('{-1=>5,2=>20}')", "2|20\n-1|5"},
	},
		imapComparison("imap_equals", "=", true, "Whether the maps have the same entries.", "t"),
		imapComparison("imap_not_equals", "<>", false, "Whether the maps differ in some entry.", "f"),
	}
}

func imapComparison(name, symbol string, ifEqual bool, doc, output string) *Function {
	return &Function{
		Name: name, Operator: symbol, Params: mapPair, Result: types.Bool,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.BoolValue(mapOf(args[0]).Equal(mapOf(args[1])) == ifEqual), nil
		},
		Fallback: "pgbitmap.imap_open($1) " + symbol + " pgbitmap.imap_open($2)",
		Doc:      doc,
		Example:  Example{"SELECT imap('{1=>10,2=>20}') " + symbol + " '{2=>20, 1=>10}'", output},
	}
}

func imapSummaries() []*Function {
	keyAt := func(index func(size int) int) func([]types.Value) (types.Value, error) {
		return func(args []types.Value) (null types.Value, _ error) {
			if m := mapOf(args[0]); m.Len() > 0 {
				return types.Int8Value(m.Key(index(m.Len()))), nil
			}
			return null, nil
		}
	}
	return []*Function{{
		Name: "imap_size", Params: []Param{mapParam}, Result: types.Int8,
		Eval:     func(args []types.Value) (types.Value, error) { return types.Int8Value(mapOf(args[0]).Len()), nil },
		Fallback: "pgbitmap.imap_count(pgbitmap.imap_open($1))",
		Doc:      "The number of entries.",
		Example:  Example{"SELECT imap_size('{1=>10,2=>20}')", "2"},
	}, {
		Name: "imap_min_key", Params: []Param{mapParam}, Result: types.Int8,
		Eval:     keyAt(func(int) int { return 0 }),
		Fallback: "pgbitmap.imap_extreme($1, false)",
		Doc:      "The first key; NULL if there is none.",
		Example:  Example{"SELECT imap_min_key('{5=>1,9=>1,-1=>1}')", "5"},
	}, {
		Name: "imap_max_key", Params: []Param{mapParam}, Result: types.Int8,
		Eval:     keyAt(func(size int) int { return size - 1 }),
		Fallback: "pgbitmap.imap_extreme($1, true)",
		Doc:      "The last key; NULL if there is none.",
		Example:  Example{"SELECT imap_max_key('{5=>1,9=>1,-1=>1}')", "-1"},
	}, {
		Name: "imap_sum", Params: []Param{mapParam}, Result: types.Numeric,
		Eval: func(args []types.Value) (types.Value, error) {
			var high int64 // with low, a 128-bit total
			var low, carry uint64
			for _, value := range mapOf(args[0]).All() {
				low, carry = bits.Add64(low, uint64(value), 0)
				high += value>>63 + int64(carry)
			}
			total := new(big.Int).Lsh(big.NewInt(high), 64)
			return types.NumericValue{Int: total.Add(total, new(big.Int).SetUint64(low))}, nil
		},
		Fallback: "(SELECT coalesce(sum(value), 0) FROM pgbitmap.imap_entries($1))",
		Doc:      "The exact total of the values; 0 if there are none.",
		Example:  Example{"SELECT imap_sum('{1=>9223372036854775807,2=>3}')", "9223372036854775810"},
	}}
}

func imapEdits() []*Function {
	return []*Function{{
		Name: "imap_put", Params: []Param{mapParam, keyParam, valueParam}, Result: types.Imap,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.NewImap(mapOf(args[0]).With(keyOf(args[1]), int8Of(args[2])))
		},
		Fallback: "pgbitmap.imap_assign($1, $2, $3)",
		Doc:      "The map with a value assigned to a key.",
		Example:  Example{"SELECT imap_put('{1=>10}', 2, 20)", "{1=>10,2=>20}"},
	}, {
		Name: "imap_remove", Params: []Param{mapParam, keyParam}, Result: types.Imap,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.ImapValue{Map: mapOf(args[0]).Without(keyOf(args[1]))}, nil
		},
		Fallback: "(SELECT pgbitmap.imap_write(array_agg(key), array_agg(value)) FROM pgbitmap.imap_entries($1) WHERE key <> $2)",
		Doc:      "The map without a key.",
		Example:  Example{"SELECT imap_remove('{1=>10,2=>20}', 1)", "{2=>20}"},
	}, {
		Name: "imap_merge", Operator: "||", Params: mapPair, Result: types.Imap,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.NewImap(imap.Merge(mapOf(args[0]), mapOf(args[1]), nil))
		},
		Fallback: "pgbitmap.imap_overlay($1, $2)",
		Doc:      "The entries of both maps. Where they share a key, the second wins.",
		Example:  Example{"SELECT imap('{1=>10,2=>20}') || '{2=>5,3=>30}'", "{1=>10,2=>5,3=>30}"},
	}, {
		Name: "imap_add", Params: mapPair, Result: types.Imap,
		Eval: func(args []types.Value) (types.Value, error) {
			var sums keySums
			return sums.result(imap.Merge(mapOf(args[0]), mapOf(args[1]), sums.add))
		},
		Fallback: "pgbitmap.imap_totals(ARRAY[$1, $2])",
		Doc:      "The entries of both maps. Where they share a key, the values are added; overflow is an error.",
		Example:  Example{"SELECT imap_add('{1=>10,2=>20}', '{2=>5,3=>30}')", "{1=>10,2=>25,3=>30}"},
	}}
}

func imapSelections() []*Function {
	return []*Function{{
		Name: "imap_range", Params: mapBounds, Result: types.Imap,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.ImapValue{Map: mapOf(args[0]).Range(keyOf(args[1]), keyOf(args[2]))}, nil
		},
		Fallback: "pgbitmap.imap_slice($1, $2, $3)",
		Doc:      "The entries with keys in [lo, hi), which are compared as unsigned.",
		Example:  Example{"SELECT imap_range('{1=>10,2=>20,3=>30}', 2, 3)", "{2=>20}"},
	}, {
		Name: "imap_top", Params: []Param{mapParam, {Name: "n", Type: types.Int8}}, Result: types.Imap,
		Eval: func(args []types.Value) (types.Value, error) {
			n := int8Of(args[1])
			if n < 0 {
				return nil, types.Errorf(types.InvalidParameterValue, "n must not be negative")
			}
			return types.ImapValue{Map: mapOf(args[0]).Top(int(min(n, imap.MaxPacked)))}, nil
		},
		Fallback: "pgbitmap.imap_largest($1, $2)",
		Doc:      "The n entries with the largest values. Ties go to the lower key.",
		Example:  Example{"SELECT imap_top('{1=>5,2=>5,3=>9}', 2)", "{1=>5,3=>9}"},
	}}
}
