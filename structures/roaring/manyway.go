package roaring

import "github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"

// Union returns the members that are in any of the bitmaps. The result is that
// of applying Or from left to right, down to the kinds of container.
func Union(bitmaps ...*Bitmap) *Bitmap { return accumulate(kernel.Or, shortened(kernel.Or, bitmaps)) }

// SymmetricDifference returns the members that are in an odd number of the
// bitmaps. The result is that of applying Xor from left to right.
func SymmetricDifference(bitmaps ...*Bitmap) *Bitmap {
	return accumulate(kernel.Xor, shortened(kernel.Xor, bitmaps))
}

// UnionCardinality counts the members of Union(bitmaps...).
func UnionCardinality(bitmaps ...*Bitmap) uint64 { return countAccumulated(kernel.Or, bitmaps) }

// SymmetricDifferenceCardinality counts the members of SymmetricDifference(bitmaps...).
func SymmetricDifferenceCardinality(bitmaps ...*Bitmap) uint64 {
	return countAccumulated(kernel.Xor, bitmaps)
}

func accumulate(op kernel.Op, bitmaps []*Bitmap) *Bitmap {
	var few [maxSoleGroup]*container
	if group := soleGroup(few[:0], bitmaps); group != nil {
		return &Bitmap{grouping{group, []int{len(group)}}.appendFolds(op, nil, 0, 1)}
	}
	g := sortByKey(bitmaps)
	if g.sampledWork() < minSpreadWork {
		return &Bitmap{g.appendFolds(op, nil, 0, len(g.ends))}
	}
	return spreadBuild(len(g.ends), func(dst []container, from, to int) []container { return g.appendFolds(op, dst, from, to) })
}

func countAccumulated(op kernel.Op, bitmaps []*Bitmap) uint64 {
	var few [maxSoleGroup]*container
	if group := soleGroup(few[:0], bitmaps); group != nil {
		return grouping{group, []int{len(group)}}.countFolds(op, 0, 1)
	}
	g := sortByKey(shortened(op, bitmaps))
	if g.sampledWork() < minSpreadWork {
		return g.countFolds(op, 0, len(g.ends))
	}
	return spreadSum(len(g.ends), func(from, to int) uint64 { return g.countFolds(op, from, to) })
}

func (g grouping) appendFolds(op kernel.Op, dst []container, from, to int) []container {
	f := newFolder()
	defer f.release()
	for i := from; i < to; i++ {
		if group := g.group(i); len(group) == 1 {
			dst = append(dst, group[0].shared())
		} else if c := f.fold(op, group); c.card > 0 {
			dst = append(dst, c.detached())
		}
	}
	return dst
}

func (g grouping) countFolds(op kernel.Op, from, to int) (count uint64) {
	f := newFolder()
	defer f.release()
	for i := from; i < to; i++ {
		count += uint64(f.count(op, g.group(i)))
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
