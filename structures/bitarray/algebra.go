package bitarray

import "fmt"

// operation combines the bits of two words.
type operation func(x, y uint64) uint64

func or(x, y uint64) uint64     { return x | y }
func and(x, y uint64) uint64    { return x & y }
func xor(x, y uint64) uint64    { return x ^ y }
func andNot(x, y uint64) uint64 { return x &^ y }

// Or sets the bits that are set in b. Like And, Xor and AndNot, it fails if the widths differ, and visits each node
// of either array at most once.
func (a *Array) Or(b *Array) error { return a.combine(or, b) }

// And clears the bits that are clear in b.
func (a *Array) And(b *Array) error { return a.combine(and, b) }

// Xor inverts the bits that are set in b.
func (a *Array) Xor(b *Array) error { return a.combine(xor, b) }

// AndNot clears the bits that are set in b.
func (a *Array) AndNot(b *Array) error { return a.combine(andNot, b) }

// Not inverts every bit.
func (a *Array) Not() { a.root = a.merge(xor, a.root, a, full, a.width) }

// Equal reports whether the arrays have the same width and the same bits.
func (a *Array) Equal(b *Array) bool {
	return a.width == b.width && !a.yieldsBit(xor, a.root, b, b.root, a.width)
}

// Contains reports whether the arrays have the same width, and every bit set in b is set in a.
func (a *Array) Contains(b *Array) bool {
	return a.width == b.width && !b.yieldsBit(andNot, b.root, a, a.root, a.width)
}

// Intersects reports whether the arrays have the same width, and some bit is set in both.
func (a *Array) Intersects(b *Array) bool {
	return a.width == b.width && a.yieldsBit(and, a.root, b, b.root, a.width)
}

// CheckSameWidth fails unless the arrays can be combined.
func CheckSameWidth(a, b *Array) error {
	if a.width != b.width {
		return fmt.Errorf("%w: one array has width %d, and the other %d", ErrWidth, a.width, b.width)
	}
	return nil
}

func (a *Array) combine(op operation, b *Array) error {
	if err := CheckSameWidth(a, b); err != nil {
		return err
	}
	a.root = a.merge(op, a.root, b, b.root, a.width)
	return nil
}

// settle returns the result of op on subtrees r and s, if that is empty or full whatever their stored nodes hold.
func settle(op operation, r, s ref) (result ref, settled bool) {
	x, y := uint64(r), uint64(s)
	switch {
	case !r.isStored() && !s.isStored():
		return ref(op(x, y)), true
	case !r.isStored():
		return ref(op(x, 0)), ref(op(x, 0)) == ref(op(x, allOnes))
	case !s.isStored():
		return ref(op(0, y)), ref(op(0, y)) == ref(op(allOnes, y))
	}
	return empty, false
}

// merge replaces subtree r with the result of op on it and subtree s of b.
func (a *Array) merge(op operation, r ref, b *Array, s ref, level int) ref {
	if result, settled := settle(op, r, s); settled {
		a.discard(r, level)
		return result
	}
	x, y := a.word(r), b.word(s)
	if !s.isStored() && op(0, y) == 0 { // op leaves r as it is
		return r
	}
	if level <= leafLevel {
		return a.storeLeaf(r, level, op(x, y))
	}
	low, high := halves(x)
	otherLow, otherHigh := halves(y)
	return a.storeInner(r, level, a.merge(op, low, b, otherLow, level-1), a.merge(op, high, b, otherHigh, level-1))
}

// yieldsBit reports whether op on subtree r, and subtree s of b, would set any bit.
func (a *Array) yieldsBit(op operation, r ref, b *Array, s ref, level int) bool {
	if result, settled := settle(op, r, s); settled {
		return result == full
	}
	if !r.isStored() || !s.isStored() { // The result is the stored one or its inverse, and that has bits of both kinds.
		return true
	}
	if level <= leafLevel {
		return op(a.word(r), b.word(s)) != 0
	}
	low, high := halves(a.word(r))
	otherLow, otherHigh := halves(b.word(s))
	return a.yieldsBit(op, low, b, otherLow, level-1) || a.yieldsBit(op, high, b, otherHigh, level-1)
}
