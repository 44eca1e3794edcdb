package treemap

import (
	"iter"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

// And returns the members that are in both a and b.
func And(a, b *Bitmap) *Bitmap {
	var sorted nodes
	for x, y := range commonBuckets(a, b) {
		sorted.add(x.key, roaring.And(x.low, y.low))
	}
	return sorted.tree()
}

// Or returns the members that are in a or b.
func Or(a, b *Bitmap) *Bitmap {
	return merge(func(x, y *roaring.Bitmap) *roaring.Bitmap {
		union := roaring.Or(x, y)
		union.SettleAsBucket(x, y)
		return union
	}, a, b, true)
}

// Xor returns the members that are in exactly one of a and b.
func Xor(a, b *Bitmap) *Bitmap { return merge(roaring.Xor, a, b, true) }

// AndNot returns the members of a that are not in b.
func AndNot(a, b *Bitmap) *Bitmap { return merge(roaring.AndNot, a, b, false) }

// merge walks both trees in key order. It combines the buckets that both have,
// and keeps the other buckets of a, and with keepsRight those of b.
func merge(combine func(x, y *roaring.Bitmap) *roaring.Bitmap, a, b *Bitmap, keepsRight bool) *Bitmap {
	room := a.buckets
	if keepsRight {
		room += b.buckets - countCommonKeys(a, b)
	}
	sorted := make(nodes, 0, room)
	x, y := a.first, b.first
	for x != nil && y != nil {
		switch {
		case x.key < y.key:
			sorted.share(x)
			x = x.next
		case x.key == y.key:
			sorted.add(x.key, combine(x.low, y.low))
			x, y = x.next, y.next
		case keepsRight:
			sorted.share(y)
			y = y.next
		default:
			y = b.skip(y, x.key)
		}
	}
	if sorted.shareFrom(x); keepsRight {
		sorted.shareFrom(y)
	}
	return sorted.tree()
}

// skip returns the first node after n whose key is at least key. After a few
// steps it goes by the root, so a small set meets a large one in logarithmic time.
func (b *Bitmap) skip(n *node, key uint32) *node {
	const maxSteps = 16
	for range maxSteps {
		if n = n.next; n == nil || n.key >= key {
			return n
		}
	}
	return b.seek(key)
}

// commonBuckets yields the pairs of nodes that have the same key.
func commonBuckets(a, b *Bitmap) iter.Seq2[*node, *node] {
	return func(yield func(x, y *node) bool) {
		for x, y := a.first, b.first; x != nil && y != nil; {
			switch {
			case x.key < y.key:
				x = a.skip(x, y.key)
			case x.key > y.key:
				y = b.skip(y, x.key)
			case !yield(x, y):
				return
			default:
				x, y = x.next, y.next
			}
		}
	}
}

func countCommonKeys(a, b *Bitmap) (count int) {
	for range commonBuckets(a, b) {
		count++
	}
	return count
}

// AndCardinality counts the members of And(a, b) without allocating.
func AndCardinality(a, b *Bitmap) (count uint64) {
	for x, y := range commonBuckets(a, b) {
		count += roaring.AndCardinality(x.low, y.low)
	}
	return count
}

// OrCardinality counts the members of Or(a, b) without allocating.
func OrCardinality(a, b *Bitmap) uint64 { return AndNotCardinality(a, b) + b.Cardinality() }

// XorCardinality counts the members of Xor(a, b) without allocating.
func XorCardinality(a, b *Bitmap) uint64 {
	return a.Cardinality() + b.Cardinality() - 2*AndCardinality(a, b)
}

// AndNotCardinality counts the members of AndNot(a, b) without allocating.
func AndNotCardinality(a, b *Bitmap) uint64 { return a.Cardinality() - AndCardinality(a, b) }

// Intersects reports whether b and other share a member.
func (b *Bitmap) Intersects(other *Bitmap) bool {
	for x, y := range commonBuckets(b, other) {
		if x.low.Intersects(y.low) {
			return true
		}
	}
	return false
}

// IsSubsetOf reports whether other has every member of b.
func (b *Bitmap) IsSubsetOf(other *Bitmap) bool {
	return b.matchesAll(other, (*roaring.Bitmap).IsSubsetOf)
}

// Equal reports whether b and other have the same members, however stored.
func (b *Bitmap) Equal(other *Bitmap) bool {
	return b.buckets == other.buckets && b.matchesAll(other, (*roaring.Bitmap).Equal)
}

// matchesAll reports whether other has a bucket for each of b's, and one that matches.
func (b *Bitmap) matchesAll(other *Bitmap, matches func(x, y *roaring.Bitmap) bool) bool {
	expected := b.first
	for x, y := range commonBuckets(b, other) {
		if x != expected || !matches(x.low, y.low) {
			return false
		}
		expected = x.next
	}
	return expected == nil
}
