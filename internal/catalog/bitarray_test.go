package catalog_test

import (
	"math/big"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/pgbitmap/pgbitmap/sqlfuncs"
	"github.com/pgbitmap/pgbitmap/structures/bitarray"
	"github.com/pgbitmap/pgbitmap/types"
)

var bitarraySource = typeSource{value: source.anyBitarray, argument: source.bitarrayArgument, relate: source.relateBitarrays}

func (s source) anyBitarray() types.Value {
	return s.bitarray(oneOf(s, 1, 3, 6, 8, 16, 32, 32, 32, 32, 32, 64, 65, 128, 128, 128, 128))
}

// position returns one below 2^width, near a place where the size of a count changes or near either end.
func (s source) position(width int) bitarray.Index {
	one := big.NewInt(1)
	n := new(big.Int).Lsh(one, oneOf[uint](s, 0, 0, 4, 8, 16, 32, 64, uint(width), uint(width), s.UintN(uint(width))))
	n.Add(n, big.NewInt(s.Int64N(oneOf[int64](s, 4, 40))-2))
	i, _ := bitarray.IndexOf(n.Mod(n, new(big.Int).Lsh(one, uint(width))))
	return i
}

func (s source) bitarray(width int) types.Value {
	a, _ := bitarray.New(width)
	for range oneOf(s, 0, 1, 2, 5, 20) {
		first := s.position(width)
		_ = oneOf(s, a.SetRange, a.SetRange, a.ClearRange)(bitarray.Range{First: first, Last: oneOf(s, first, s.position(width))})
	}
	if s.IntN(3) == 0 {
		a.Not()
	}
	return types.BitarrayValue{Array: a}
}

func (s source) network(width int, isCidr bool) types.Value {
	address, _ := netip.AddrFromSlice(s.position(width).Big().FillBytes(make([]byte, width/8)))
	prefix := netip.PrefixFrom(address, width-oneOf(s, 0, 0, 1, 4, s.IntN(width+1)))
	if isCidr {
		prefix = prefix.Masked()
	}
	return types.NetworkValue{Prefix: prefix, IsCidr: isCidr}
}

func (s source) bitarrayArgument(_ *sqlfuncs.Function, p sqlfuncs.Param) types.Value {
	switch p.Type {
	case types.Int4:
		return types.Int4Value(oneOf(s, -1, 0, 1, 24, 32, 33, 126, 128, 129, s.IntN(129)))
	case types.Numeric:
		return types.NumericValue{Int: oneOf(s, big.NewInt(-1), big.NewInt(1<<32), new(big.Int).Lsh(big.NewInt(1), 128+s.UintN(2)))}
	case types.Inet, types.Cidr:
		return s.network(oneOf(s, 32, 128), p.Type == types.Cidr)
	case types.Text:
		items := make([]string, s.IntN(4))
		for i := range items {
			if items[i] = oneOf(s, "1", "0-15", " 7 - 9 ", "\t2\v", "007", "255", "4294967295"); s.IntN(6) == 0 {
				items[i] = oneOf(s, "", " ", "x", "1 2", "-1", "1-", "+1", "3-2", "1-2-3", "1.5", "4294967296", strings.Repeat("9", 39), "}", "{1}", "é", "1/8")
			}
		}
		return types.TextValue(oneOf(s, "{", "{", "{", "{", " { ", "", `\x`, `\x5047424101 01`) + strings.Join(items, ",") +
			oneOf(s, "}", "}", "}/8", " } / 128 ", "}/032", "}/0", "}/129", "}/", "}/1234567890", "}x", "", "80"))
	}
	return nil
}

// relateBitarrays most often gives the other arguments the width of the first.
func (s source) relateBitarrays(f *sqlfuncs.Function, args []types.Value) {
	if f.Name == "ba_from_rle" {
		a := s.anyBitarray().(types.BitarrayValue).Array
		args[0], args[1] = s.damaged(types.ByteaValue(a.AppendRLE(nil))), types.Int4Value(a.Width())
	}
	first, ok := args[0].(types.BitarrayValue)
	for i := 1; ok && i < len(args) && s.IntN(8) > 0; i++ {
		switch width := first.Array.Width(); f.Params[i].Type {
		case types.Bitarray:
			args[i] = oneOf(s, s.bitarray(width), s.bitarray(width), args[0])
		case types.Numeric:
			args[i] = types.NumericValue{Int: s.position(width).Big()}
		case types.Inet:
			args[i] = s.network(max(width/128*128, 32), false)
		}
	}
}

func TestBitarrayAggregatesOfOneWidthDoNotDiverge(t *testing.T) {
	t.Parallel()
	c, s := installed(t), newSource("bitarray aggregates")
	for _, f := range slices.Concat(sqlfuncs.Named("ba_or_agg"), sqlfuncs.Named("ba_and_agg")) {
		for range *rounds {
			width := oneOf(s, 3, 32, 128)
			rows := [][]types.Value{{s.bitarray(width)}, {nil}, {s.bitarray(width)}, {s.bitarray(width)}}
			if got, want := c.call(callSQL(f), f, rows), evaluate(f, rows); got != want {
				t.Fatalf("%s: %s\nSQL %s\n Go %s", f.Name, describe(rows), got, want)
			}
		}
	}
}

func TestTheBitarrayConstraintDoesNotDisagreeWithTheDecoder(t *testing.T) {
	t.Parallel()
	c, s := installed(t), newSource("bitarray constraint")
	for range 40 * *rounds {
		data := s.damaged(s.anyBitarray())
		if s.IntN(4) == 0 && len(data) > 0 { // The last literal has the most rules.
			data[len(data)-1] ^= 1 << s.IntN(8)
		}
		_, want := types.Bitarray.Decode(data)
		got := c.conn.ExecParams(t.Context(), "SELECT $1::bitarray", [][]byte{data}, nil, []int16{1}, nil).Read().Err
		if (got == nil) != (want == nil) || got != nil && !strings.HasSuffix(got.Error(), want.Error()) {
			t.Fatalf("%x: got %v, want %v", []byte(data), got, want)
		}
	}
}
