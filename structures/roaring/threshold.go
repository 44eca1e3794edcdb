package roaring

import (
	"math/bits"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

// Threshold returns the members that are in at least k of the bitmaps. A k
// below 1 counts as 1. The result has no run containers.
func Threshold(k int, bitmaps ...*Bitmap) *Bitmap {
	var result *Bitmap
	switch {
	case k > len(bitmaps):
		return New()
	case k <= 1:
		result = Union(bitmaps...)
	case k == len(bitmaps):
		result = Intersection(bitmaps...)
	default:
		return countToThreshold(k, bitmaps)
	}
	result.ExpandRuns()
	return result
}

func countToThreshold(k int, bitmaps []*Bitmap) *Bitmap {
	s := borrowScratch()
	defer s.release()
	t := tally{planes: make([]kernel.Chunk, bits.Len(uint(k-1)))}
	result := New()
	g := sortByKey(bitmaps)
	for i := range g.ends {
		group := g.group(i)
		if len(group) < k {
			continue
		}
		t.reset(k)
		for _, c := range group {
			if c.kind == arrayKind {
				for _, v := range c.data {
					t.count(int(v>>6), 1<<(v&63))
				}
				continue
			}
			for i, word := range s.chunkOf(c) {
				t.count(i, word)
			}
		}
		reached := bitmapContainer(group[0].key, &t.reached, kernel.Count(t.reached[:]))
		result.containers = s.keep(result.containers, reached, byCardinality)
	}
	return result
}

// tally has a binary counter for each value of a chunk. Plane p holds bit p of
// every counter, so one word operation advances 64 counters. The counters start
// k below their overflow: with k = 3 and two planes, one goes 01, 10, 11, and
// on the third count carries out into reached.
type tally struct {
	planes  []kernel.Chunk
	reached kernel.Chunk
}

func (t *tally) reset(k int) {
	clear(t.reached[:])
	for p := range t.planes {
		if -k>>p&1 == 1 {
			copy(chunkAsData(&t.planes[p]), fullBitmap)
		} else {
			clear(t.planes[p][:])
		}
	}
}

// count adds one to the counters of the bits set in the word at index i.
func (t *tally) count(i int, carry uint64) {
	for p := 0; p < len(t.planes) && carry != 0; p++ {
		word := &t.planes[p][i]
		*word, carry = *word^carry, *word&carry
	}
	t.reached[i] |= carry
}
