package testdata

import (
	"fmt"
	"math"
	"testing"
	"time"
)

// Race is one piece of work in both libraries. Each side returns a count.
type Race struct {
	Name         string
	Ours, Theirs func() uint64
}

// OverNeighbours returns the work of applying op to each bitmap and the next.
func OverNeighbours[B any](bitmaps []B, op func(a, b B) uint64) func() uint64 {
	return func() (sum uint64) {
		for i := 1; i < len(bitmaps); i++ {
			sum += op(bitmaps[i-1], bitmaps[i])
		}
		return sum
	}
}

// run alternates the two sides in short turns, so that a busy machine slows both
// alike, and returns the time of one call in each side's best turn.
func (r Race) run(b *testing.B) (ours, theirs time.Duration) {
	b.Helper()
	if got, want := r.Ours(), r.Theirs(); got != want {
		b.Fatalf("%s: got %d, want %d", r.Name, got, want)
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
		ours, theirs = min(ours, turn(r.Ours)), min(theirs, turn(r.Theirs))
	}
	return ours, theirs
}

// PrintRaces prints a Markdown table and the geometric mean of its ratios, with a note beside that.
func PrintRaces(b *testing.B, peer, note string, races []Race) {
	b.Helper()
	fmt.Printf("\n| Work | pgbitmap, µs | %s, µs | Times as fast |\n|---|--:|--:|--:|\n", peer)
	logSum := 0.0
	for _, r := range races {
		ours, theirs := r.run(b)
		ratio := float64(theirs) / float64(ours)
		logSum += math.Log(ratio)
		fmt.Printf("| %s | %.1f | %.1f | %.2f |\n", r.Name, 1e6*ours.Seconds(), 1e6*theirs.Seconds(), ratio)
	}
	mean := math.Exp(logSum / float64(len(races)))
	fmt.Printf("| **Geometric mean**%s | | | **%.2f** |\n\n", note, mean)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(mean, "times-as-fast")
}
