package catalog_test

import (
	"hash/crc32"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/pgbitmap/pgbitmap/sqlfuncs"
	"github.com/pgbitmap/pgbitmap/structures/roaring"
	"github.com/pgbitmap/pgbitmap/types"
)

const chunk = 1 << 16

// source draws arguments that gather at the places where behaviour changes.
type source struct{ *rand.Rand }

func newSource(name string) source {
	return source{rand.New(rand.NewPCG(*seed, uint64(crc32.ChecksumIEEE([]byte(name)))))}
}

func oneOf[T any](s source, choices ...T) T { return choices[s.IntN(len(choices))] }

// stepped returns count runs of the given length, starting every step values.
func stepped(first uint64, count, length, step int, asRun bool) *roaring.Bitmap {
	b := roaring.New()
	if asRun {
		b.AddRange(first, first+2) // Single edits keep a run container a run, however poor a fit.
		b.Remove(uint32(first + 1))
	}
	for i := range count {
		for j := range length {
			b.Add(uint32(first) + uint32(i*step+j))
		}
	}
	return b
}

// container returns a bitmap with one container, of any kind and at any threshold.
func (s source) container(key uint64) *roaring.Bitmap {
	base, asRun := key*chunk, s.IntN(3) == 0
	first := base + oneOf[uint64](s, 0, 0, 1, 2, 7, 5000)
	switch s.IntN(9) {
	case 0:
		return roaring.Of(uint32(base), uint32(base)+oneOf[uint32](s, 0, 1, chunk-1))
	case 1, 2:
		return stepped(first, oneOf(s, 1, 2, 3, 31, 32, 33), 1, oneOf(s, 1, 2, 9), asRun)
	case 3:
		return stepped(first, oneOf(s, 1, 2, 11, 16), oneOf(s, 2, 3, 300), 1000, asRun)
	case 4:
		return stepped(first, oneOf(s, 2048, 4095, 4096, 4097), 1, oneOf(s, 1, 2), asRun)
	case 5:
		return stepped(first, oneOf(s, 2046, 2047, 2048, 2049), oneOf(s, 2, 3), 5, asRun)
	case 6:
		b := roaring.New()
		for range oneOf(s, 10, 300, 6000) {
			b.Add(uint32(base) + s.Uint32N(chunk))
		}
		return b
	default:
		b := roaring.New()
		b.AddRange(first, base+chunk-oneOf[uint64](s, 0, 0, 0, 1, 50000))
		if s.IntN(2) == 0 {
			b.ExpandRuns()
		}
		return b
	}
}

func (s source) bitmap() types.Value {
	b := roaring.New()
	for _, key := range oneOf(s, nil, []uint64{0}, []uint64{0}, []uint64{0}, []uint64{1}, []uint64{0, 1}, []uint64{0, chunk - 1}) {
		b = roaring.Or(b, s.container(key))
	}
	if s.IntN(4) == 0 { // Enough containers for a header with runs to have offsets.
		b.AddMany([]uint32{2 * chunk, 3*chunk + 1, 1 << 31}[s.IntN(2):])
	}
	return types.RoaringValue{Bitmap: b}
}

func (s source) member() int32 {
	return oneOf[int32](s, 0, 0, 0, 30, 4096, 5000, 8192, chunk, -chunk, math.MinInt32) + s.Int32N(7) - 2
}

func (s source) bigint(name string) int64 {
	switch {
	case s.IntN(12) == 0:
		return oneOf[int64](s, math.MinInt64, math.MinInt64+1, math.MaxInt64, 0, -1, 1<<32, 1<<32+5, -1<<32)
	case name == "n" || name == "step":
		return oneOf[int64](s, 1000, 4096, 4097, 30000, chunk, chunk+1)
	case name == "range_end" || name == "hi":
		return oneOf[int64](s, 5, 4096, 9000, chunk, chunk, 3*chunk) + s.Int64N(3) - 1
	default:
		return oneOf[int64](s, 0, 0, 0, 3, 30, 4096, -4096, chunk, -chunk, 1<<32-chunk) + s.Int64N(5) - 2
	}
}

func (s source) text(f *sqlfuncs.Function, name string) string {
	if name == "sep" {
		return oneOf(s, ",", ",", ",", ",", " ", ", ", "", "-")
	}
	items := make([]string, s.IntN(4))
	for i := range items {
		items[i] = oneOf(s, "1", "70000", " +7 ", "-1", "\t2\v", "007", "2147483647", "-2147483648")
		if s.IntN(5) == 0 {
			items[i] = oneOf(s, "", " ", "x", "1x", "1 2", "-", "0x1", "1_0", "1.5", "2147483648", "-2147483649", "99999999999999999999x", "}", "{1}", "NULL", `"1"`, "é")
		}
	}
	list := strings.Join(items, ",")
	if !f.Internal {
		return list
	}
	return oneOf(s, "{", "{", "{", " { ", "", `\x`, `\x3a30 0000`) + list + oneOf(s, "}", "}", "}", " } ", "", "}x", ",", "00000000")
}

