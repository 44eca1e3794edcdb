package roaring

import (
	"iter"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

// Union returns the members that are in any of the bitmaps. The result is that
// of applying Or from left to right, down to the kinds of container.
func Union(bitmaps ...*Bitmap) *Bitmap { return accumulate(kernel.Or, shortened(kernel.Or, bitmaps)) }

// SymmetricDifference returns the members that are in an odd number of the
// bitmaps. The result is that of applying Xor from left to right.
func SymmetricDifference(bitmaps ...*Bitmap) *Bitmap {
	return accumulate(kernel.Xor, shortened(kernel.Xor, bitmaps))
}

// Intersection returns the members that are in all of the bitmaps, and nothing
// if there are no bitmaps. The result is that of applying And from left to right.
func Intersection(bitmaps ...*Bitmap) *Bitmap {
	result := New()
	for c := range intersectChunks(bitmaps) {
		result.containers = append(result.containers, c.detached())
	}
	return result
}

// UnionCardinality counts the members of Union(bitmaps...).
func UnionCardinality(bitmaps ...*Bitmap) uint64 { return countAccumulated(kernel.Or, bitmaps) }

// SymmetricDifferenceCardinality counts the members of SymmetricDifference(bitmaps...).
func SymmetricDifferenceCardinality(bitmaps ...*Bitmap) uint64 {
	return countAccumulated(kernel.Xor, bitmaps)
}

// IntersectionCardinality counts the members of Intersection(bitmaps...).
func IntersectionCardinality(bitmaps ...*Bitmap) (count uint64) {
	for c := range intersectChunks(bitmaps) {
		count += uint64(c.card)
	}
	return count
}

func accumulate(op kernel.Op, bitmaps []*Bitmap) *Bitmap {
	f := newFolder()
	defer f.release()
	result := New()
	for group := range groupByKey(bitmaps) {
		if len(group) == 1 {
			result.containers = append(result.containers, group[0].shared())
		} else if c := f.fold(op, group); c.card > 0 {
			result.containers = append(result.containers, c.detached())
		}
	}
	return result
}

func countAccumulated(op kernel.Op, bitmaps []*Bitmap) (count uint64) {
	f := newFolder()
	defer f.release()
	for group := range groupByKey(shortened(op, bitmaps)) {
		count += uint64(f.count(op, group))
	}
	return count
}

// shortened returns a list with the same left fold that is quick to go through by key.
func shortened(op kernel.Op, bitmaps []*Bitmap) []*Bitmap { return inBatches(op, byRows(op, bitmaps)) }

// minBatch is a number of containers whose descriptions fit in a processor cache.
const minBatch = 8192

// inBatches returns a shorter list with the same left fold, by folding the
// leading bitmaps a batch at a time. Going key by key through very many small
// bitmaps at once would fetch each from memory again for every key.
func inBatches(op kernel.Op, bitmaps []*Bitmap) []*Bitmap {
	var carried []*Bitmap
	start, size, limit := 0, 0, minBatch
	for i, b := range bitmaps {
		// A few large bitmaps are read in order anyway, and gain nothing.
		const minBitmaps = 256
		if size >= limit && i-start >= minBitmaps {
			folded := accumulate(op, append(carried, bitmaps[start:i]...))
			carried = append(carried[:0], folded)
			// Each batch rewrites the running result, so it must outweigh it.
			start, size, limit = i, 0, max(minBatch, folded.MemorySize()/16)
		}
		size += len(b.containers)
	}
	if carried == nil {
		return bitmaps
	}
	return append(carried, bitmaps[start:]...)
}

// intersectChunks yields the containers of the intersection, each valid until
// the next.
func intersectChunks(bitmaps []*Bitmap) iter.Seq[container] {
	return func(yield func(container) bool) {
		if len(bitmaps) == 0 {
			return
		}
		f := newFolder()
		defer f.release()
		for _, c := range bitmaps[0].containers {
			for _, b := range bitmaps[1:] {
				if i, found := b.find(c.key); found {
					c = f.step(kernel.And, c, &b.containers[i])
				} else {
					c.card = 0
				}
				if c.card == 0 {
					break
				}
			}
			if c.card > 0 && !yield(c) {
				return
			}
		}
	}
}
