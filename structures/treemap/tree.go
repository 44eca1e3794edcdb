package treemap

import (
	"math/bits"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

// The sides of a node. Mirrored cases share their code, with 1-side for the other.
const (
	left = iota
	right
)

// node is a bucket in the red-black tree: the root is black, a red node has no
// red child, and all paths down from a node pass equally many black ones.
//
// next links the nodes in key order, so that a merge takes one step a bucket.
// A node keeps its bucket for as long as it is in the tree.
type node struct {
	bucket
	next, parent *node
	child        [2]*node
	red          bool
}

func (n *node) isRed() bool { return n != nil && n.red }

// sideOf returns the side of n on which child, which may be nil, hangs.
func (n *node) sideOf(child *node) int {
	if n.child[left] == child {
		return left
	}
	return right
}

// around returns the last node before key, and the first at or after it.
func (b *Bitmap) around(key uint32) (before, from *node) {
	for n := b.root; n != nil; {
		if n.key < key {
			before, n = n, n.child[right]
		} else {
			from, n = n, n.child[left]
		}
	}
	return before, from
}

// seek returns the first node whose key is at least key.
func (b *Bitmap) seek(key uint32) *node {
	_, from := b.around(key)
	return from
}

func (b *Bitmap) find(key uint32) *node {
	n := b.root
	for n != nil && n.key != key {
		side := left
		if n.key < key {
			side = right
		}
		n = n.child[side]
	}
	return n
}

// link makes n the successor of before, or the first node if before is nil.
func (b *Bitmap) link(before, n *node) {
	if before == nil {
		b.first = n
	} else {
		before.next = n
	}
}

// replace hangs n, which may be nil, where old hangs.
func (b *Bitmap) replace(old, n *node) {
	if old.parent == nil {
		b.root = n
	} else {
		old.parent.child[old.parent.sideOf(old)] = n
	}
	if n != nil {
		n.parent = old.parent
	}
}

func (n *node) adopt(side int, child *node) {
	if n.child[side] = child; child != nil {
		child.parent = n
	}
}

// rotate moves n down to the given side, and its child on the other side up.
func (b *Bitmap) rotate(n *node, side int) {
	risen := n.child[1-side]
	n.adopt(1-side, risen.child[side])
	b.replace(n, risen)
	risen.adopt(side, n)
}

// insert adds a bucket whose key is not in the tree.
func (b *Bitmap) insert(k bucket) *node {
	before, after := b.around(k.key)
	n := &node{bucket: k, next: after, red: true}
	b.link(before, n)
	b.buckets++
	// Of two neighbours in key order, one has a free place that faces the other.
	switch {
	case b.root == nil:
		b.root = n
	case before != nil && before.child[right] == nil:
		before.adopt(right, n)
	default:
		after.adopt(left, n)
	}
	b.mendRedPair(n)
	return n
}

// mendRedPair restores the invariants when n and its parent may both be red.
func (b *Bitmap) mendRedPair(n *node) {
	for n.parent.isRed() {
		parent, grandparent := n.parent, n.parent.parent
		side := grandparent.sideOf(parent)
		if uncle := grandparent.child[1-side]; uncle.isRed() {
			parent.red, uncle.red, grandparent.red = false, false, true
			n = grandparent
			continue
		}
		if parent.sideOf(n) != side {
			b.rotate(parent, side)
			n, parent = parent, n
		}
		parent.red, grandparent.red = false, true
		b.rotate(grandparent, 1-side)
	}
	b.root.red = false
}

func (b *Bitmap) delete(n *node) {
	before, _ := b.around(n.key)
	b.link(before, n.next)
	b.buckets--
	// The place that empties is n's own, or that of the successor that takes n's.
	moved := n
	if n.child[left] != nil && n.child[right] != nil {
		moved = n.next
	}
	orphan, parent, wasRed := moved.child[1-moved.sideOf(nil)], moved.parent, moved.red
	b.replace(moved, orphan)
	if moved != n {
		b.replace(n, moved)
		moved.adopt(left, n.child[left])
		moved.adopt(right, n.child[right])
		if moved.red = n.red; parent == n {
			parent = moved
		}
	}
	*n = node{} // It may lie in an array that outlives it.
	if !wasRed {
		b.mendShortPath(orphan, parent)
	}
}

// mendShortPath restores the invariants when the paths through n, which may be
// nil, lack one black node.
func (b *Bitmap) mendShortPath(n, parent *node) {
	for parent != nil && !n.isRed() {
		side := parent.sideOf(n)
		if sibling := parent.child[1-side]; sibling.red {
			sibling.red, parent.red = false, true
			b.rotate(parent, side)
		}
		sibling := parent.child[1-side]
		if !sibling.child[left].isRed() && !sibling.child[right].isRed() {
			sibling.red = true
			n, parent = parent, parent.parent
			continue
		}
		if !sibling.child[1-side].isRed() {
			b.rotate(sibling, 1-side)
			sibling = sibling.parent
		}
		sibling.red, parent.red, sibling.child[1-side].red = parent.red, false, false
		b.rotate(parent, side)
		return
	}
	if n != nil {
		n.red = false
	}
}

// nodes gathers buckets in key order, for a tree that is then built in linear time.
type nodes []node

// add appends a bitmap that nothing will modify, unless it is empty.
func (s *nodes) add(key uint32, low *roaring.Bitmap) {
	if !low.IsEmpty() {
		*s = append(*s, node{bucket: bucket{low: low, key: key}})
	}
}

// share appends the bucket of another tree's node.
func (s *nodes) share(n *node) { *s = append(*s, node{bucket: n.shared()}) }

// shareFrom shares n and all that follow it.
func (s *nodes) shareFrom(n *node) {
	for ; n != nil; n = n.next {
		s.share(n)
	}
}

// tree links the nodes where they lie. Halving fills every level but the last,
// whose nodes are the red ones.
func (s nodes) tree() *Bitmap {
	if len(s) == 0 {
		return New()
	}
	for i := 1; i < len(s); i++ {
		s[i-1].next = &s[i]
	}
	return &Bitmap{root: s.subtree(bits.Len(uint(len(s)+1)) - 1), first: &s[0], buckets: len(s)}
}

func (s nodes) subtree(fullLevels int) *node {
	middle := len(s) / 2
	n := &s[middle]
	n.red = fullLevels == 0
	if middle > 0 {
		n.adopt(left, s[:middle].subtree(fullLevels-1))
	}
	if middle+1 < len(s) {
		n.adopt(right, s[middle+1:].subtree(fullLevels-1))
	}
	return n
}