// damaged returns stored bytes, usually with a fault.
func (s source) damaged(v types.Value) types.ByteaValue {
	data := v.AppendBinary(nil)
	switch s.IntN(6) {
	case 0:
		return data[:s.IntN(len(data))]
	case 1:
		return append(data, 1, 2, 3)
	case 2:
		data[s.IntN(len(data))] ^= 1 << s.IntN(8)
	case 3, 4:
		data[s.IntN(min(len(data), 24))] ^= 1 << s.IntN(8)
	}
	return data
}

// typeSource draws the arguments of one column type's functions.
type typeSource struct {
	// value draws a value of the type, for any function.
	value func(s source) types.Value
	// argument, if set, draws any other argument. It returns nil to leave the choice to source.value.
	argument func(s source, f *sqlfuncs.Function, p sqlfuncs.Param) types.Value
	// relate, if set, may change the arguments of one call so that they suit each other.
	relate func(s source, f *sqlfuncs.Function, args []types.Value)
}

func sourceFor(t *types.Type) typeSource {
	return map[*types.Type]typeSource{
		types.Roaring:  {value: source.bitmap, relate: source.relateBitmaps},
		types.Treemap:  {value: source.treemap, argument: source.treemapArgument, relate: source.relateTreemaps},
		types.Bitarray: bitarraySource,
		types.Imap:     {value: source.imap, argument: source.imapArgument},
	}[t]
}

// columnOf returns the column type that t is, or is an array of, or else nil.
func columnOf(t *types.Type) *types.Type {
	switch {
	case t == nil || t.IsColumn():
		return t
	case t.Elem != nil && t.Elem.IsColumn():
		return t.Elem
	}
	return nil
}

// subject returns the first column type in f's signature.
func subject(f *sqlfuncs.Function) *types.Type {
	for _, p := range f.Params {
		if t := columnOf(p.Type); t != nil {
			return t
		}
	}
	return f.Result
}

func (s source) value(f *sqlfuncs.Function, p sqlfuncs.Param) (null types.Value) {
	if s.IntN(40) == 0 {
		return null
	}
	if p.Type.IsColumn() {
		return sourceFor(p.Type).value(s)
	}
	own := sourceFor(subject(f))
	if own.argument != nil {
		if v := own.argument(s, f, p); v != nil {
			return v
		}
	}
	switch p.Type {
	case types.Int4:
		return types.Int4Value(s.member())
	case types.Int8:
		return types.Int8Value(s.bigint(p.Name))
	case types.Bool:
		return types.BoolValue(s.IntN(2) == 0)
	case types.Text:
		return types.TextValue(s.text(f, p.Name))
	case types.Bytea:
		return s.damaged(own.value(s))
	}
	array := types.ArrayValue{Elem: p.Type.Elem, Items: make([]types.Value, oneOf(s, 0, 1, 4, 4, 4, 4, 4))}
	for i := range array.Items {
		array.Items[i] = s.value(f, sqlfuncs.Param{Type: p.Type.Elem})
	}
	if len(array.Items) == 4 && s.IntN(3) == 0 {
		array.Dims = []types.Dim{{Len: 2, Lower: 0}, {Len: 2, Lower: 5}}
	}
	return array
}

// rows draws one call's arguments: one row, or for an aggregate any number.
func (s source) rows(f *sqlfuncs.Function) [][]types.Value {
	rows := make([][]types.Value, 1)
	if f.NewAccumulator != nil {
		rows = make([][]types.Value, s.IntN(7))
	}
	k := types.Int8Value(1 + s.IntN(5))
	for i := range rows {
		for _, p := range f.Params {
			if p.Name == "k" && s.IntN(20) > 0 {
				rows[i] = append(rows[i], k)
			} else {
				rows[i] = append(rows[i], s.value(f, p))
			}
		}
	}
	if relate := sourceFor(subject(f)).relate; relate != nil && f.NewAccumulator == nil && !slices.Contains(rows[0], nil) {
		relate(s, f, rows[0])
	}
	return rows
}

func (s source) relateBitmaps(f *sqlfuncs.Function, args []types.Value) {
	if f.Name == "rb_build_range" && args[1].(types.Int8Value) >= 1<<32 {
		args[2] = types.Int8Value(1<<24 + 1) // The fallback takes seconds over millions of members.
	}
	// Operands that are related reach results that are empty or full.
	if left, ok := args[0].(types.RoaringValue); ok && len(args) == 2 && f.Params[1].Type == types.Roaring && s.IntN(4) == 0 {
		right := left.Bitmap.Clone()
		right.FlipRange(0, oneOf[uint64](s, 0, 1, chunk))
		oneOf(s, right.RunOptimize, right.ExpandRuns)()
		args[1] = types.RoaringValue{Bitmap: right}
	}
}
