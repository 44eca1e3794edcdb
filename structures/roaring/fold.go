package roaring

import "github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"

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
		return f.current.foldInChunk(op, group)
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

// count returns the cardinality of the fold, for which kinds do not matter.
func (f *folder) count(op kernel.Op, group []*container) int32 {
	if isLight(group) {
		return f.fold(op, group).card
	}
	s := f.current
	chunk := s.load(group[0])
	for _, c := range group[1:] {
		if c.kind != bitmapKind {
			c.applyTo(op, chunk)
		} else if kernel.Combine(op, chunk[:], chunk[:], c.chunk()[:]) == chunkSize && op == kernel.Or {
			break
		}
	}
	return s.counted(group[0].key).card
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

// foldInChunk gathers the group in the scratch chunk, and alongside works out
// which kind each step of a pairwise fold would have picked. Arrays joining an
// array or bitmap go by cardinality alone, so those steps are not even counted.
func (s *scratch) foldInChunk(op kernel.Op, group []*container) container {
	first := group[0]
	gathered := bitmapContainer(first.key, s.load(first), int(first.card))
	wouldBe, stale := first.kind, false
	recount := func() {
		if stale {
			gathered = s.counted(first.key)
			wouldBe, stale = plainKind(gathered.card), false
		}
	}
	for _, c := range group[1:] {
		if c.kind == arrayKind && wouldBe != runKind {
			s.chunk.ApplyValues(op, c.data)
			stale = true
			continue
		}
		recount()
		sofar := container{kind: wouldBe, card: gathered.card}
		if op == kernel.Or && sofar.isFull() {
			break
		}
		gathered.card = s.apply(op, c)
		if sofar.card == 0 {
			wouldBe = c.kind
		} else {
			wouldBe = pairRule(op, &sofar, c).pick(&gathered)
		}
	}
	recount()
	return s.convert(gathered, wouldBe)
}

// apply replaces the scratch chunk with (chunk op c) and returns its cardinality.
func (s *scratch) apply(op kernel.Op, c *container) int32 {
	if c.kind == bitmapKind {
		return int32(kernel.Combine(op, s.chunk[:], s.chunk[:], c.chunk()[:]))
	}
	c.applyTo(op, &s.chunk)
	return s.counted(c.key).card
}
