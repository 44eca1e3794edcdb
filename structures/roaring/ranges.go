package roaring

import (
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

const universe = 1 << 32

// wholeChunk is the data of every full run container that a range creates.
var wholeChunk = []run{{0, maxLow}}

// span is a range of members with both ends included.
type span struct {
	first, last uint32
}

// spanOf cuts [lo, hi) down to 32 bits, and reports whether anything is left.
func spanOf(lo, hi uint64) (span, bool) {
	hi = min(hi, universe)
	return span{uint32(lo), uint32(hi - 1)}, lo < hi
}

// within returns the part of the span under key, which it must reach.
func (sp span) within(key uint16) (first, last uint16) {
	base := uint32(key) << 16
	return uint16(max(sp.first, base)), uint16(min(sp.last, base|maxLow))
}

// container returns the part of the span under key as a run container.
func (sp span) container(key uint16) container {
	first, last := sp.within(key)
	if last-first == maxLow {
		return runContainer(key, wholeChunk)
	}
	return runContainer(key, []run{{first, last - first}})
}

// reach returns the bounds of the containers of b whose keys the span reaches.
func (sp span) reach(b *Bitmap) (from, to int) {
	return seek(b.containers, int(sp.first>>16)), seek(b.containers, int(sp.last>>16)+1)
}

// AddRange adds every integer in [lo, hi).
func (b *Bitmap) AddRange(lo, hi uint64) { b.applyRange(kernel.Or, lo, hi) }

// RemoveRange removes the members in [lo, hi).
func (b *Bitmap) RemoveRange(lo, hi uint64) { b.applyRange(kernel.AndNot, lo, hi) }

// FlipRange removes the members in [lo, hi) and adds the other integers there.
func (b *Bitmap) FlipRange(lo, hi uint64) { b.applyRange(kernel.Xor, lo, hi) }

func (b *Bitmap) applyRange(op kernel.Op, lo, hi uint64) {
	sp, ok := spanOf(lo, hi)
	if !ok {
		return
	}
	s := borrowScratch()
	defer s.release()
	from, to := sp.reach(b)
	present := b.containers[from:to]
	var rewritten []container
	for key := sp.first >> 16; key <= sp.last>>16; key++ {
		switch part := sp.container(uint16(key)); {
		case len(present) > 0 && present[0].key == part.key:
			c := &present[0]
			rewritten, present = s.keep(rewritten, s.combine(op, c, &part), rangeRule(op, c.kind)), present[1:]
		case op == kernel.AndNot:
		case part.isFull():
			rewritten = append(rewritten, part)
		default:
			rewritten = s.keep(rewritten, part, runUnlessSingle)
		}
	}
	b.containers = slices.Replace(b.containers, from, to, rewritten...)
}

// RangeCardinality counts the members in [lo, hi).
func (b *Bitmap) RangeCardinality(lo, hi uint64) (count uint64) {
	sp, ok := spanOf(lo, hi)
	if !ok {
		return 0
	}
	for i, to := sp.reach(b); i < to; i++ {
		c := &b.containers[i]
		count += uint64(c.countRange(sp.within(c.key)))
	}
	return count
}

// ContainsRange reports whether every integer in [lo, hi) is a member.
func (b *Bitmap) ContainsRange(lo, hi uint64) bool {
	return lo >= hi || b.RangeCardinality(lo, hi) == hi-lo
}

// Range returns the members in [lo, hi). The result has no run containers.
func (b *Bitmap) Range(lo, hi uint64) *Bitmap {
	sp, ok := spanOf(lo, hi)
	if !ok {
		return New()
	}
	s := borrowScratch()
	defer s.release()
	from, to := sp.reach(b)
	result := make([]container, 0, to-from)
	for i := from; i < to; i++ {
		c := &b.containers[i]
		if part := sp.container(c.key); part.isFull() {
			result = append(result, s.plain(c))
		} else {
			result = s.keep(result, s.combine(kernel.And, c, &part), byCardinality)
		}
	}
	return &Bitmap{result}
}
