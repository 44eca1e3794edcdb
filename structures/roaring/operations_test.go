package roaring_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	oracle "github.com/RoaringBitmap/roaring/v2"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

var pairwise = []struct {
	name   string // as in the extension's rb_NAME
	build  func(a, b *roaring.Bitmap) *roaring.Bitmap
	count  func(a, b *roaring.Bitmap) uint64
	oracle func(a, b *oracle.Bitmap) *oracle.Bitmap
}{
	{"and", roaring.And, roaring.AndCardinality, oracle.And},
	{"or", roaring.Or, roaring.OrCardinality, oracle.Or},
	{"xor", roaring.Xor, roaring.XorCardinality, oracle.Xor},
	{"andnot", roaring.AndNot, roaring.AndNotCardinality, oracle.AndNot},
}

// manyWay is in the order of the pairwise operations that its entries fold.
var manyWay = []struct {
	build func(bitmaps ...*roaring.Bitmap) *roaring.Bitmap
	count func(bitmaps ...*roaring.Bitmap) uint64
}{
	{roaring.Intersection, roaring.IntersectionCardinality},
	{roaring.Union, roaring.UnionCardinality},
	{roaring.SymmetricDifference, roaring.SymmetricDifferenceCardinality},
}

var rangeEdits = []struct {
	name   string // as in the extension's rb_NAME
	edit   func(b *roaring.Bitmap, lo, hi uint64)
	oracle func(a, b *oracle.Bitmap) *oracle.Bitmap
}{
	{"fill", (*roaring.Bitmap).AddRange, oracle.Or},
	{"clear", (*roaring.Bitmap).RemoveRange, oracle.AndNot},
	{"flip", (*roaring.Bitmap).FlipRange, oracle.Xor},
}

func TestPairwiseOperationsDoNotDifferFromTheOracle(t *testing.T) {
	forSeeds(t, 300, func(t *testing.T, g generator) {
		a := g.sample(t)
		b := g.sample(t, a)
		for _, op := range pairwise {
			want := op.oracle(a.want, b.want)
			got := op.build(a.bitmap, b.bitmap)
			checkMembers(t, op.name, got, want)
			checkEqual(t, op.name+" count", op.count(a.bitmap, b.bitmap), want.GetCardinality())
			checkEqual(t, op.name+" is a subset", got.IsSubsetOf(a.bitmap), oracle.AndNot(want, a.want).IsEmpty())
			checkEqual(t, op.name+" is equal", got.Equal(a.bitmap), want.Equals(a.want))
			checkEqual(t, op.name+" intersects", got.Intersects(b.bitmap), want.Intersects(b.want))
			checkMembers(t, op.name+" with itself", op.build(a.bitmap, a.bitmap), op.oracle(a.want, a.want.Clone()))
		}
		checkEqual(t, "equal in other kinds", a.bitmap.Equal(g.store(t, a.chunks).bitmap), true)
	})
}

// checkFolds also pins the kinds of container, which must be a left fold's.
func checkFolds(t *testing.T, bitmaps []*roaring.Bitmap, wants []*oracle.Bitmap) {
	t.Helper()
	for i, op := range manyWay {
		folded, want := bitmaps[0], wants[0]
		for k := 1; k < len(bitmaps); k++ {
			folded, want = pairwise[i].build(folded, bitmaps[k]), pairwise[i].oracle(want, wants[k])
		}
		got := op.build(bitmaps...)
		checkMembers(t, pairwise[i].name, got, want)
		checkBytes(t, pairwise[i].name, got, folded.Bytes())
		checkEqual(t, pairwise[i].name+" count", op.count(bitmaps...), want.GetCardinality())
	}
	var stored [][]byte
	for _, b := range bitmaps {
		stored = append(stored, b.Bytes())
	}
	united, err := roaring.UnionStored(stored...)
	checkEqual(t, "UnionStored's error", err, nil)
	checkBytes(t, "UnionStored", united, roaring.Union(bitmaps...).Bytes())
	for _, at := range []int{0, len(stored)} {
		_, err = roaring.UnionStored(slices.Insert(slices.Clone(stored), at, portable(array(0, 2, 1)))...)
		checkEqual(t, "UnionStored refuses a bad row", errors.Is(err, roaring.ErrInconsistent), true)
	}
}

func TestManyWayOperationsDoNotDifferFromAFold(t *testing.T) {
	forSeeds(t, 100, func(t *testing.T, g generator) {
		samples, bitmaps := g.samples(t, 1+g.IntN(12))
		var wants []*oracle.Bitmap
		for _, s := range samples {
			wants = append(wants, s.want)
		}
		checkFolds(t, bitmaps, wants)
	})
}

