package roaring_test

import (
	"testing"

	oracle "github.com/RoaringBitmap/roaring/v2"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

// checkFilter probes often enough for every container to be spelled out on the way.
func checkFilter(t *testing.T, b *roaring.Bitmap, rows []*roaring.Bitmap) {
	t.Helper()
	filter, stored := roaring.NewFilter(b), b.Bytes()
	checkEqual(t, "cardinality", filter.Cardinality(), b.Cardinality())
	for _, row := range rows {
		common := roaring.And(b, row).Cardinality()
		for range 1 + 400/(1+row.Cardinality()/100) {
			checkEqual(t, "count", filter.AndCardinality(row), common)
			checkEqual(t, "intersects", filter.Intersects(row), common > 0)
			checkEqual(t, "covers", filter.Covers(row), common == row.Cardinality())
		}
	}
	checkBytes(t, "the filter's bitmap", b, stored)
}

func TestAFilterDoesNotDifferFromItsBitmap(t *testing.T) {
	forSeeds(t, 60, func(t *testing.T, g generator) {
		_, rows := g.samples(t, 4)
		b := oneOf(g, rows[0], rows[0].Range(0, 3<<16), rows[0].Range(1<<16, 3<<16), rows[0].Range(0xfffe<<16, 1<<32))
		for range 6 {
			member, _ := b.Select(g.Uint64N(b.Cardinality() + 1))
			rows = append(rows, roaring.Of(member), roaring.Of(member, member^1), roaring.Of(member, g.member(), g.member()))
		}
		checkFilter(t, b, append(rows, append(rows, roaring.New(), roaring.And(b, rows[1]))...))
	})
}

func TestWorkSpreadOverCoresDoesNotChangeAByte(t *testing.T) {
	roaring.SpreadEverything(t)
	forSeeds(t, 12, func(t *testing.T, g generator) {
		_, bitmaps := g.samples(t, 2+g.IntN(4))
		var wants []*oracle.Bitmap
		for _, b := range bitmaps {
			b.AddMany(draws(g.Rand, oneOf(g, 200, 20_000), oneOf[uint32](g, 100<<16, 700<<16)))
			wants = append(wants, oracle.BitmapOf(b.AppendMembers(nil)...))
		}
		checkFolds(t, bitmaps, wants)
		checkEqual(t, "pairwise count", roaring.AndCardinality(bitmaps[0], bitmaps[1]), wants[0].AndCardinality(wants[1]))
		checkFilter(t, bitmaps[0], bitmaps)
	})
}

// Bitmap containers are folded several at a time, and may fill or empty the chunk at any step.
func TestFoldsOfDenseChunksDoNotEndInAnotherKind(t *testing.T) {
	forSeeds(t, 60, func(t *testing.T, g generator) {
		var bitmaps []*roaring.Bitmap
		var wants []*oracle.Bitmap
		for range 3 + g.IntN(12) {
			start := g.Uint64N(4) << 14
			want := oracleRange(start, min(start+oneOf[uint64](g, 100, 1<<14, 1<<14, 1<<15, 1<<16), 1<<16))
			b := view(t, portable(partOf(0, want.ToArray(), g.IntN(6) == 0)))
			bitmaps, wants = append(bitmaps, b), append(wants, want)
		}
		checkFolds(t, bitmaps, wants)
	})
}
