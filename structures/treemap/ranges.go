package treemap

import (
	"iter"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

// bucketSize is the number of integers under one key.
const bucketSize = 1 << 32

// span is a range of members with both ends included.
type span struct{ first, last uint64 }

// within returns the low halves [lo, hi) of the span under key, which it must reach.
func (sp span) within(key uint32) (lo, hi uint64) {
	base := uint64(key) << 32
	return max(sp.first, base) - base, min(sp.last-base, bucketSize-1) + 1
}

// reach yields the nodes whose keys the span reaches. The loop may delete the current one.
func (sp span) reach(b *Bitmap) iter.Seq[*node] {
	return func(yield func(*node) bool) {
		if sp.first > sp.last {
			return
		}
		for n := b.seek(uint32(sp.first >> 32)); n != nil && uint64(n.key) <= sp.last>>32; {
			current := n
			if n = n.next; !yield(current) {
				return
			}
		}
	}
}

// AddRange adds every integer from first to last. That takes memory for each
// 65,536 of them, so callers bound the ranges that they are given.
func (b *Bitmap) AddRange(first, last uint64) { b.cover(span{first, last}, (*roaring.Bitmap).AddRange) }

// FlipRange removes the members from first to last and adds the other integers
// there. It takes memory as AddRange does.
func (b *Bitmap) FlipRange(first, last uint64) {
	b.cover(span{first, last}, (*roaring.Bitmap).FlipRange)
}

// cover edits every bucket that the span reaches, present or not.
func (b *Bitmap) cover(sp span, edit func(low *roaring.Bitmap, lo, hi uint64)) {
	for key := sp.first >> 32; sp.first <= sp.last && key <= sp.last>>32; key++ {
		n := b.open(uint32(key))
		lo, hi := sp.within(n.key)
		edit(n.writable(), lo, hi)
		b.prune(n)
	}
}

// RemoveRange removes the members from first to last.
func (b *Bitmap) RemoveRange(first, last uint64) {
	sp := span{first, last}
	for n := range sp.reach(b) {
		if lo, hi := sp.within(n.key); hi-lo == bucketSize {
			b.delete(n)
		} else {
			n.writable().RemoveRange(lo, hi)
			b.prune(n)
		}
	}
}

// RangeCardinality counts the members from first to last.
func (b *Bitmap) RangeCardinality(first, last uint64) (count uint64) {
	sp := span{first, last}
	for n := range sp.reach(b) {
		count += n.low.RangeCardinality(sp.within(n.key))
	}
	return count
}

// ContainsRange reports whether every integer from first to last is a member.
func (b *Bitmap) ContainsRange(first, last uint64) bool {
	return first > last || b.RangeCardinality(first, last) > last-first
}

// Range returns the members from first to last. The result has no run containers.
func (b *Bitmap) Range(first, last uint64) *Bitmap {
	sp := span{first, last}
	var sorted nodes
	for n := range sp.reach(b) {
		sorted.add(n.key, n.low.Range(sp.within(n.key)))
	}
	return sorted.tree()
}

// Shift returns the members with distance added to each, without those that
// leave [0, 2^64). The result has no run containers.
func (b *Bitmap) Shift(distance int64) *Bitmap {
	var sorted nodes
	emit := func(key int64, low *roaring.Bitmap) {
		switch last := len(sorted) - 1; {
		case key < 0 || key >= bucketSize:
		case last >= 0 && sorted[last].key == uint32(key):
			sorted[last].low = roaring.Or(sorted[last].low, low)
			sorted[last].low.ExpandRuns() // Two parts may have made a chunk full.
		default:
			sorted.add(uint32(key), low)
		}
	}
	// A bucket moves by whole keys and an offset, by which it spills into the next key.
	keys, offset := distance>>32, distance&(bucketSize-1)
	for n := b.first; n != nil; n = n.next {
		emit(int64(n.key)+keys, n.low.Shift(offset))
		emit(int64(n.key)+keys+1, n.low.Shift(offset-bucketSize))
	}
	return sorted.tree()
}
