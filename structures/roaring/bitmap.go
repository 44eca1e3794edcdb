// Package roaring implements compressed sets of 32-bit integers that read and
// write the portable Roaring format and can work directly on stored bytes.
//
// Every operation picks the same container kinds as pg_roaringbitmap 1.2, so
// results match that extension byte for byte and not only member for member.
//
// Large many-way operations and counts use up to GOMAXPROCS goroutines.
package roaring

import (
	"slices"
	"unsafe"
)

// Bitmap is a set of uint32. The zero value is the empty set.
//
// The high 16 bits of a member are the key of its chunk, and the chunk's
// container holds the low 16 bits. So {7, 9, 65536, …, 75535} is
//
//	key 0: array  7, 9
//	key 1: bitmap with bits 0 to 9999 set, or the single run 0+9999
//
// Invariants: keys ascend strictly, and no container is empty.
//
// Any number of goroutines may read a Bitmap, or pass it to the package's
// functions, while none modifies it. Copy one with Clone, not by assignment.
type Bitmap struct {
	containers []container
}

// Stats counts a bitmap's containers by kind.
type Stats struct {
	Arrays, Bitmaps, Runs int
}

// New returns an empty bitmap.
func New() *Bitmap { return &Bitmap{} }

// Clone returns a bitmap with the same members, which can change independently.
func (b *Bitmap) Clone() *Bitmap {
	return &Bitmap{appendShared(make([]container, 0, len(b.containers)), b.containers)}
}

// Stats counts the containers of each kind.
func (b *Bitmap) Stats() Stats {
	var counts [kindCount]int
	for i := range b.containers {
		counts[b.containers[i].kind]++
	}
	return Stats{Arrays: counts[arrayKind], Bitmaps: counts[bitmapKind], Runs: counts[runKind]}
}

// HasRuns reports whether any container is a run container.
func (b *Bitmap) HasRuns() bool { return b.Stats().Runs > 0 }

// MemorySize estimates the bytes that b keeps alive, including those it shares
// with other bitmaps or with the data it views.
func (b *Bitmap) MemorySize() int {
	size := int(unsafe.Sizeof(*b)) + cap(b.containers)*int(unsafe.Sizeof(container{}))
	for i := range b.containers {
		size += 2 * cap(b.containers[i].data)
	}
	return size
}

// RunOptimize stores each chunk in whichever kind of container is smallest.
func (b *Bitmap) RunOptimize() {
	s := borrowScratch()
	defer s.release()
	for i := range b.containers {
		c := &b.containers[i]
		if target := optimizeRule(c.kind).pick(c); target != c.kind {
			*c = s.convert(*c, target).detached()
		}
	}
}

// ExpandRuns replaces run containers with arrays and bitmaps. Equal sets then
// serialize to equal bytes.
func (b *Bitmap) ExpandRuns() {
	s := borrowScratch()
	defer s.release()
	for i := range b.containers {
		if c := &b.containers[i]; c.kind == runKind {
			*c = s.plain(c)
		}
	}
}

// find returns the index at which the container for key is, or belongs.
func (b *Bitmap) find(key uint16) (index int, found bool) {
	index = seek(b.containers, int(key))
	return index, index < len(b.containers) && b.containers[index].key == key
}

// seek returns the index of the first container whose key is at least key.
func seek(containers []container, key int) int {
	lo, hi := 0, len(containers)
	for lo < hi {
		if mid := (lo + hi) >> 1; int(containers[mid].key) < key {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo
}

// appendShared appends src's containers to those of another bitmap.
func appendShared(dst, src []container) []container {
	dst = slices.Grow(dst, len(src))
	for i := range src {
		dst = append(dst, src[i].shared())
	}
	return dst
}

func split(x uint32) (key, low uint16) { return uint16(x >> 16), uint16(x) }
