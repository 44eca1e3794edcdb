// Package treemap implements compressed sets of 64-bit integers as Roaring
// TreeMaps (Chambi, Lemire and Godin). They read and write the portable 64-bit
// Roaring format, and can work directly on stored bytes.
//
// Ranges include both ends, so that one can reach the last integer. A range
// whose first exceeds its last is empty.
package treemap

import (
	"iter"
	"unsafe"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

// Bitmap is a set of uint64. The zero value is the empty set.
//
// The high 32 bits of a member are the key of its bucket, a node in a red-black
// tree, and the bucket's Roaring bitmap holds the low 32 bits. So
// {7, 9, 2^32+1, 2^40} is
//
//	             key 1: {1}
//	            /          \
//	key 0: {7, 9}          key 256: {0}
//
// Invariants: those of a red-black tree, and no bucket is empty.
//
// Any number of goroutines may read a Bitmap, or pass it to the package's
// functions, while none modifies it. Copy one with Clone, not by assignment.
type Bitmap struct {
	root, first *node
	buckets     int
}

// bucket holds the members that have one key.
//
// Its bitmap is immutable, and so free to share, unless private is set. Private
// bitmaps are copied rather than shared, so an operation never has to mark its inputs.
type bucket struct {
	low     *roaring.Bitmap
	key     uint32
	private bool
}

// shared returns the bucket in a form that a second tree may hold.
func (k bucket) shared() bucket {
	if k.private {
		return bucket{low: k.low.Clone(), key: k.key}
	}
	return k
}

// writable returns the bucket's bitmap, to be modified.
func (k *bucket) writable() *roaring.Bitmap {
	if !k.private {
		k.low, k.private = k.low.Clone(), true
	}
	return k.low
}

func (k *bucket) member(low uint32) uint64 { return uint64(k.key)<<32 | uint64(low) }

func split(x uint64) (key, low uint32) { return uint32(x >> 32), uint32(x) }

// New returns an empty bitmap.
func New() *Bitmap { return &Bitmap{} }

// Of returns the bitmap of the given members, which may come in any order and
// may repeat. It has no run containers.
func Of(members ...uint64) *Bitmap {
	var sorted nodes
	for key, lows := range byKey(members) {
		sorted.add(key, roaring.Of(lows...))
	}
	return sorted.tree()
}

// OfBuckets returns the bitmap that has the given low halves under each key. A
// key that repeats gets their union. The low halves must not change afterwards.
func OfBuckets(buckets iter.Seq2[uint32, *roaring.Bitmap]) *Bitmap {
	b := New()
	for key, low := range buckets {
		switch n := b.find(key); {
		case n != nil:
			n.low = roaring.Or(n.low, low)
		case !low.IsEmpty():
			b.insert(bucket{low: low, key: key})
		}
	}
	return b
}

// Clone returns a bitmap with the same members, which can change independently.
func (b *Bitmap) Clone() *Bitmap {
	sorted := make(nodes, 0, b.buckets)
	sorted.shareFrom(b.first)
	return sorted.tree()
}

// Stats counts the containers of each kind, in all buckets.
func (b *Bitmap) Stats() (total roaring.Stats) {
	for n := b.first; n != nil; n = n.next {
		kinds := n.low.Stats()
		total = roaring.Stats{Arrays: total.Arrays + kinds.Arrays, Bitmaps: total.Bitmaps + kinds.Bitmaps, Runs: total.Runs + kinds.Runs}
	}
	return total
}

// MemorySize estimates the bytes that b keeps alive, including those it shares
// with other bitmaps or with the data it views.
func (b *Bitmap) MemorySize() int {
	size := int(unsafe.Sizeof(*b)) + b.buckets*int(unsafe.Sizeof(node{}))
	for n := b.first; n != nil; n = n.next {
		size += n.low.MemorySize()
	}
	return size
}

// RunOptimize stores each chunk in whichever kind of container is smallest.
func (b *Bitmap) RunOptimize() {
	for n := b.first; n != nil; n = n.next {
		n.writable().RunOptimize()
	}
}

// Add makes x a member.
func (b *Bitmap) Add(x uint64) {
	key, low := split(x)
	b.open(key).writable().Add(low)
}

// AddMany adds members given in any order, with the same result as adding each.
func (b *Bitmap) AddMany(members []uint64) {
	for key, lows := range byKey(members) {
		b.open(key).writable().AddMany(lows)
	}
}

// Remove removes x, if it is a member.
func (b *Bitmap) Remove(x uint64) {
	key, low := split(x)
	if n := b.find(key); n != nil && n.low.Contains(low) {
		n.writable().Remove(low)
		b.prune(n)
	}
}

// open returns the node for key, which is new and empty if there was none.
func (b *Bitmap) open(key uint32) *node {
	if n := b.find(key); n != nil {
		return n
	}
	return b.insert(bucket{low: roaring.New(), key: key, private: true})
}

// prune deletes n if it has become empty.
func (b *Bitmap) prune(n *node) {
	if n.low.IsEmpty() {
		b.delete(n)
	}
}
