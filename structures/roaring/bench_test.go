package roaring_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	oracle "github.com/RoaringBitmap/roaring/v2"

	"github.com/pgbitmap/pgbitmap/internal/testdata"
	"github.com/pgbitmap/pgbitmap/structures/roaring"
	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

// race is one piece of work in both libraries. Each side returns a count.
type race struct {
	name         string
	ours, theirs func() uint64
}

func overNeighbours[B any](bitmaps []B, op func(a, b B) uint64) func() uint64 {
	return func() (sum uint64) {
		for i := 1; i < len(bitmaps); i++ {
			sum += op(bitmaps[i-1], bitmaps[i])
		}
		return sum
	}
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
			overNeighbours(ours, func(a, b *roaring.Bitmap) uint64 { return roaring.Or(a, b).Cardinality() }),
			overNeighbours(theirs, func(a, b *oracle.Bitmap) uint64 { return oracle.Or(a, b).GetCardinality() }),
		},
		{
			"intersection",
			overNeighbours(ours, func(a, b *roaring.Bitmap) uint64 { return roaring.And(a, b).Cardinality() }),
			overNeighbours(theirs, func(a, b *oracle.Bitmap) uint64 { return oracle.And(a, b).GetCardinality() }),
		},
		{"union count", overNeighbours(ours, roaring.OrCardinality), overNeighbours(theirs, (*oracle.Bitmap).OrCardinality)},
		{"intersection count", overNeighbours(ours, roaring.AndCardinality), overNeighbours(theirs, (*oracle.Bitmap).AndCardinality)},
		{
			"many-way union",
			func() uint64 { return roaring.Union(ours...).Cardinality() },
			func() uint64 { return oracle.FastOr(theirs...).GetCardinality() },
		},
	}
}

// run alternates the two sides in short turns, so that a busy machine slows both
// alike, and returns the time of one call in each side's best turn.
func (r race) run(b *testing.B) (ours, theirs time.Duration) {
	b.Helper()
	if got, want := r.ours(), r.theirs(); got != want {
		b.Fatalf("%s: got %d, want %d", r.name, got, want)
	}
	turn := func(work func() uint64) time.Duration {
		start, calls := time.Now(), time.Duration(0)
		for ; time.Since(start) < 5*time.Millisecond; calls++ {
			work()
		}
		return time.Since(start) / calls
	}
	ours, theirs = math.MaxInt64, math.MaxInt64
	for range 15 {
		ours, theirs = min(ours, turn(r.ours)), min(theirs, turn(r.theirs))
	}
	return ours, theirs
}

// printRaces prints a Markdown table and the geometric mean of its ratios.
func printRaces(b *testing.B, races []race) {
	b.Helper()
	fmt.Printf("\n| Work | pgbitmap, µs | roaring/v2, µs | Times as fast |\n|---|--:|--:|--:|\n")
	logSum := 0.0
	for _, r := range races {
		ours, theirs := r.run(b)
		ratio := float64(theirs) / float64(ours)
		logSum += math.Log(ratio)
		fmt.Printf("| %s | %.1f | %.1f | %.2f |\n", r.name, 1e6*ours.Seconds(), 1e6*theirs.Seconds(), ratio)
	}
	mean := math.Exp(logSum / float64(len(races)))
	fmt.Printf("| **Geometric mean**, %v kernels | | | **%.2f** |\n\n", kernel.Active(), mean)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(mean, "times-as-fast")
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

// storedRaces start from the bytes of each row, as a query does.
func storedRaces(b *testing.B, name string, rows, members int, below uint32) []race {
	b.Helper()
	random := rand.New(rand.NewPCG(1, 1))
	stored := make([][]byte, rows)
	for i := range stored {
		stored[i] = roaring.Of(draws(random, members, below)...).Bytes()
	}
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
		{name + ": intersection count", overNeighbours(ours, roaring.AndCardinality), overNeighbours(theirs, (*oracle.Bitmap).AndCardinality)},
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
