package roaring

import (
	"unsafe"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

// Filter is a bitmap prepared for comparison with many others. It finds a key without searching, and spells an array or
// run container out as bits once the probes of that container have cost about as much as doing so.
//
// Only one goroutine at a time may use a Filter, and its bitmap must not change.
type Filter struct {
	bitmap *Bitmap
	card   uint64
	// slots starts with one that stands for every absent key, and then has one for each container.
	slots []filterSlot
	// indexes has the slot of each key from firstKey on, and ends with an absent one. It is nil if the keys lie far apart.
	indexes  []int32
	firstKey uint16
	size     int
}

type filterSlot struct {
	bits *kernel.Chunk // nil until spelled out
	// patience is the work left before that. It is 0 if the container stays as it is.
	patience int
}

const (
	maxSpelledOut = 512  // 4 MB
	spellingWork  = 6144 // to allocate and clear a chunk
)

var noBits kernel.Chunk

// NewFilter prepares b, in time proportional to its number of containers.
func NewFilter(b *Bitmap) *Filter {
	n := len(b.containers)
	f := &Filter{bitmap: b, card: b.Cardinality(), slots: make([]filterSlot, 1+n)}
	f.slots[0].bits = &noBits
	if n > 0 {
		f.firstKey = b.containers[0].key
		if span := int(b.containers[n-1].key-f.firstKey) + 1; span <= 256+16*n {
			f.indexes = make([]int32, span+1)
		}
	}
	spelled := 0
	for i := range b.containers {
		c, slot := &b.containers[i], &f.slots[i+1]
		if f.indexes != nil {
			f.indexes[c.key-f.firstKey] = int32(i + 1)
		}
		if c.kind == bitmapKind {
			slot.bits = c.chunk()
		} else if spelled < maxSpelledOut && !c.isFull() {
			slot.patience = spellingWork + len(c.data)
			spelled++
		}
	}
	f.size = int(unsafe.Sizeof(*f)) + len(f.slots)*int(unsafe.Sizeof(filterSlot{})) + 4*len(f.indexes) +
		spelled*int(unsafe.Sizeof(noBits))
	return f
}

// MemorySize returns the most bytes that f will take, beyond its bitmap.
func (f *Filter) MemorySize() int { return f.size }

// Cardinality returns the number of members.
func (f *Filter) Cardinality() uint64 { return f.card }

// AndCardinality counts the members that f shares with b.
func (f *Filter) AndCardinality(b *Bitmap) uint64 {
	if len(f.slots) < len(b.containers)/8 {
		return AndCardinality(f.bitmap, b) // which skips most of b
	}
	if sampledWork(b.containers) < minSpreadWork {
		return f.countAll(b.containers)
	}
	return spreadSum(len(b.containers), func(from, to int) uint64 { return f.countAll(b.containers[from:to]) })
}

// Intersects reports whether f and b share a member.
func (f *Filter) Intersects(b *Bitmap) bool {
	if len(f.slots) < len(b.containers)/8 {
		return f.bitmap.Intersects(b)
	}
	for i := range b.containers {
		if f.countAll(b.containers[i:i+1]) > 0 {
			return true
		}
	}
	return false
}

// Covers reports whether f has every member of b.
func (f *Filter) Covers(b *Bitmap) bool {
	for i := range b.containers {
		if f.countAll(b.containers[i:i+1]) != uint64(b.containers[i].card) {
			return false
		}
	}
	return true
}

// countAll counts the values of the containers that f has. It changes only the slots of their keys.
func (f *Filter) countAll(containers []container) (count uint64) {
	for i := range containers {
		c, at := &containers[i], 0
		// Whether a key is present cannot be predicted, so no branch depends on it.
		if last := len(f.indexes) - 1; last >= 0 {
			beyond := int(c.key-f.firstKey) - last
			at = int(f.indexes[last+beyond&(beyond>>31)])
		} else if found, ok := f.bitmap.find(c.key); ok {
			at = found + 1
		}
		if bits := f.slots[at].bits; bits != nil && c.isTiny() {
			last := len(c.data) - 1
			count += uint64(bits.Bit(c.data[0]) + bits.Bit(c.data[last])&last)
		} else if at > 0 {
			count += uint64(f.slots[at].count(&f.bitmap.containers[at-1], c))
		}
	}
	return count
}

// count counts the values that the slot's own container shares with c.
func (s *filterSlot) count(own, c *container) int {
	// Against the bits all of c is read, which a far shorter container of our own would spare.
	const maxRatio = 16
	if len(c.data) > maxRatio*(len(own.data)+2) || c.isFull() {
		return countCommon(own, c)
	}
	if s.patience > 0 {
		if s.patience -= c.work() + len(own.data)/4; s.patience <= 0 {
			s.bits = new(kernel.Chunk)
			own.applyTo(kernel.Or, s.bits)
		}
	}
	if s.bits == nil {
		return countCommon(own, c)
	}
	if c.kind == arrayKind {
		return s.bits.CountValues(c.data)
	}
	spelled := bitmapContainer(own.key, s.bits, int(own.card))
	return countCommon(&spelled, c)
}
