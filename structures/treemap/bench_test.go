package treemap_test

import (
	"math/rand/v2"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/pgbitmap/pgbitmap/internal/testdata"
	"github.com/pgbitmap/pgbitmap/structures/treemap"
)

// shapes run from sets that are all tree to sets that are all containers.
var shapes = []struct {
	name           string
	members        int
	buckets, width uint64
}{
	{"scattered", 5_000, 1 << 32, 1 << 32},
	{"thin", 20_000, 10_000, 16},
	{"clustered", 200_000, 100, 1 << 20},
	{"dense", 1_000_000, 4, 1 << 20},
}

func BenchmarkSetOperations(b *testing.B) {
	const count = 8
	random := rand.New(rand.NewPCG(1, 2))
	var races []testdata.Race
	for _, shape := range shapes {
		var ours []*treemap.Bitmap
		var theirs []*roaring64.Bitmap
		for range count {
			members := make([]uint64, shape.members)
			for i := range members {
				members[i] = random.Uint64N(shape.buckets)<<32 | random.Uint64N(shape.width)
			}
			// Both sides read stored bytes, so neither depends on the order of insertion.
			stored, their := treemap.Of(members...).Bytes(), roaring64.New()
			our, _, err := treemap.View(stored)
			if err != nil || their.UnmarshalBinary(stored) != nil {
				b.Fatal("the stored bytes cannot be read")
			}
			ours, theirs = append(ours, our), append(theirs, their)
		}
		race := func(name string, our, their func() uint64) {
			races = append(races, testdata.Race{Name: shape.name + ": " + name, Ours: our, Theirs: their})
		}
		pairwise := func(name string, our func(a, b *treemap.Bitmap) *treemap.Bitmap, their func(a, b *roaring64.Bitmap) *roaring64.Bitmap) {
			race(name,
				testdata.OverNeighbours(ours, func(a, b *treemap.Bitmap) uint64 { return our(a, b).Cardinality() }),
				testdata.OverNeighbours(theirs, func(a, b *roaring64.Bitmap) uint64 { return their(a, b).GetCardinality() }))
		}
		pairwise("union", treemap.Or, roaring64.Or)
		pairwise("intersection", treemap.And, roaring64.And)
		pairwise("xor", treemap.Xor, roaring64.Xor)
		pairwise("difference", treemap.AndNot, roaring64.AndNot)
		race("intersection count", testdata.OverNeighbours(ours, treemap.AndCardinality), testdata.OverNeighbours(theirs, (*roaring64.Bitmap).AndCardinality))
		race("many-way union",
			func() uint64 { return treemap.Union(ours...).Cardinality() },
			func() uint64 { return roaring64.FastOr(theirs...).GetCardinality() })
	}
	testdata.PrintRaces(b, "roaring64", "", races)
}