func TestThousandsOfTinyBitmapsDoNotFoldDifferently(t *testing.T) {
	forSeeds(t, 30, func(t *testing.T, g generator) {
		var bitmaps []*roaring.Bitmap
		var wants []*oracle.Bitmap
		width, runsEvery := oneOf[uint32](g, 300, 1<<17, 1<<20, 1<<24), oneOf(g, 2, 500, 1<<30)
		for range oneOf(g, 300, 600, 2500) {
			members := make([]uint32, g.IntN(20))
			for i := range members {
				members[i] = oneOf[uint32](g, 0, -width) + g.Uint32N(width)
			}
			b, want := roaring.Of(members...), oracle.BitmapOf(members...)
			if g.IntN(runsEvery) == 0 {
				lo, hi := g.span()
				b.AddRange(lo, hi)
				want.Or(oracleRange(lo, hi))
			}
			bitmaps, wants = append(bitmaps, b), append(wants, want)
		}
		checkFolds(t, bitmaps, wants)
	})
}

// Many short runs under one key take a union from runs to an array or bitmap, and
// back, at steps that a many-way union must not skip.
func TestLongFoldsOfRunsDoNotEndInAnotherKind(t *testing.T) {
	forSeeds(t, 150, func(t *testing.T, g generator) {
		var bitmaps []*roaring.Bitmap
		var wants []*oracle.Bitmap
		width, length, count := oneOf[uint64](g, 500, 8000, 1<<16), oneOf[uint64](g, 1, 3, 4, 10, 3000), oneOf(g, 3, 100)
		for range 3 + g.IntN(80) {
			set := oracle.New()
			for range 1 + g.IntN(count) {
				start := g.Uint64N(width)
				set.AddRange(start, min(start+1+g.Uint64N(length), 1<<16))
			}
			s := g.store(t, map[uint16]*oracle.Bitmap{0: set})
			bitmaps, wants = append(bitmaps, s.bitmap), append(wants, s.want)
		}
		checkFolds(t, bitmaps, wants)
	})
}

func TestNoPairOfTinySetsIsMiscounted(t *testing.T) {
	subset := func(mask int) *roaring.Bitmap {
		b := roaring.New()
		for i, x := range []uint32{0, 1, 0x8000, 0xffff} {
			if mask>>i&1 == 1 {
				b.Add(x)
			}
		}
		return b
	}
	for masks := range 256 {
		a, b := masks>>4, masks&15
		checkEqual(t, fmt.Sprintf("%08b", masks), roaring.AndCardinality(subset(a), subset(b)), subset(a&b).Cardinality())
	}
}

func TestFoldsOfNothingAreEmpty(t *testing.T) {
	for _, op := range manyWay {
		checkMembers(t, "fold", op.build(), oracle.New())
		checkEqual(t, "count", op.count(), 0)
	}
}

func TestThresholdDoesNotMiscount(t *testing.T) {
	forSeeds(t, 50, func(t *testing.T, g generator) {
		samples, bitmaps := g.samples(t, g.IntN(11))
		atLeast := make([]*oracle.Bitmap, len(samples)+2)
		for k := range atLeast {
			atLeast[k] = oracle.New()
		}
		for _, s := range samples {
			for k := len(samples); k > 1; k-- {
				atLeast[k].Or(oracle.And(atLeast[k-1], s.want))
			}
			atLeast[1].Or(s.want)
		}
		for k := -1; k < len(atLeast); k++ {
			got := roaring.Threshold(k, bitmaps...)
			checkMembers(t, fmt.Sprint("threshold ", k), got, atLeast[min(max(k, 1), len(atLeast)-1)])
			checkEqual(t, "has runs", got.HasRuns(), false)
		}
	})
}

func TestQueriesDoNotDifferFromTheOracle(t *testing.T) {
	forSeeds(t, 100, func(t *testing.T, g generator) {
		s := g.sample(t)
		b, members := s.bitmap, s.want.ToArray()
		checkEqual(t, "All", slices.Equal(slices.Collect(b.All()), members), true)
		checkEqual(t, "AppendMembers", slices.Equal(b.AppendMembers([]uint32{7}), append([]uint32{7}, members...)), true)
		checkEqual(t, "IsEmpty", b.IsEmpty(), len(members) == 0)
		checkMember := func(what string, i int) func(uint32, bool) {
			return func(got uint32, ok bool) {
				if checkEqual(t, what+" exists", ok, i >= 0 && i < len(members)); ok {
					checkEqual(t, what, got, members[i])
				}
			}
		}
		checkMember("Min", 0)(b.Min())
		checkMember("Max", len(members)-1)(b.Max())
		for range 30 {
			i := oneOf(g, len(members), g.IntN(len(members)+1))
			checkMember("Select", i)(b.Select(uint64(i)))
			x := g.member()
			checkEqual(t, "Contains", b.Contains(x), s.want.Contains(x))
			checkEqual(t, "Rank", b.Rank(x), s.want.Rank(x))
			var next []uint32
			for member := range b.From(x) {
				if next = append(next, member); len(next) == 70 {
					break
				}
			}
			i, _ = slices.BinarySearch(members, x)
			checkEqual(t, "From", slices.Equal(next, members[i:min(i+70, len(members))]), true)
		}
	})
}

