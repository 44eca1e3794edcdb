// Package kernel holds the inner loops of Roaring containers: loops over
// bitmap words and over ascending lists of 16-bit values.
//
// A loop with a vector form has a Go twin, named with the suffix Go, that gives
// the same answer on any processor. No input needs to be aligned.
package kernel

import "math/bits"

// Op is a binary set operation.
type Op uint8

// The set operations.
const (
	And Op = iota
	Or
	Xor
	AndNot
)

// Apply performs the operation on two words.
func (op Op) Apply(a, b uint64) uint64 {
	switch op {
	case And:
		return a & b
	case Or:
		return a | b
	case Xor:
		return a ^ b
	default:
		return a &^ b
	}
}

// Combine writes (a op b) to dst, which may be a or b, and counts its set bits.
func Combine(op Op, dst, a, b []uint64) int { return combine(op, dst, a, b) }

// Count counts set bits.
func Count(words []uint64) int { return countBits(words) }

// AndCount counts the bits set in both a and b.
func AndCount(a, b []uint64) int { return andCount(a, b) }

// CountRuns counts stretches of consecutive set bits.
func CountRuns(words []uint64) int { return countRuns(words) }

// Prefetch asks for data to be brought into the processor's cache.
func Prefetch(data []uint16) { prefetch(data) }

func combineGo(op Op, dst, a, b []uint64) (count int) {
	a, b = a[:len(dst)], b[:len(dst)]
	for i := range dst {
		dst[i] = op.Apply(a[i], b[i])
		count += bits.OnesCount64(dst[i])
	}
	return count
}

func countGo(words []uint64) (count int) {
	for _, word := range words {
		count += bits.OnesCount64(word)
	}
	return count
}

func andCountGo(a, b []uint64) (count int) {
	b = b[:len(a)]
	for i, word := range a {
		count += bits.OnesCount64(word & b[i])
	}
	return count
}

// countRunsGo counts the set bits that follow a clear bit. before is the word
// that precedes words.
func countRunsGo(before uint64, words []uint64) (count int) {
	for _, word := range words {
		count += bits.OnesCount64(word &^ (word<<1 | before>>63))
		before = word
	}
	return count
}
