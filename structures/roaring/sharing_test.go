package roaring_test

import (
	"slices"
	"sync"
	"testing"

	oracle "github.com/RoaringBitmap/roaring/v2"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

// edit makes one random change to both forms of a sample.
func (g generator) edit(s *sample) {
	switch g.IntN(8) {
	case 0:
		op := oneOf(g, rangeEdits...)
		lo, hi := g.span()
		op.edit(s.bitmap, lo, hi)
		s.want = op.oracle(s.want, oracleRange(lo, hi))
	case 1:
		oneOf(g, s.bitmap.RunOptimize, s.bitmap.ExpandRuns)()
	case 2:
		members := make([]uint32, g.IntN(200))
		for i := range members {
			members[i] = g.member()
		}
		s.bitmap.AddMany(members)
		s.want.AddMany(members)
	default:
		for range 8 {
			x, _ := s.bitmap.Select(g.Uint64N(s.bitmap.Cardinality() + 1))
			if x = oneOf(g, x, x, x+1, x-1, g.member()); g.IntN(2) == 0 {
				s.bitmap.Add(x)
				s.want.Add(x)
			} else {
				s.bitmap.Remove(x)
				s.want.Remove(x)
			}
		}
	}
}

// derive computes a sample in one of the ways that can share containers.
func (g generator) derive(a, b sample) sample {
	switch i := g.IntN(len(manyWay)); g.IntN(6) {
	case 0:
		return sample{bitmap: oneOf(g, a.bitmap.Clone(), a.bitmap.Shift(0), a.bitmap.Range(0, 1<<32)), want: a.want.Clone()}
	case 1:
		return sample{bitmap: manyWay[i].build(a.bitmap), want: a.want.Clone()}
	case 2:
		return sample{bitmap: manyWay[i].build(a.bitmap, b.bitmap), want: pairwise[i].oracle(a.want, b.want)}
	default:
		op := oneOf(g, pairwise...)
		return sample{bitmap: op.build(a.bitmap, b.bitmap), want: op.oracle(a.want, b.want)}
	}
}

func TestAnEditNeverShowsInAnotherBitmapOrInViewedBytes(t *testing.T) {
	forSeeds(t, 80, func(t *testing.T, g generator) {
		family, _ := g.samples(t, 2)
		before := slices.Concat(family[0].stored, family[1].stored)
		for range 60 {
			if g.IntN(4) == 0 {
				family = append(family, g.derive(oneOf(g, family...), oneOf(g, family...)))
			} else {
				g.edit(&family[g.IntN(len(family))])
			}
		}
		for _, s := range family {
			checkMembers(t, "after the edits", s.bitmap, s.want)
		}
		checkEqual(t, "viewed bytes untouched", slices.Equal(slices.Concat(family[0].stored, family[1].stored), before), true)
	})
}

func TestAReusedViewKeepsNothingOfItsPast(t *testing.T) {
	reused := roaring.New()
	forSeeds(t, 50, func(t *testing.T, g generator) {
		reused.Add(g.member())
		earlier, earlierBytes := roaring.Union(reused), reused.Bytes()
		s := g.sample(t)
		setView := func() {
			if size, err := reused.SetView(s.stored); err != nil || size != len(s.stored) {
				t.Fatalf("took %d of %d bytes: %v", size, len(s.stored), err)
			}
		}
		checkEqual(t, "allocations", testing.AllocsPerRun(2, setView), 0)
		checkBytes(t, "the view", reused, s.stored)
		checkBytes(t, "an earlier result", earlier, earlierBytes)
		if g.IntN(2) == 0 {
			_, err := reused.SetView(oneOf(g, badInputs...).stored)
			checkEqual(t, "empty after an error", err != nil && reused.IsEmpty(), true)
		}
	})
}

func TestSingleEditsCrossTheArrayLimitBothWays(t *testing.T) {
	b, want := roaring.New(), oracle.New()
	for i := range uint32(4097) {
		checkEqual(t, "bitmaps", b.Stats().Bitmaps, 0)
		b.Add(^(3 * i))
		want.Add(^(3 * i))
	}
	checkEqual(t, "at 4,097", b.Stats(), roaring.Stats{Bitmaps: 1})
	checkMembers(t, "at 4,097", b, want)
	for _, x := range want.ToArray() {
		b.Remove(x)
		checkEqual(t, "bitmaps", b.Stats().Bitmaps, 0)
	}
	checkMembers(t, "emptied", b, oracle.New())
}

func TestConcurrentReadersDoNotDisturbEachOther(t *testing.T) {
	forSeeds(t, 20, func(t *testing.T, g generator) {
		a, b := g.sample(t), g.sample(t)
		g.edit(&a)
		var results [4]*roaring.Bitmap
		var readers sync.WaitGroup
		for i := range results {
			readers.Go(func() {
				results[i] = roaring.Union(roaring.AndNot(a.bitmap, b.bitmap), a.bitmap, b.bitmap)
				results[i].Add(uint32(i))
			})
		}
		readers.Wait()
		for i, got := range results {
			checkMembers(t, "result", got, oracle.FastOr(a.want, b.want, oracle.BitmapOf(uint32(i))))
		}
	})
}

func TestCountsDoNotAllocate(t *testing.T) {
	forSeeds(t, 100, func(t *testing.T, g generator) {
		_, bitmaps := g.samples(t, 2)
		a, b := bitmaps[0], bitmaps[1]
		lo, hi := g.span()
		checkEqual(t, "allocations", testing.AllocsPerRun(2, func() {
			for _, op := range pairwise {
				op.count(a, b)
			}
			a.Intersects(b)
			a.IsSubsetOf(b)
			a.Equal(b)
			a.RangeCardinality(lo, hi)
			a.Rank(uint32(lo))
			a.Contains(uint32(lo))
			a.SerializedSize()
		}), 0)
	})
}
