package roaring_test

import (
	"testing"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

// The lists outlast the stamps several times, and hold bitmaps that cannot be stamped.
func TestASlidingUnionDoesNotDifferFromItsFrames(t *testing.T) {
	forSeeds(t, 20, func(t *testing.T, g generator) {
		list, below := make([]*roaring.Bitmap, 900), oneOf[uint32](g, 50, 3000, 20<<16)
		for i := range list {
			switch list[i] = roaring.Of(draws(g.Rand, oneOf(g, 0, 3, 40), below)...); g.IntN(300) {
			case 0:
				list[i].AddMany(draws(g.Rand, 9000, 1<<16))
			case 1:
				list[i].AddMany(draws(g.Rand, 100, 1<<31))
			case 2:
				list[i].Add(1<<32 - 1)
			}
		}
		var sliding roaring.SlidingUnion
		length, counted := oneOf(g, 1, 2, 7, 40), 0
		for from, to := 0, 0; to < len(list); {
			to = min(to+oneOf(g, 0, 1, 1, 1, 1, 3), len(list))
			if from = max(from, to-length); g.IntN(100) == 0 {
				from, length = to, oneOf(g, 1, 7, 127, 128, 129)
			}
			got, ok := sliding.Cardinality(from, to, func(i int) *roaring.Bitmap {
				if g.IntN(50) == 0 {
					return nil
				}
				return list[i]
			})
			if ok {
				counted++
				checkEqual(t, "count", got, roaring.UnionCardinality(list[from:to]...))
			}
		}
		if counted < 200 {
			t.Errorf("only %d frames were counted", counted)
		}
	})
}
