package bitarray

import "math/bits"

// ref names a subtree: empty, full, or a stored node.
type ref uint32

const (
	empty ref = 0
	full  ref = 1<<32 - 1

	leafLevel = 6
	leafBits  = 1 << leafLevel
	allOnes   = ^uint64(0)

	minArena = 64 // nodes
)

func (r ref) isStored() bool { return r != empty && r != full }

func halves(word uint64) (low, high ref) { return ref(word), ref(word >> 32) }

// leafMask returns the bits that a leaf uses: all of them, unless the whole array is smaller than a word.
func leafMask(level int) uint64 { return ones(1 << level).Lo }

func (a *Array) word(r ref) uint64 {
	if r.isStored() {
		return a.words[r-1]
	}
	return uint64(int32(r))
}

// roomOf returns one more than the level of the largest clear aligned block in a subtree, and 0 if it is full.
func (a *Array) roomOf(r ref, level int) uint8 {
	switch r {
	case empty:
		return uint8(level + 1)
	case full:
		return 0
	}
	return a.room[r-1]
}

// blockStarts[n] marks the multiples of 2^(n+1).
var blockStarts = [leafLevel]uint64{
	0x5555555555555555, 0x1111111111111111, 0x0101010101010101, 0x0001000100010001, 0x0000000100000001, 1,
}

// pairUp takes the starts of aligned blocks of one level, and gives those of the next level that they make up.
func pairUp(starts uint64, level int) uint64 {
	return starts & (starts >> (1 << level)) & blockStarts[level]
}

// storeLeaf gives leaf r new bits, and returns its new ref.
func (a *Array) storeLeaf(r ref, level int, word uint64) ref {
	mask := leafMask(level)
	switch word &= mask; word {
	case 0:
		return a.collapse(r, empty)
	case mask:
		return a.collapse(r, full)
	}
	room := 0
	for starts := ^word & mask; starts != 0; room++ {
		starts = pairUp(starts, room)
	}
	return a.store(r, word, uint8(room))
}

// storeInner gives node r new halves, and returns its new ref.
func (a *Array) storeInner(r ref, level int, low, high ref) ref {
	if low == high { // Only subtrees that are not stored share a ref.
		return a.collapse(r, low)
	}
	return a.store(r, uint64(high)<<32|uint64(low), max(a.roomOf(low, level-1), a.roomOf(high, level-1)))
}

func (a *Array) store(r ref, word uint64, room uint8) ref {
	if !r.isStored() {
		r = a.allocate()
	}
	a.words[r-1], a.room[r-1] = word, room
	return r
}

func (a *Array) allocate() ref {
	a.nodes++
	if r := a.free; r != empty {
		a.free = ref(a.words[r-1])
		return r
	}
	if ref(len(a.words)+1) == full {
		panic("bitarray: more than 2^32 - 2 nodes")
	}
	if len(a.words) == cap(a.words) { // append grows large slices too slowly, and decoding would mostly copy.
		size := max(1<<bits.Len(uint(len(a.words))), minArena)
		a.words, a.room = append(make([]uint64, 0, size), a.words...), append(make([]uint8, 0, size), a.room...)
	}
	a.words, a.room = append(a.words, 0), append(a.room, 0)
	return ref(len(a.words))
}

// collapse frees node r alone, and returns to.
func (a *Array) collapse(r, to ref) ref {
	if r.isStored() {
		a.words[r-1], a.free = uint64(a.free), r
		a.nodes--
	}
	return to
}

// discard frees a whole subtree.
func (a *Array) discard(r ref, level int) {
	if r.isStored() && level > leafLevel {
		low, high := halves(a.word(r))
		a.discard(low, level-1)
		a.discard(high, level-1)
	}
	a.collapse(r, empty)
}