func TestRangesDoNotDifferFromTheOracle(t *testing.T) {
	forSeeds(t, 200, func(t *testing.T, g generator) {
		s := g.sample(t)
		lo, hi := g.span()
		inside := oracle.And(s.want, oracleRange(lo, hi))
		checkMembers(t, "Range", s.bitmap.Range(lo, hi), inside)
		checkEqual(t, "RangeCardinality", s.bitmap.RangeCardinality(lo, hi), inside.GetCardinality())
		checkEqual(t, "ContainsRange", s.bitmap.ContainsRange(lo, hi), lo >= hi || inside.GetCardinality() == hi-lo)
		for _, op := range rangeEdits {
			got := s.bitmap.Clone()
			op.edit(got, lo, hi)
			checkMembers(t, op.name, got, op.oracle(s.want, oracleRange(lo, hi)))
		}
	})
}

func TestTheWholeUniverseDoesNotOverflow(t *testing.T) {
	all := roaring.New()
	all.AddRange(0, math.MaxUint64)
	checkMembers(t, "all", all, oracleRange(0, 1<<32))
	checkEqual(t, "Rank", all.Rank(math.MaxUint32), 1<<32)
	checkEqual(t, "ContainsRange", all.ContainsRange(0, 1<<32), true)
	checkEqual(t, "ContainsRange beyond", all.ContainsRange(0, 1<<32+1), false)
	checkEqual(t, "OrCardinality", roaring.OrCardinality(all, all), 1<<32)
	last, _ := all.Select(math.MaxUint32)
	checkEqual(t, "Select", last, math.MaxUint32)
	all.FlipRange(1, math.MaxUint32)
	checkMembers(t, "flipped", all, oracle.BitmapOf(0, math.MaxUint32))
}

func (g generator) distance() int64 {
	return oneOf[int64](g, 1, -1) * oneOf(g, 0, 1, 64, 1<<16, 1<<32-1, 1<<32, math.MaxInt64, int64(g.member()), g.Int64N(1<<17))
}

func TestShiftDoesNotWrapOrLoseMembers(t *testing.T) {
	forSeeds(t, 150, func(t *testing.T, g generator) {
		s, distance := g.sample(t), g.distance()
		var moved []uint32
		for _, x := range s.want.ToArray() {
			if y := int64(x) + distance; y >= 0 && y <= math.MaxUint32 {
				moved = append(moved, uint32(y))
			}
		}
		checkMembers(t, fmt.Sprint("Shift by ", distance), s.bitmap.Shift(distance), oracle.BitmapOf(moved...))
	})
}

// members draws a list that may be unsorted and may repeat.
func (g generator) members() []uint32 {
	members := make([]uint32, oneOf(g, 0, 1, 10, 95, 96, 1023, 1024, 4096, 4097, g.IntN(300), g.IntN(70_000)))
	width := oneOf[uint32](g, 5, 5000, 1<<16, 1<<20, math.MaxUint32)
	base := oneOf(g, 0, -width)
	for i := range members {
		members[i] = base + g.Uint32N(width)
	}
	if g.IntN(3) == 0 {
		slices.Sort(members)
	}
	return members
}

func TestBulkBuildsDoNotDifferFromSingleAdds(t *testing.T) {
	forSeeds(t, 150, func(t *testing.T, g generator) {
		s, members := g.sample(t), g.members()
		untouched := slices.Clone(members)
		built, sorted := roaring.Of(members...), slices.Sorted(slices.Values(members))
		checkMembers(t, "Of", built, oracle.BitmapOf(sorted...))
		checkEqual(t, "has runs", built.HasRuns(), false)
		single := s.bitmap.Clone()
		for _, x := range sorted {
			single.Add(x)
		}
		s.bitmap.AddMany(members)
		s.want.AddMany(sorted)
		checkMembers(t, "AddMany", s.bitmap, s.want)
		checkBytes(t, "AddMany", s.bitmap, single.Bytes())
		checkEqual(t, "input untouched", slices.Equal(members, untouched), true)
	})
}

func TestChangingKindsKeepsTheMembers(t *testing.T) {
	forSeeds(t, 100, func(t *testing.T, g generator) {
		s := g.sample(t)
		s.bitmap.RunOptimize()
		checkMembers(t, "RunOptimize", s.bitmap, s.want)
		s.bitmap.ExpandRuns()
		checkBytes(t, "ExpandRuns", s.bitmap, roaring.Of(s.want.ToArray()...).Bytes())
	})
}
