package roaring

import (
	"math/bits"
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

const (
	chunkSize   = 1 << 16 // values under one key
	maxLow      = chunkSize - 1
	maxArrayLen = 4096 // beyond this a bitmap is smaller than an array
	bitmapLen   = 4096 // length of a bitmap container's data
)

type kind uint8

const (
	arrayKind kind = iota
	bitmapKind
	runKind
	kindCount
)

// container holds the low 16 bits of the members of one chunk. Its data is laid
// out as in the portable format, so it can point into stored bytes. The values
// {3, 4, 5, 9} are
//
//	array:  3, 4, 5, 9               strictly ascending, at most 4,096
//	bitmap: 0b10_0011_1000, 0, 0, …  65,536 bits, more than 4,096 of them set
//	run:    3, 2, 9, 0               first value and extent; runs never touch
//
// An intermediate result in scratch space may be empty or break the limits on
// cardinality. A rule (see rules.go) restores them before it joins a Bitmap.
//
// Data is immutable, and so free to share, unless private is set. Only Add and
// Remove set it, on a copy they have made. Private data is copied rather than
// shared, so an operation never has to mark its inputs.
type container struct {
	data []uint16
	label
}

// label is a struct of its own because the compiler keeps only structs of up to
// four fields in registers.
type label struct {
	card    int32
	key     uint16
	kind    kind
	private bool
}

func arrayContainer(key uint16, values []uint16) container {
	return container{values, label{card: int32(len(values)), key: key, kind: arrayKind}}
}

func bitmapContainer(key uint16, chunk *kernel.Chunk, card int) container {
	return container{chunkAsData(chunk), label{card: int32(card), key: key, kind: bitmapKind}}
}

func runContainer(key uint16, runs []run) container {
	card := len(runs)
	for _, r := range runs {
		card += int(r.extent)
	}
	return container{runsAsData(runs), label{card: int32(card), key: key, kind: runKind}}
}

func (c *container) isFull() bool { return c.card == chunkSize }

// isTiny reports whether c is an array of one or two values, as most containers
// of a small set are. Its first and last value are then all of it, which spares
// a loop whose length the processor cannot predict.
func (c *container) isTiny() bool { return c.kind == arrayKind && c.card <= 2 }

// member returns the 32-bit member with the given low bits.
func (c *container) member(low uint16) uint32 { return uint32(c.key)<<16 | uint32(low) }

// detached returns c with an immutable copy of its data.
func (c container) detached() container {
	c.data, c.private = slices.Clone(c.data), false
	return c
}

// shared returns c in a form that a second bitmap may hold.
func (c container) shared() container {
	if c.private {
		return c.detached()
	}
	return c
}

func (c *container) contains(v uint16) bool {
	switch c.kind {
	case arrayKind:
		i := kernel.Search(c.data, v)
		return i < len(c.data) && c.data[i] == v
	case bitmapKind:
		return c.chunk().Bit(v) == 1
	default:
		runs := c.runs()
		i := searchRuns(runs, v)
		return i < len(runs) && runs[i].first <= v
	}
}

// countRange counts the values in [first, last].
func (c *container) countRange(first, last uint16) int {
	if first == 0 && last == maxLow {
		return int(c.card)
	}
	window := [1]run{{first, last - first}}
	return c.countInRuns(window[:])
}

// valueAt returns the value that has i smaller values.
func (c *container) valueAt(i int) uint16 {
	switch c.kind {
	case arrayKind:
		return c.data[i]
	case bitmapKind:
		chunk, w := c.chunk(), 0
		for ; i >= bits.OnesCount64(chunk[w]); w++ {
			i -= bits.OnesCount64(chunk[w])
		}
		word := chunk[w]
		for range i {
			word &= word - 1
		}
		return uint16(w<<6 + bits.TrailingZeros64(word))
	default:
		runs := c.runs()
		for ; i > int(runs[0].extent); runs = runs[1:] {
			i -= int(runs[0].extent) + 1
		}
		return runs[0].first + uint16(i)
	}
}

// runCount returns how many runs the values form, whatever the kind.
func (c *container) runCount() int {
	switch c.kind {
	case arrayKind:
		count := len(c.data)
		for i := 1; i < len(c.data); i++ {
			if c.data[i] == c.data[i-1]+1 {
				count--
			}
		}
		return count
	case bitmapKind:
		return kernel.CountRuns(c.chunk()[:])
	default:
		return len(c.runs())
	}
}

// applyTo replaces chunk with (chunk op c), for any op but And. c is an array or
// run container.
func (c *container) applyTo(op kernel.Op, chunk *kernel.Chunk) {
	if c.kind == arrayKind {
		chunk.ApplyValues(op, c.data)
	} else {
		chunk.ApplyRuns(op, c.data)
	}
}
