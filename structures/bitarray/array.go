// Package bitarray implements sparse arrays of up to 2^128 bits, and the
// management of IP addresses on top of them.
//
// An array is a binary tree over 64-bit leaves, in which full and empty subtrees
// are not stored. Its size follows the number of places where the bits change,
// and not the number that are set.
package bitarray

import (
	"errors"
	"fmt"
	"slices"
)

// MaxWidth is the width of the largest array, which has 2^128 bits.
const MaxWidth = 128

// The kinds of error. Test for them with errors.Is.
var (
	ErrWidth    = errors.New("invalid width")
	ErrRange    = errors.New("position out of range")
	ErrSyntax   = errors.New("invalid syntax")
	ErrCorrupt  = errors.New("invalid data")
	ErrTooLarge = errors.New("array too fragmented")
	ErrPrefix   = errors.New("invalid prefix")
	ErrTaken    = errors.New("address already taken")
)

// Array is an array of 2^width bits. Make one with New, Parse, FromRLE or Pool.
// Any number of goroutines may read it, as long as none changes it.
//
// A subtree of level n covers 2^n positions. With bits 0 to 127 and 130 set, an array of width 8 is:
//
//	level 8        node
//	              /    \
//	level 7    full    node
//	                  /    \
//	level 6       0b100    empty
//
// Every node is one word of an arena without pointers. A leaf's word is its bits, and an inner node's is the refs
// of its two halves. The ref of an empty subtree is all zeros, and that of a full one all ones. So at any level the
// word of an empty subtree is all zeros, that of a full one is all ones, and neither is ever stored.
type Array struct {
	width int
	root  ref
	// words[r-1] is the word of node r. That of a free node is the ref of the next free one.
	words []uint64
	// room[r-1] is one more than the level of the largest clear aligned block below node r.
	room  []uint8
	free  ref
	nodes int
}

// New returns an array of 2^width clear bits. The width is from 1 to MaxWidth.
func New(width int) (*Array, error) {
	if width < 1 || width > MaxWidth {
		return nil, fmt.Errorf("%w: %d is not between 1 and %d", ErrWidth, width, MaxWidth)
	}
	return &Array{width: width}, nil
}

// Width returns the number of bits in a position.
func (a *Array) Width() int { return a.width }

// Last returns the highest position.
func (a *Array) Last() Index { return ones(a.width) }

// Nodes returns the number of stored nodes, leaves included.
func (a *Array) Nodes() int { return a.nodes }

// MemorySize returns the bytes that the nodes take up.
func (a *Array) MemorySize() int { return 8*cap(a.words) + cap(a.room) }

// Clone returns an independent copy.
func (a *Array) Clone() *Array {
	c := *a
	c.words, c.room = slices.Clone(a.words), slices.Clone(a.room)
	return &c
}

// Set sets one bit.
func (a *Array) Set(i Index) error { return a.assign(Range{i, i}, full) }

// Clear clears one bit.
func (a *Array) Clear(i Index) error { return a.assign(Range{i, i}, empty) }

// SetRange sets the bits of r, if it has any. It visits two paths of the tree, and the nodes that it frees.
func (a *Array) SetRange(r Range) error { return a.assign(r, full) }

// ClearRange clears the bits of r, at the cost of SetRange.
func (a *Array) ClearRange(r Range) error { return a.assign(r, empty) }

func (a *Array) assign(r Range, to ref) error {
	if a.Last().less(r.First.or(r.Last)) {
		return fmt.Errorf("%w: an array of width %d ends at %v", ErrRange, a.width, a.Last())
	}
	if !r.Last.less(r.First) {
		edit := assignment{a, r, to, r.First.trailingZeros(), r.Last.not().trailingZeros()}
		a.root = edit.apply(a.root, a.width, true, true)
	}
	return nil
}

// assignment makes a range empty or full.
type assignment struct {
	array *Array
	Range
	to ref
	// The range starts, and ends, on the edge of a subtree at these levels and below.
	startLevel, endLevel int
}

// apply edits a subtree that meets the range, and returns its new ref. The flags say which ends of the range it holds.
func (e *assignment) apply(r ref, level int, hasFirst, hasLast bool) ref {
	a := e.array
	hasFirst, hasLast = hasFirst && level > e.startLevel, hasLast && level > e.endLevel
	if r == e.to || !hasFirst && !hasLast {
		a.discard(r, level)
		return e.to
	}
	word := a.word(r)
	if level <= leafLevel {
		mask := allOnes
		if hasFirst {
			mask <<= e.First.Lo % leafBits
		}
		if hasLast {
			mask &= allOnes >> (^e.Last.Lo % leafBits)
		}
		return a.storeLeaf(r, level, word&^mask|a.word(e.to)&mask)
	}
	low, high := halves(word)
	startsHigh, endsLow := hasFirst && e.First.bit(level-1), hasLast && !e.Last.bit(level-1)
	if !startsHigh {
		low = e.apply(low, level-1, hasFirst, endsLow)
	}
	if !endsLow {
		high = e.apply(high, level-1, startsHigh, hasLast)
	}
	return a.storeInner(r, level, low, high)
}
