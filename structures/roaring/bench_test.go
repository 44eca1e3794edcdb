package roaring_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	oracle "github.com/RoaringBitmap/roaring/v2"

	"github.com/pgbitmap/pgbitmap/internal/testdata"
	"github.com/pgbitmap/pgbitmap/structures/roaring"
	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

// race is a testdata.Race that is short to write.
type race struct {
	name         string
	ours, theirs func() uint64
}

func racesOn(set *testdata.Set, withRuns bool) []race {
	var ours []*roaring.Bitmap
	var theirs []*oracle.Bitmap
	for _, row := range set.Rows {
		our, their := roaring.Of(row.Members...), oracle.BitmapOf(row.Members...)
		if withRuns {
			our.RunOptimize()
			their.RunOptimize()
		}
		ours, theirs = append(ours, our), append(theirs, their)
	}
	return []race{
		{
			"union",
			testdata.OverNeighbours(ours, func(a, b *roaring.Bitmap) uint64 { return roaring.Or(a, b).Cardinality() }),
			testdata.OverNeighbours(theirs, func(a, b *oracle.Bitmap) uint64 { return oracle.Or(a, b).GetCardinality() }),
		},
		{
			"intersection",
			testdata.OverNeighbours(ours, func(a, b *roaring.Bitmap) uint64 { return roaring.And(a, b).Cardinality() }),
			testdata.OverNeighbours(theirs, func(a, b *oracle.Bitmap) uint64 { return oracle.And(a, b).GetCardinality() }),
		},
		{"union count", testdata.OverNeighbours(ours, roaring.OrCardinality), testdata.OverNeighbours(theirs, (*oracle.Bitmap).OrCardinality)},
		{"intersection count", testdata.OverNeighbours(ours, roaring.AndCardinality), testdata.OverNeighbours(theirs, (*oracle.Bitmap).AndCardinality)},
		{
			"many-way union",
			func() uint64 { return roaring.Union(ours...).Cardinality() },
			func() uint64 { return oracle.FastOr(theirs...).GetCardinality() },
		},
	}
}

func printRaces(b *testing.B, races []race) {
	b.Helper()
	var all []testdata.Race
	for _, r := range races {
		all = append(all, testdata.Race{Name: r.name, Ours: r.ours, Theirs: r.theirs})
	}
	testdata.PrintRaces(b, "roaring/v2", fmt.Sprintf(", %v kernels", kernel.Active()), all)
}

func BenchmarkRealSets(b *testing.B) {
	for _, form := range []string{"plain", "runs"} {
		b.Run(form, func(b *testing.B) {
			var races []race
			for _, name := range testdata.Names() {
				set := testdata.Load(b, name)
				if !set.Real {
					name = "stand-in for " + name
				}
				for _, r := range racesOn(set, form == "runs") {
					r.name = name + ": " + r.name
					races = append(races, r)
				}
			}
			printRaces(b, races)
		})
	}
}

func draws(random *rand.Rand, count int, below uint32) []uint32 {
	members := make([]uint32, count)
	for i := range members {
		members[i] = random.Uint32N(below)
	}
	return members
}

func drawnRows(rows, members int, below uint32) [][]byte {
	random := rand.New(rand.NewPCG(1, 1))
	stored := make([][]byte, rows)
	for i := range stored {
		stored[i] = roaring.Of(draws(random, members, below)...).Bytes()
	}
	return stored
}

