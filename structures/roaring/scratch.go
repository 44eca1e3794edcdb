package roaring

import (
	"slices"
	"sync"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

// scratch is room for one intermediate container of each kind. Results are
// computed here, where their size need not be known beforehand, and only those
// that last are copied out. A container in scratch space is valid until the
// next call on the same scratch.
type scratch struct {
	chunk   kernel.Chunk
	values  [2*maxArrayLen + kernel.Slack]uint16
	runs    []run
	operand []run // an array operand, rewritten as runs
}

var scratchPool = sync.Pool{New: func() any { return new(scratch) }}

func borrowScratch() *scratch { return scratchPool.Get().(*scratch) }
func (s *scratch) release()   { scratchPool.Put(s) }

// convert returns the values of c as a container of the target kind. That is c
// itself if it has the kind already. c may be in s.
func (s *scratch) convert(c container, target kind) container {
	switch target {
	case c.kind:
		return c
	case arrayKind:
		return arrayContainer(c.key, s.valuesOf(&c))
	case bitmapKind:
		return bitmapContainer(c.key, s.load(&c), int(c.card))
	default:
		return runContainer(c.key, runsOf(&c, &s.runs))
	}
}

// settle converts c to the kind that r picks.
func (s *scratch) settle(c container, r rule) container { return s.convert(c, r.pick(&c)) }

// keep appends a settled, lasting copy of c to dst, unless c is empty.
func (s *scratch) keep(dst []container, c container, r rule) []container {
	if c.card == 0 {
		return dst
	}
	return append(dst, s.settle(c, r).detached())
}

// fullBitmap is the data of every full run container once expanded. Sharing it
// saves 512 MB on the set of all integers.
var fullBitmap = slices.Repeat([]uint16{maxLow}, bitmapLen)

// plain returns c as an array or bitmap container that another bitmap may hold.
func (s *scratch) plain(c *container) container {
	switch {
	case c.kind != runKind:
		return c.shared()
	case c.isFull():
		return container{fullBitmap, label{card: chunkSize, key: c.key, kind: bitmapKind}}
	default:
		return s.settle(*c, byCardinality).detached()
	}
}

// load sets the scratch chunk to the values of c.
func (s *scratch) load(c *container) *kernel.Chunk {
	if c.kind == bitmapKind {
		copy(chunkAsData(&s.chunk), c.data)
	} else {
		clear(s.chunk[:])
		c.applyTo(kernel.Or, &s.chunk)
	}
	return &s.chunk
}

// chunkOf returns the values of c as a chunk that must not be modified.
func (s *scratch) chunkOf(c *container) *kernel.Chunk {
	if c.kind == bitmapKind {
		return c.chunk()
	}
	return s.load(c)
}

// counted returns the scratch chunk as a container.
func (s *scratch) counted(key uint16) container {
	return bitmapContainer(key, &s.chunk, kernel.Count(s.chunk[:]))
}

// valuesOf lists a bitmap or run container of at most maxArrayLen values.
func (s *scratch) valuesOf(c *container) []uint16 {
	if c.kind == bitmapKind {
		return s.values[:c.chunk().Extract(s.values[:])]
	}
	values := s.values[:0]
	for _, r := range c.runs() {
		for v := int(r.first); v < r.end(); v++ {
			values = append(values, uint16(v))
		}
	}
	return values
}

// runsOf returns the values of c as runs, in *buffer unless c holds runs.
func runsOf(c *container, buffer *[]run) []run {
	runs := (*buffer)[:0]
	switch c.kind {
	case runKind:
		return c.runs()
	case bitmapKind:
		runs = chunkRuns(runs, c.chunk())
	default:
		for _, v := range c.data {
			runs = appendRun(runs, run{first: v})
		}
	}
	*buffer = runs
	return runs
}
