package sqlfuncs

import (
	"math"

	"github.com/pgbitmap/pgbitmap/structures/imap"
	"github.com/pgbitmap/pgbitmap/structures/treemap"
	"github.com/pgbitmap/pgbitmap/types"
)

// imapKeySets declares the functions between maps and sets of their keys.
func imapKeySets() []*Function {
	return []*Function{{
		Name: "imap_filter", Params: []Param{mapParam, {Name: "keys", Type: types.Treemap}}, Result: types.Imap,
		Eval: func(args []types.Value) (types.Value, error) {
			keys := args[1].(types.TreemapValue).Bitmap
			return types.ImapValue{Map: mapOf(args[0]).Filter(func(key uint64, _ int64) bool { return keys.Contains(key) })}, nil
		},
		Fallback: "pgbitmap.imap_restrict($1, $2)",
		Doc:      "The entries whose keys are in the bitmap.",
		Example:  Example{"SELECT imap_filter('{1=>10,2=>20,3=>30}', '{1,3,5}')", "{1=>10,3=>30}"},
	}, {
		Name: "imap_keys", Params: []Param{mapParam}, Result: types.Treemap,
		Eval: func(args []types.Value) (types.Value, error) {
			return keysBetween(mapOf(args[0]), math.MinInt64, math.MaxInt64), nil
		},
		Fallback: "pgbitmap.treemap_build(ARRAY(SELECT key FROM pgbitmap.imap_entries($1)))",
		Doc:      "The keys.",
		Example:  Example{"SELECT imap_keys('{1=>10,2=>20}')", "{1,2}"},
	}, {
		Name: "imap_keys_between", Params: mapBounds, Result: types.Treemap,
		Eval: func(args []types.Value) (types.Value, error) {
			return keysBetween(mapOf(args[0]), int8Of(args[1]), int8Of(args[2])), nil
		},
		Fallback: "pgbitmap.treemap_build(ARRAY(SELECT key FROM pgbitmap.imap_entries($1) WHERE value BETWEEN $2 AND $3))",
		Doc:      "The keys whose values are in [lo, hi].",
		Example:  Example{"SELECT imap_keys_between('{1=>10,2=>20,3=>30}', 20, 30)", "{2,3}"},
	}}
}

func keysBetween(m imap.Packed, lo, hi int64) types.Value {
	var keys []uint64
	for key, value := range m.All() {
		if lo <= value && value <= hi {
			keys = append(keys, key)
		}
	}
	return types.TreemapValue{Bitmap: treemap.Of(keys...)}
}
