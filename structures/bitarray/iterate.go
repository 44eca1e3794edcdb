package bitarray

import (
	"iter"
	"math/bits"
)

// Runs yields the longest ranges of equal bits in order, each with whether its bits are set.
// The array must not change during this or any other iteration.
func (a *Array) Runs() iter.Seq2[Range, bool] {
	return func(yield func(Range, bool) bool) {
		w := walk{array: a, yield: yield, isSet: a.Get(Index{})}
		if w.visit(a.root, a.width, Index{}) {
			yield(Range{w.first, a.Last()}, w.isSet)
		}
	}
}

// Ranges yields the longest ranges of set bits, in order.
func (a *Array) Ranges() iter.Seq[Range] {
	return func(yield func(Range) bool) {
		for r, isSet := range a.Runs() {
			if isSet && !yield(r) {
				return
			}
		}
	}
}

// All yields the position of each set bit, in order.
func (a *Array) All() iter.Seq[Index] {
	return func(yield func(Index) bool) {
		for r := range a.Ranges() {
			for i := r.First; i != r.Last; i = i.plus(At(1)) {
				if !yield(i) {
					return
				}
			}
			if !yield(r.Last) {
				return
			}
		}
	}
}

// walk holds the run that an in-order walk has reached. Its methods return false once yield has.
type walk struct {
	array *Array
	yield func(Range, bool) bool
	first Index
	isSet bool
}

func (w *walk) visit(r ref, level int, start Index) bool {
	word := w.array.word(r)
	switch {
	case !r.isStored():
		return (r == full) == w.isSet || w.flip(start)
	case level > leafLevel:
		low, high := halves(word)
		return w.visit(low, level-1, start) && w.visit(high, level-1, start.withBit(level-1))
	}
	changes := (word ^ word<<1) & leafMask(level)
	if w.isSet {
		changes ^= 1
	}
	for ; changes != 0; changes &= changes - 1 {
		if !w.flip(start.or(At(uint64(bits.TrailingZeros64(changes))))) {
			return false
		}
	}
	return true
}

// flip ends the run before next.
func (w *walk) flip(next Index) bool {
	run, wasSet := Range{w.first, next.minus(At(1))}, w.isSet
	w.first, w.isSet = next, !wasSet
	return w.yield(run, wasSet)
}
