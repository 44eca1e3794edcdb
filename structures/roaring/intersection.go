package roaring

import (
	"cmp"
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

// Intersection returns the members that are in all of the bitmaps, and nothing
// if there are no bitmaps. The result is that of applying And from left to right.
func Intersection(bitmaps ...*Bitmap) *Bitmap {
	if len(bitmaps) == 0 {
		return New()
	}
	sorted := smallestFirst(bitmaps)
	leading := sorted[0].containers
	if !repaysSpreading(sorted) {
		return &Bitmap{appendIntersected(nil, leading, sorted[1:], bitmaps)}
	}
	return spreadBuild(len(leading), func(dst []container, from, to int) []container {
		return appendIntersected(dst, leading[from:to], sorted[1:], bitmaps)
	})
}

// IntersectionCardinality counts the members of Intersection(bitmaps...).
func IntersectionCardinality(bitmaps ...*Bitmap) uint64 {
	switch len(bitmaps) {
	case 0:
		return 0
	case 1:
		return bitmaps[0].Cardinality()
	}
	sorted := smallestFirst(bitmaps)
	leading := sorted[0].containers
	if !repaysSpreading(sorted) {
		return countIntersected(leading, sorted[1:])
	}
	return spreadSum(len(leading), func(from, to int) uint64 { return countIntersected(leading[from:to], sorted[1:]) })
}

// smallestFirst returns the bitmaps in an order that keeps the running result small.
func smallestFirst(bitmaps []*Bitmap) []*Bitmap {
	// After this many the result has usually shrunk, and sorting more would cost more than it saves.
	const maxSorted = 32
	type sized struct {
		bitmap *Bitmap
		card   uint64
	}
	leading := make([]sized, 0, maxSorted)
	for _, b := range bitmaps[:min(len(bitmaps), maxSorted)] {
		leading = append(leading, sized{b, b.Cardinality()})
	}
	slices.SortFunc(leading, func(x, y sized) int { return cmp.Compare(x.card, y.card) })
	sorted := slices.Clone(bitmaps)
	for i, s := range leading {
		sorted[i] = s.bitmap
	}
	return sorted
}

// repaysSpreading counts on only a few steps, since a chunk is often empty after those.
func repaysSpreading(sorted []*Bitmap) bool {
	return sampledWork(sorted[0].containers)*min(len(sorted), 4) >= minSpreadWork
}

// appendIntersected appends what is left of each container after meeting the others. given has all the operands.
func appendIntersected(dst, leading []container, others, given []*Bitmap) []container {
	f := newFolder()
	defer f.release()
	for i := range leading {
		c, onlyRuns := f.intersect(leading[i], others)
		if c.card > 0 && onlyRuns {
			// Only among runs does the order decide the result's kind.
			at, _ := given[0].find(c.key)
			c, _ = f.intersect(given[0].containers[at], given[1:])
		}
		if c.card > 0 {
			dst = append(dst, c.detached())
		}
	}
	return dst
}

// countIntersected takes at least one other bitmap.
func countIntersected(leading []container, others []*Bitmap) (count uint64) {
	f := newFolder()
	defer f.release()
	last := others[len(others)-1]
	for i := range leading {
		if at, found := last.find(leading[i].key); found {
			if c, _ := f.intersect(leading[i], others[:len(others)-1]); c.card > 0 {
				count += uint64(countCommon(&c, &last.containers[at]))
			}
		}
	}
	return count
}

// intersect folds c with the containers of its key. The result may be empty.
func (f *folder) intersect(c container, others []*Bitmap) (_ container, onlyRuns bool) {
	onlyRuns = c.kind == runKind
	for _, b := range others {
		i, found := b.find(c.key)
		if !found || c.card == 0 {
			return container{}, false
		}
		onlyRuns = onlyRuns && b.containers[i].kind == runKind
		c = f.step(kernel.And, c, &b.containers[i])
	}
	return c, onlyRuns
}
