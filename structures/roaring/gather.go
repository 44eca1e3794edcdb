package roaring

import "github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"

// gatherer folds the containers of one key into a chunk, by Or or Xor, and works
// out which kind a pairwise fold would have picked. That kind depends on the
// cardinality after each step, but counting costs a pass over the chunk, so the
// gatherer counts only where the outcome is in doubt.
//
// While stale, card is a lower bound under Or and meaningless under Xor, and a
// kind other than runKind stands for whichever the cardinality calls for.
type gatherer struct {
	chunk   *kernel.Chunk // empty at the start
	card    int32
	maxRuns int32 // an upper bound, kept while the kind is runKind
	kind    kind
	stale   bool
}

func (g *gatherer) add(op kernel.Op, c *container) {
	switch {
	case c.kind == arrayKind && g.kind != runKind:
		g.chunk.ApplyValues(op, c.data)
		g.stale = true
	case op == kernel.Or && g.unionKeepsKind(c):
		c.applyTo(op, g.chunk)
		g.maxRuns += runBound(c)
		g.stale = true
	default:
		g.addCounted(op, c)
	}
}

// addBitmaps adds several leading bitmap containers in one pass, and returns how many. That is 0 if they have to go one
// by one.
func (g *gatherer) addBitmaps(op kernel.Op, group []*container) (n int) {
	// With more at once, the processor loses track of the streams.
	var chunks [8]*kernel.Chunk
	for ; n < min(len(group), len(chunks)) && group[n].kind == bitmapKind && !group[n].isFull(); n++ {
		chunks[n] = group[n].chunk()
	}
	if n < 2 {
		return 0
	}
	if g.recount(); g.card == chunkSize {
		return 0
	}
	// A union becomes a run if two bitmaps fill it. So the step after another kind must not be the one that does.
	if op == kernel.Or && g.card > 0 && g.kind != bitmapKind {
		return 0
	}
	g.card = int32(g.chunk.ApplyChunks(op, chunks[:n]))
	if g.kind, g.maxRuns = plainKind(g.card), 1; op == kernel.Or && g.card == chunkSize {
		g.kind = runKind
	}
	return n
}

// unionKeepsKind reports whether the bounds prove that c leaves the kind alone.
func (g *gatherer) unionKeepsKind(c *container) bool {
	if c.kind == bitmapKind {
		return false
	}
	if g.kind == runKind {
		return runsSize(int(g.maxRuns+runBound(c))) <= plainSize(g.card)
	}
	return g.kind == bitmapKind && !c.isFull()
}

// runBound returns an upper bound on the runs of an array or run container.
func runBound(c *container) int32 {
	if c.kind == runKind {
		return int32(len(c.runs()))
	}
	return c.card
}

func (g *gatherer) addCounted(op kernel.Op, c *container) {
	g.recount()
	before := container{label: label{kind: g.kind, card: g.card}}
	if c.kind == bitmapKind {
		g.card = int32(kernel.Combine(op, g.chunk[:], g.chunk[:], c.chunk()[:]))
	} else {
		c.applyTo(op, g.chunk)
		g.card = int32(kernel.Count(g.chunk[:]))
	}
	if before.card == 0 {
		g.kind, g.maxRuns = c.kind, runBound(c)
		return
	}
	switch r, after := pairRule(op, &before, c), bitmapContainer(c.key, g.chunk, int(g.card)); {
	case r != smallest:
		// The other rules of a fold pick a run only for a full chunk.
		g.kind, g.maxRuns = r.pick(&after), 1
	default:
		g.kind, g.maxRuns = plainKind(g.card), int32(after.runCount())
		if runsSize(int(g.maxRuns)) <= plainSize(g.card) {
			g.kind = runKind
		}
	}
}

func (g *gatherer) recount() {
	if g.stale {
		g.card, g.stale = int32(kernel.Count(g.chunk[:])), false
		if g.kind != runKind {
			g.kind = plainKind(g.card)
		}
	}
}

// result returns the fold, which may be empty, in the chunk or in s.
func (g *gatherer) result(s *scratch, key uint16) container {
	g.recount()
	return s.convert(bitmapContainer(key, g.chunk, int(g.card)), g.kind)
}
