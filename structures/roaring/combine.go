package roaring

import "github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"

// combine computes (a op b) in scratch space, in whichever kind is cheapest to
// produce. The result may be empty. Neither operand may be in s.
func (s *scratch) combine(op kernel.Op, a, b *container) container {
	key := a.key
	// Symmetric pairs share a body: the array, if there is one, goes left.
	if op != kernel.AndNot && b.kind == arrayKind {
		a, b = b, a
	}
	onlyFilters := op == kernel.And || op == kernel.AndNot
	switch {
	case a.kind == arrayKind && b.kind == arrayKind:
		return arrayContainer(key, s.values[:kernel.Merge(op, s.values[:], a.data, b.data)])
	case a.kind == arrayKind && b.kind == bitmapKind && onlyFilters:
		return arrayContainer(key, s.values[:b.chunk().Filter(op, s.values[:], a.data)])
	case a.kind == arrayKind && onlyFilters:
		return arrayContainer(key, filterByRuns(op, s.values[:0], a.data, b.runs()))
	case a.kind == arrayKind && b.kind == bitmapKind:
		a.applyTo(op, s.load(b))
		return s.counted(key)
	case a.kind == bitmapKind && b.kind == arrayKind:
		b.applyTo(op, s.load(a))
		return s.counted(key)
	case a.kind == bitmapKind || b.kind == bitmapKind:
		card := kernel.Combine(op, s.chunk[:], s.chunkOf(a)[:], s.chunkOf(b)[:])
		return bitmapContainer(key, &s.chunk, card)
	default:
		s.runs = mergeRuns(op, s.runs[:0], runsOf(a, &s.operand), runsOf(b, &s.operand))
		return runContainer(key, s.runs)
	}
}

// countCommon counts the values that a and b share.
func countCommon(a, b *container) int {
	if a.isTiny() && b.isTiny() {
		return countCommonTiny(a.data, b.data)
	}
	if a.kind > b.kind {
		a, b = b, a
	}
	switch {
	case b.isFull():
		return int(a.card)
	case b.kind == arrayKind:
		return kernel.CountCommon(a.data, b.data)
	case b.kind == runKind:
		return a.countInRuns(b.runs())
	case a.kind == arrayKind:
		return b.chunk().CountValues(a.data)
	default:
		return kernel.AndCount(a.chunk()[:], b.chunk()[:])
	}
}

// countCommonTiny takes lists of one or two values. A list of one counts as that
// value twice, and halves the matches.
func countCommonTiny(a, b []uint16) int {
	same := func(x, y uint16) int { return int((uint32(x^y) - 1) >> 31) }
	a0, a1, b0, b1 := a[0], a[len(a)-1], b[0], b[len(b)-1]
	return (same(a0, b0) + same(a0, b1) + same(a1, b0) + same(a1, b1)) * len(a) * len(b) / 4
}
