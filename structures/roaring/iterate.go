package roaring

import (
	"iter"
	"math/bits"
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

// All yields the members in ascending order. b must not change meanwhile.
func (b *Bitmap) All() iter.Seq[uint32] { return b.From(0) }

// From yields the members that are at least x, in ascending order. b must not
// change meanwhile.
func (b *Bitmap) From(x uint32) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		key, low := split(x)
		for i := seek(b.containers, int(key)); i < len(b.containers); i++ {
			c := &b.containers[i]
			if c.key != key {
				low = 0
			}
			if !c.yieldFrom(low, yield) {
				return
			}
		}
	}
}

// yieldFrom reports whether yield wants more.
func (c *container) yieldFrom(low uint16, yield func(uint32) bool) bool {
	switch c.kind {
	case arrayKind:
		for _, v := range c.data[kernel.Search(c.data, low):] {
			if !yield(c.member(v)) {
				return false
			}
		}
	case bitmapKind:
		chunk, mask := c.chunk(), ^uint64(0)<<(low&63)
		for i := int(low >> 6); i < len(chunk); i, mask = i+1, ^uint64(0) {
			for word := chunk[i] & mask; word != 0; word &= word - 1 {
				if !yield(c.member(uint16(i<<6 + bits.TrailingZeros64(word)))) {
					return false
				}
			}
		}
	default:
		for _, r := range c.runs() {
			for v := int(max(r.first, low)); v < r.end(); v++ {
				if !yield(c.member(uint16(v))) {
					return false
				}
			}
		}
	}
	return true
}

// AppendMembers appends the members to dst in ascending order.
func (b *Bitmap) AppendMembers(dst []uint32) []uint32 {
	dst = slices.Grow(dst, int(b.Cardinality()))
	for i := range b.containers {
		dst = b.containers[i].appendMembers(dst)
	}
	return dst
}

func (c *container) appendMembers(dst []uint32) []uint32 {
	base := c.member(0)
	switch c.kind {
	case arrayKind:
		for _, v := range c.data {
			dst = append(dst, base|uint32(v))
		}
	case bitmapKind:
		for i, word := range c.chunk() {
			for ; word != 0; word &= word - 1 {
				dst = append(dst, base|uint32(i<<6+bits.TrailingZeros64(word)))
			}
		}
	default:
		for _, r := range c.runs() {
			for v := int(r.first); v < r.end(); v++ {
				dst = append(dst, base|uint32(v))
			}
		}
	}
	return dst
}
