package roaring

import (
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

// folder reduces the containers of one key from left to right without
// allocating. The running result lives in one scratch while the next is
// computed in the other. A result is valid until the next call.
type folder struct {
	current, spare *scratch
}

func newFolder() folder { return folder{borrowScratch(), borrowScratch()} }

func (f *folder) release() {
	f.current.release()
	f.spare.release()
}

// step returns (sofar op c) in the kind that a pairwise operation gives it.
func (f *folder) step(op kernel.Op, sofar container, c *container) container {
	f.current, f.spare = f.spare, f.current
	return f.current.settle(f.current.combine(op, &sofar, c), pairRule(op, &sofar, c))
}

// fold reduces the group by Or or Xor. The result may be empty.
func (f *folder) fold(op kernel.Op, group []*container) container {
	if !isLight(group) {
		g := f.current.gather(op, group)
		return g.result(f.current, group[0].key)
	}
	if op == kernel.Or && isTiny(group) {
		return f.current.uniteTiny(group)
	}
	sofar := *group[0]
	for _, c := range group[1:] {
		if sofar.card == 0 {
			sofar = *c
		} else {
			sofar = f.step(op, sofar, c)
		}
	}
	return sofar
}

// count returns the cardinality of the fold.
func (f *folder) count(op kernel.Op, group []*container) int32 {
	if isLight(group) {
		return f.fold(op, group).card
	}
	g := f.current.gather(op, group)
	g.recount()
	return g.card
}

// isLight reports whether merging pair by pair, which copies the running result
// at each step, costs less than clearing and reading back a whole chunk.
func isLight(group []*container) bool {
	const maxWork = 2048
	size, work := 0, 0
	for _, c := range group {
		size += len(c.data)
		if work += size; work > maxWork {
			return len(group) <= 2
		}
	}
	return true
}

// isTiny reports whether the group is arrays of so few values that a merge would
// spend its time on starting and stopping.
func isTiny(group []*container) bool {
	const maxValues = 32
	size := 0
	for _, c := range group {
		if size += len(c.data); c.kind != arrayKind {
			return false
		}
	}
	return size <= maxValues
}

// uniteTiny sorts by insertion, with no branch on the values, and then drops repeats.
func (s *scratch) uniteTiny(group []*container) container {
	values := s.values[:0]
	for _, c := range group {
		for _, v := range c.data {
			for i, held := range values {
				values[i], v = min(held, v), max(held, v)
			}
			values = append(values, v)
		}
	}
	return arrayContainer(group[0].key, slices.Compact(values))
}

// gather collects the group in the scratch chunk.
func (s *scratch) gather(op kernel.Op, group []*container) gatherer {
	const minGroupToPrefetch = 16 // It follows fewer streams than this by itself.
	clear(s.chunk[:])
	g := gatherer{chunk: &s.chunk}
	prefetches := len(group) >= minGroupToPrefetch
	for len(group) > 0 && (op != kernel.Or || g.card != chunkSize) {
		if n := g.addBitmaps(op, group); n > 0 {
			group = group[n:]
			continue
		}
		// A group's containers lie far apart, where the processor does not look ahead.
		if prefetches && len(group) > 1 {
			kernel.Prefetch(group[1].data)
		}
		g.add(op, group[0])
		group = group[1:]
	}
	return g
}
