package catalog_test

import (
	"maps"
	"math"
	"strings"

	"github.com/pgbitmap/pgbitmap/sqlfuncs"
	"github.com/pgbitmap/pgbitmap/structures/roaring"
	"github.com/pgbitmap/pgbitmap/structures/treemap"
	"github.com/pgbitmap/pgbitmap/types"
)

const bucket = 1 << 32

// treemap keeps most buckets small, since the insides of one are the 32-bit kernel's.
func (s source) treemap() types.Value {
	const last = math.MaxUint32
	buckets := map[uint32]*roaring.Bitmap{}
	for _, key := range oneOf(s, nil, []uint32{0}, []uint32{0}, []uint32{0, 1}, []uint32{1}, []uint32{0, last}, []uint32{0, 1, 2, 1 << 31, last}) {
		if buckets[key] = roaring.Of(uint32(s.member()), uint32(s.member()), last-s.Uint32N(3)); s.IntN(3) == 0 {
			buckets[key] = s.bitmap().(types.RoaringValue).Bitmap
		}
	}
	return types.TreemapValue{Bitmap: treemap.OfBuckets(maps.All(buckets))}
}

func (s source) treemapArgument(f *sqlfuncs.Function, p sqlfuncs.Param) (none types.Value) {
	switch {
	case p.Type == types.Text && p.Name != "sep":
		widened := strings.NewReplacer("2147483647", "9223372036854775807", "2147483648", "9223372036854775808", "2147483649", "9223372036854775809", "70000", "5000000000")
		return types.TextValue(widened.Replace(s.text(f, p.Name)))
	case p.Type != types.Int8 || p.Name == "n" || p.Name == "step" || p.Name == "k":
		return none
	case strings.HasPrefix(p.Name, "bitset"):
		return types.Int8Value(oneOf(s, s.bigint(p.Name), s.Int64N(9)))
	}
	return types.Int8Value(oneOf[int64](s, 0, 0, 0, bucket, bucket, 2*bucket, -bucket, math.MinInt64) + oneOf(s, int64(s.member()), s.Int64N(5)-2))
}

func (s source) relateTreemaps(f *sqlfuncs.Function, args []types.Value) {
	switch f.Name {
	case "rb64_fill", "rb64_flip", "rb64_contains_range":
		// The extension tries to fill any range, however long.
		start := args[1].(types.Int8Value)
		if start += oneOf[types.Int8Value](s, -1, 0, 1, 2, 5, 9000, 3*chunk); start == 0 && args[1].(types.Int8Value) >= 0 {
			start = 1
		}
		if args[2] = start; args[1] == types.Int8Value(0) && start < 0 {
			args[1] = start - 7
		}
	case "rb64_build_range":
		args[1] = args[0].(types.Int8Value) + args[2].(types.Int8Value)*oneOf[types.Int8Value](s, 0, 1, 3, 1<<28) + types.Int8Value(s.IntN(2))
	case "rb64_to_roaringbitmap":
		if s.IntN(3) > 0 {
			args[0], _ = sqlfuncs.Cast(types.Roaring, types.Treemap).Eval([]types.Value{s.bitmap()})
		}
	}
	// Operands that are related reach results that are empty or full.
	if left, ok := args[0].(types.TreemapValue); ok && len(args) == 2 && f.Params[1].Type == types.Treemap && s.IntN(3) == 0 {
		right := left.Bitmap.Clone()
		right.FlipRange(1, oneOf[uint64](s, 0, 1, chunk))
		args[1] = types.TreemapValue{Bitmap: right}
	}
}