// storedRaces start from the bytes of each row, as a query does.
func storedRaces(b *testing.B, name string, rows, members int, below uint32) []race {
	b.Helper()
	stored := drawnRows(rows, members, below)
	ours, theirs := make([]*roaring.Bitmap, rows), make([]*oracle.Bitmap, rows)
	read := race{
		name + ": read and validate",
		func() (sum uint64) {
			for i, data := range stored {
				var err error
				if ours[i], _, err = roaring.View(data); err != nil {
					b.Fatal(err)
				}
				sum += ours[i].Cardinality()
			}
			return sum
		},
		func() (sum uint64) {
			for i, data := range stored {
				theirs[i] = oracle.New()
				if _, err := theirs[i].FromBuffer(data); err != nil || theirs[i].Validate() != nil {
					b.Fatal("the oracle refuses row ", i)
				}
				sum += theirs[i].GetCardinality()
			}
			return sum
		},
	}
	return []race{
		read,
		{
			name + ": many-way union",
			func() uint64 { return roaring.Union(ours...).Cardinality() },
			func() uint64 { return oracle.FastOr(theirs...).GetCardinality() },
		},
		{
			name + ": read, validate and unite",
			func() uint64 {
				united, err := roaring.UnionStored(stored...)
				if err != nil {
					b.Fatal(err)
				}
				return united.Cardinality()
			},
			func() uint64 {
				read.theirs()
				return oracle.FastOr(theirs...).GetCardinality()
			},
		},
		{name + ": intersection count", testdata.OverNeighbours(ours, roaring.AndCardinality), testdata.OverNeighbours(theirs, (*oracle.Bitmap).AndCardinality)},
	}
}

func buildRace(name string, members []uint32) race {
	return race{
		name,
		func() uint64 {
			b := roaring.New()
			b.AddMany(members)
			return b.Cardinality()
		},
		func() uint64 { return oracle.BitmapOf(members...).GetCardinality() },
	}
}

func BenchmarkGenerated(b *testing.B) {
	b.Run("tiny", func(b *testing.B) { printRaces(b, storedRaces(b, "tiny", 200_000, 10, 1e6)) })
	b.Run("sparse", func(b *testing.B) { printRaces(b, storedRaces(b, "sparse", 100, 100_000, 1e7)) })
	b.Run("dense", func(b *testing.B) { printRaces(b, storedRaces(b, "dense", 20, 2_000_000, 1e7)) })
	b.Run("build", func(b *testing.B) {
		members := draws(rand.New(rand.NewPCG(1, 1)), 500_000, 1e7)
		printRaces(b, []race{
			buildRace("AddMany, unsorted", members),
			buildRace("AddMany, sorted", slices.Sorted(slices.Values(members))),
		})
	})
}

// facetRace counts what each row shares with the first. Small rows are read from their bytes each time, as in a query.
func facetRace(b *testing.B, name string, stored [][]byte) testdata.Race {
	b.Helper()
	first, small, cached := view(b, stored[0]), roaring.New(), make([]*roaring.Bitmap, len(stored))
	for i, data := range stored {
		if len(data) > 512 {
			cached[i] = view(b, data)
		}
	}
	overRows := func(count func(row *roaring.Bitmap) uint64) (sum uint64) {
		for i, row := range cached {
			if row == nil {
				row = small
				if _, err := row.SetView(stored[i]); err != nil {
					b.Fatal(err)
				}
			}
			sum += count(row)
		}
		return sum
	}
	return testdata.Race{
		Name: name,
		Ours: func() uint64 { return overRows(roaring.NewFilter(first).AndCardinality) },
		Theirs: func() uint64 {
			return overRows(func(row *roaring.Bitmap) uint64 { return roaring.AndCardinality(first, row) })
		},
	}
}

func BenchmarkFilter(b *testing.B) {
	races := []testdata.Race{facetRace(b, "tiny", drawnRows(200_000, 10, 1e6)), facetRace(b, "sparse", drawnRows(100, 100_000, 1e7))}
	for _, name := range testdata.Names() {
		var stored [][]byte
		for _, row := range testdata.Load(b, name).Rows {
			stored = append(stored, roaring.Of(row.Members...).Bytes())
		}
		// The filter is the row at the upper quartile by size.
		slices.SortFunc(stored, func(x, y []byte) int { return len(x) - len(y) })
		stored[0], stored[len(stored)*3/4] = stored[len(stored)*3/4], stored[0]
		races = append(races, facetRace(b, name, stored))
	}
	testdata.PrintRaces(b, "unprepared", "", races)
}
