package bitarray

import (
	"math/big"
	"math/bits"
)

// Get reports whether a bit is set. None is past the end.
func (a *Array) Get(i Index) bool { return !a.Last().less(i) && !a.isClear(i, 0) }

// isClear reports whether the 2^order bits at start, which is a multiple of that number, are all clear.
func (a *Array) isClear(start Index, order int) bool {
	r := a.root
	for level := a.width; level > max(order, leafLevel) && r.isStored(); level-- {
		low, high := halves(a.word(r))
		if r = low; start.bit(level - 1) {
			r = high
		}
	}
	return a.word(r)>>(start.Lo%leafBits)&leafMask(min(order, leafLevel)) == 0
}

// Cardinality returns the number of set bits, which can be 2^128.
func (a *Array) Cardinality() *big.Int {
	if a.root == full {
		return new(big.Int).Lsh(big.NewInt(1), uint(a.width))
	}
	return a.count(a.root, a.width).Big()
}

func (a *Array) count(r ref, level int) Index {
	switch {
	case r == empty:
		return Index{}
	case r == full:
		return Index{}.withBit(level)
	case level <= leafLevel:
		return At(uint64(bits.OnesCount64(a.word(r))))
	}
	low, high := halves(a.word(r))
	return a.count(low, level-1).plus(a.count(high, level-1))
}

// FirstSet returns the lowest set bit at or after start, and false if there is none.
func (a *Array) FirstSet(start Index) (Index, bool) { return a.first(start, empty) }

// FirstClear returns the lowest clear bit at or after start, and false if there is none.
func (a *Array) FirstClear(start Index) (Index, bool) { return a.first(start, full) }

func (a *Array) first(start Index, skip ref) (Index, bool) {
	if a.Last().less(start) {
		return Index{}, false
	}
	return a.seek(a.root, a.width, start, skip)
}

// seek finds the first bit that differs from those of skip, in the subtree that holds start.
func (a *Array) seek(r ref, level int, start Index, skip ref) (Index, bool) {
	switch {
	case !r.isStored():
		return start, r != skip
	case level <= leafLevel:
		wanted := (a.word(r) ^ a.word(skip)) & leafMask(level) >> (start.Lo % leafBits)
		return start.plus(At(uint64(bits.TrailingZeros64(wanted)))), wanted != 0
	}
	low, high := halves(a.word(r))
	if !start.bit(level - 1) {
		if i, found := a.seek(low, level-1, start, skip); found {
			return i, true
		}
		start = start.and(ones(level).not()).withBit(level - 1)
	}
	return a.seek(high, level-1, start, skip)
}

// FirstClearBlock returns the lowest multiple of 2^order at which that many bits are clear, and false if there is
// none. It follows one path of the tree, however fragmented the array is.
func (a *Array) FirstClearBlock(order int) (Index, bool) {
	r, level, start := a.root, a.width, Index{}
	if order < 0 || int(a.roomOf(r, level)) <= order {
		return start, false
	}
	for r != empty && level > leafLevel {
		low, high := halves(a.word(r))
		if r, level = low, level-1; int(a.roomOf(low, level)) <= order {
			r, start = high, start.withBit(level)
		}
	}
	if r == empty {
		return start, true
	}
	starts := ^a.word(r)
	for n := range order {
		starts = pairUp(starts, n)
	}
	return start.or(At(uint64(bits.TrailingZeros64(starts)))), true
}
