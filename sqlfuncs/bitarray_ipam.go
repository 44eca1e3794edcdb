package sqlfuncs

import (
	"math/big"
	"net/netip"

	"github.com/pgbitmap/pgbitmap/structures/bitarray"
	"github.com/pgbitmap/pgbitmap/types"
)

const examplePool = "ipam_reserve(ipam_pool('10.0.0.0/29'), '10.0.0.0')"

func prefixOf(v types.Value) netip.Prefix { return v.(types.NetworkValue).Prefix }

func ipamFunctions() []*Function {
	poolAndBlock := []Param{bitarrayParam, {Name: "block", Type: types.Inet}}
	return []*Function{{
		Name: "ipam_pool", Params: []Param{{Name: "block", Type: types.Cidr}}, Result: types.Bitarray,
		Eval: func(args []types.Value) (types.Value, error) {
			return types.NewBitarray(bitarray.Pool(prefixOf(args[0])))
		},
		Fallback: "pgbitmap.ipam_mark(pgbitmap.bitarray_uniform(pgbitmap.ipam_width($1), true), $1, false)",
		Doc:      "An array of addresses in which all are taken but those of the block. Its width is 32 for IPv4 and 128 for IPv6.",
		Example:  Example{"SELECT ipam_pool('0.0.1.0/24')", "{0-255,512-4294967295}/32"},
	}, {
		Name: "ipam_release", Params: poolAndBlock, Result: types.Bitarray, SkipsNull: true,
		Eval: func(args []types.Value) (types.Value, error) {
			return editBitarray(args[0], func(a *bitarray.Array) error { return a.Release(prefixOf(args[1])) })
		},
		Fallback: "pgbitmap.ipam_mark(" + readBitarray + ", $2, false)",
		Doc:      "The array with every address of the block free. A NULL block changes nothing.",
		Example:  Example{"SELECT ipam_release(ba_full(), '0.0.0.0/24')", "{256-4294967295}/32"},
	}, {
		// On a full pool ipam_next is NULL, and the usual UPDATE must not then erase the pool.
		Name: "ipam_reserve", Params: poolAndBlock, Result: types.Bitarray, SkipsNull: true,
		Eval: func(args []types.Value) (types.Value, error) {
			return editBitarray(args[0], func(a *bitarray.Array) error { return a.Reserve(prefixOf(args[1])) })
		},
		Fallback: "pgbitmap.ipam_mark(" + readBitarray + ", $2, true)",
		Doc:      "The array with every address of the block taken. If one is taken already, the error is 23P01. A NULL block changes nothing.",
		Example:  Example{"SELECT ipam_reserve(ba_empty(), '0.0.0.0/24')", "{0-255}/32"},
	}, {
		Name: "ipam_is_free", Params: poolAndBlock, Result: types.Bool,
		Eval: func(args []types.Value) (types.Value, error) {
			free, err := bitarrayOf(args[0]).IsFree(prefixOf(args[1]))
			if err != nil {
				return nil, types.BitarrayError(err)
			}
			return types.BoolValue(free), nil
		},
		Fallback: "pgbitmap.ipam_unused(" + readBitarray + ", $2)",
		Doc:      "Whether every address of the block is free.",
		Example:  Example{"SELECT ipam_is_free(ipam_pool('10.0.0.0/8'), '10.1.0.0/16')", "t"},
	}, {
		Name: "ipam_free_count", Params: []Param{bitarrayParam}, Result: types.Numeric,
		Eval: func(args []types.Value) (types.Value, error) {
			a := bitarrayOf(args[0])
			size := new(big.Int).Lsh(big.NewInt(1), uint(a.Width()))
			return types.NumericValue{Int: size.Sub(size, a.Cardinality())}, nil
		},
		Fallback: "pgbitmap.bitarray_cardinality(pgbitmap.bitarray_not(" + readBitarray + "))",
		Doc:      "The number of free addresses.",
		Example:  Example{"SELECT ipam_free_count(ipam_pool('2001:db8::/64'))", "18446744073709551616"},
	}, {
		Name: "ipam_next", Params: []Param{bitarrayParam}, Result: types.Inet,
		Eval: func(args []types.Value) (types.Value, error) {
			return nextFree(bitarrayOf(args[0]), bitarrayOf(args[0]).Width())
		},
		Fallback: "pgbitmap.ipam_lowest(" + readBitarray + ", NULL)",
		Doc:      "The lowest free address; NULL if there is none.",
		Example:  Example{"SELECT ipam_next(" + examplePool + ")", "10.0.0.1"},
	}, {
		Name: "ipam_next", Params: []Param{bitarrayParam, {Name: "prefix_length", Type: types.Int4}}, Result: types.Inet,
		Eval: func(args []types.Value) (types.Value, error) {
			return nextFree(bitarrayOf(args[0]), int(args[1].(types.Int4Value)))
		},
		Fallback: "pgbitmap.ipam_lowest(" + readBitarray + ", $2)",
		Doc:      "The lowest free aligned block with that prefix length; NULL if there is none.",
		Example:  Example{"SELECT ipam_next(" + examplePool + ", 30)", "10.0.0.4/30"},
	}, {
		Name: "ipam_free_blocks", Params: []Param{bitarrayParam}, Result: types.Cidr,
		Rows: func(args []types.Value, yield func([]types.Value) bool) error {
			blocks, err := bitarrayOf(args[0]).FreeBlocks()
			if err != nil {
				return types.BitarrayError(err)
			}
			for block := range blocks {
				if !yield([]types.Value{types.NetworkValue{Prefix: block, IsCidr: true}}) {
					break
				}
			}
			return nil
		},
		Fallback: "pgbitmap.ipam_cover(" + readBitarray + ")",
		Doc:      "The fewest blocks that cover the free addresses, in order.",
		Example:  Example{"SELECT ipam_free_blocks(" + examplePool + ")", "10.0.0.1/32\n10.0.0.2/31\n10.0.0.4/30"},
	}}
}

func nextFree(a *bitarray.Array, length int) (types.Value, error) {
	block, found, err := a.NextFree(length)
	if !found {
		return nil, types.BitarrayError(err)
	}
	return types.NetworkValue{Prefix: block}, nil
}
