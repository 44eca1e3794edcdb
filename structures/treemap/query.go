package treemap

import (
	"iter"
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

// Contains reports whether x is a member.
func (b *Bitmap) Contains(x uint64) bool {
	key, low := split(x)
	n := b.find(key)
	return n != nil && n.low.Contains(low)
}

// Cardinality returns the number of members.
func (b *Bitmap) Cardinality() (count uint64) {
	for n := b.first; n != nil; n = n.next {
		count += n.low.Cardinality()
	}
	return count
}

// IsEmpty reports whether b has no members.
func (b *Bitmap) IsEmpty() bool { return b.root == nil }

// Min returns the smallest member, or false if there is none.
func (b *Bitmap) Min() (uint64, bool) { return b.Select(0) }

// Max returns the largest member, or false if there is none.
func (b *Bitmap) Max() (uint64, bool) {
	n := b.root
	if n == nil {
		return 0, false
	}
	for n.child[right] != nil {
		n = n.child[right]
	}
	low, _ := n.low.Max()
	return n.member(low), true
}

// Rank counts the members that are at most x.
func (b *Bitmap) Rank(x uint64) uint64 { return b.RangeCardinality(0, x) }

// Select returns the member that has i smaller members, or false if there is none.
func (b *Bitmap) Select(i uint64) (uint64, bool) {
	for n := b.first; n != nil; n = n.next {
		if low, found := n.low.Select(i); found {
			return n.member(low), true
		}
		i -= n.low.Cardinality()
	}
	return 0, false
}

// All yields the members in ascending order. b must not change meanwhile.
func (b *Bitmap) All() iter.Seq[uint64] { return b.From(0) }

// From yields the members that are at least x, in ascending order. b must not
// change meanwhile.
func (b *Bitmap) From(x uint64) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		key, start := split(x)
		for n := b.seek(key); n != nil; n = n.next {
			if n.key != key {
				start = 0
			}
			for low := range n.low.From(start) {
				if !yield(n.member(low)) {
					return
				}
			}
		}
	}
}

// Buckets yields each key in ascending order, with the low halves of its members.
// Nothing may modify those, and b must not change while they are in use.
func (b *Bitmap) Buckets() iter.Seq2[uint32, *roaring.Bitmap] {
	return func(yield func(uint32, *roaring.Bitmap) bool) {
		for n := b.first; n != nil; n = n.next {
			if !yield(n.key, n.low) {
				return
			}
		}
	}
}

// AppendMembers appends the members to dst in ascending order.
func (b *Bitmap) AppendMembers(dst []uint64) []uint64 {
	dst = slices.Grow(dst, int(b.Cardinality()))
	var lows []uint32
	for n := b.first; n != nil; n = n.next {
		lows = n.low.AppendMembers(lows[:0])
		for _, low := range lows {
			dst = append(dst, n.member(low))
		}
	}
	return dst
}
