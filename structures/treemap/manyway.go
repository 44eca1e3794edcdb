package treemap

import (
	"iter"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

// Union returns the members that are in any of the bitmaps. The result is that
// of applying Or from left to right.
func Union(bitmaps ...*Bitmap) *Bitmap {
	return unite(func(group ...*roaring.Bitmap) *roaring.Bitmap {
		union := roaring.Union(group...)
		union.SettleAsBucket(group...)
		return union
	}, bitmaps)
}

// SymmetricDifference returns the members that are in an odd number of the
// bitmaps. The result is that of applying Xor from left to right.
func SymmetricDifference(bitmaps ...*Bitmap) *Bitmap {
	return unite(roaring.SymmetricDifference, bitmaps)
}

// Intersection returns the members that are in all of the bitmaps, and nothing
// if there are no bitmaps. The result is that of applying And from left to right.
func Intersection(bitmaps ...*Bitmap) *Bitmap {
	return fold(nil, roaring.Intersection, groupCommon(bitmaps))
}

// Threshold returns the members that are in at least k of the bitmaps. A k below
// 1 counts as 1. The result has no run containers.
func Threshold(k int, bitmaps ...*Bitmap) *Bitmap {
	var sorted nodes
	for key, group := range groupByKey(bitmaps, k) {
		sorted.add(key, roaring.Threshold(k, group...))
	}
	return sorted.tree()
}

// UnionCardinality counts the members of Union(bitmaps...).
func UnionCardinality(bitmaps ...*Bitmap) uint64 {
	return total(roaring.UnionCardinality, groupByKey(bitmaps, 1))
}

// SymmetricDifferenceCardinality counts the members of SymmetricDifference(bitmaps...).
func SymmetricDifferenceCardinality(bitmaps ...*Bitmap) uint64 {
	return total(roaring.SymmetricDifferenceCardinality, groupByKey(bitmaps, 1))
}

// IntersectionCardinality counts the members of Intersection(bitmaps...).
func IntersectionCardinality(bitmaps ...*Bitmap) uint64 {
	return total(roaring.IntersectionCardinality, groupCommon(bitmaps))
}

// groups yields keys in ascending order, each with its buckets in the order of
// their bitmaps. A group is valid until the next.
type groups = iter.Seq2[uint32, []*roaring.Bitmap]

// unite folds the buckets of every key.
func unite(combine func(...*roaring.Bitmap) *roaring.Bitmap, bitmaps []*Bitmap) *Bitmap {
	largest := 0
	for _, b := range bitmaps {
		largest = max(largest, b.buckets)
	}
	return fold(make(nodes, 0, largest+largest/4), combine, groupByKey(bitmaps, 1))
}

func fold(sorted nodes, combine func(...*roaring.Bitmap) *roaring.Bitmap, all groups) *Bitmap {
	for key, group := range all {
		if len(group) == 1 {
			sorted.add(key, group[0].Clone())
		} else {
			sorted.add(key, combine(group...))
		}
	}
	return sorted.tree()
}

func total(count func(...*roaring.Bitmap) uint64, all groups) (sum uint64) {
	for _, group := range all {
		if len(group) == 1 {
			sum += group[0].Cardinality()
		} else {
			sum += count(group...)
		}
	}
	return sum
}

// groupByKey yields the keys that at least minSize of the bitmaps have.
func groupByKey(bitmaps []*Bitmap, minSize int) groups {
	return func(yield func(uint32, []*roaring.Bitmap) bool) {
		count := 0
		for _, b := range bitmaps {
			count += b.buckets
		}
		// A place is a key, and below it an index into lows.
		lows, places := make([]*roaring.Bitmap, 0, count), make([]uint64, 0, count)
		for _, b := range bitmaps {
			for n := b.first; n != nil; n = n.next {
				places, lows = append(places, n.member(uint32(len(lows)))), append(lows, n.low)
			}
		}
		var group []*roaring.Bitmap
		for key, indexes := range byKey(places) {
			group = group[:0]
			for _, i := range indexes {
				group = append(group, lows[i])
			}
			if len(group) >= minSize && !yield(key, group) {
				return
			}
		}
	}
}

// groupCommon yields the keys that all of the bitmaps have.
func groupCommon(bitmaps []*Bitmap) groups {
	return func(yield func(uint32, []*roaring.Bitmap) bool) {
		if len(bitmaps) == 0 {
			return
		}
		var group []*roaring.Bitmap
		for n := bitmaps[0].first; n != nil; n = n.next {
			group = append(group[:0], n.low)
			for _, b := range bitmaps[1:] {
				other := b.find(n.key)
				if other == nil {
					break
				}
				group = append(group, other.low)
			}
			if len(group) == len(bitmaps) && !yield(n.key, group) {
				return
			}
		}
	}
}
