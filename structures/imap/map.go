// Package imap is an ordered map from uint64 to int64.
//
// A [Map] is a radix tree on the hexadecimal digits of its keys, in which each node is one cache line. A [Packed] is the
// same map in its immutable stored form, which is searched in place. A [Builder] makes one from entries in any order.
package imap

import (
	"errors"
	"math/bits"
	"slices"
)

// ErrFull says that a map has reached its capacity.
var ErrFull = errors.New("the map is full")

// Map is a mutable ordered map. The zero value is empty and ready to use. Any number of goroutines may read a Map while
// none changes it. Copy one with Clone.
//
// Values lie in the nodes at position 0, each of which serves sixteen consecutive keys. Above them, there is a node only
// where keys differ, so each has at least two children. The keys a0000056, a0000057 and a0008009 give:
//
//	a0000000/3 ─ 0 → a0000050/0 ─ 6, 7
//	           └ 8 → a0008000/0 ─ 9
//
// The nodes may take 1 GiB. That holds at least 7.8 million entries, about 11 million with random keys, and 84 million
// or more with consecutive ones.
type Map struct {
	arena
	root      uint32 // a link
	size      int
	shortcuts shortcuts
	// nodeLimit lowers maxNodes if it is not zero.
	nodeLimit int
}

// Len returns the number of entries.
func (m *Map) Len() int { return m.size }

// MemorySize returns the bytes of the arena, used or not, and of the shortcuts.
func (m *Map) MemorySize() int { return len(m.nodes)*nodeBytes + 4*len(m.shortcuts.links) }

// Clear removes every entry, and keeps the memory for new ones.
func (m *Map) Clear() {
	*m = Map{arena: arena{nodes: m.nodes, used: min(m.used, 1)}, nodeLimit: m.nodeLimit}
}

// Clone returns an independent copy.
func (m *Map) Clone() *Map {
	clone := *m
	clone.shortcuts.links = slices.Clone(m.shortcuts.links)
	if m.used > 0 {
		clone.resize(int(m.used))
	}
	return &clone
}

// Get returns the value of a key, and whether the key is present.
func (m *Map) Get(key uint64) (int64, bool) {
	// No prefix is compared on the way down, since the last node holds all of it.
	nodes, link := m.nodes, m.root
	if place := m.shortcuts.place(key); place != nil && *place != 0 {
		link = nodes[*place>>indexShift][digit(key, m.shortcuts.position)]
	}
	for positionOf(link) != 0 {
		link = nodes[link>>indexShift][digit(key, positionOf(link))]
	}
	if isEmpty(link) {
		return 0, false
	}
	leaf := &nodes[link>>indexShift]
	slot := leaf[key&digitMask]
	if isEmpty(slot) || !leaf.hasLabel(key&^digitMask) {
		return 0, false
	}
	return m.value(slot), true
}

// Put assigns a value to a key. If it returns ErrFull, the map is unchanged.
func (m *Map) Put(key uint64, value int64) error {
	const mostNodes = 3 // a fork, a node at position 0 and an external node
	for m.spareNodes() < mostNodes {
		if !m.grow(m.limit()) {
			if m.nodesNeeded(key, value) > m.spareNodes() {
				return ErrFull
			}
			break
		}
		m.rebuildShortcuts()
	}
	link, other := m.locate(key)
	if isEmpty(*link) || other != key&^digitMask {
		link = m.addLeaf(link, key, other)
	}
	slot := &m.nodes[*link>>indexShift][key&digitMask]
	if isEmpty(*slot) {
		m.size++
	}
	m.setValue(slot, value)
	return nil
}

func (m *Map) limit() int {
	if m.nodeLimit != 0 {
		return m.nodeLimit
	}
	return maxNodes
}

// locate returns the slot that links to key's node at position 0, or where that node or a fork above it belongs.
// If the slot is not empty, it also returns the prefix of the node that it links to.
func (m *Map) locate(key uint64) (link *uint32, prefix uint64) {
	nodes, last := m.nodes, uint32(0)
	link = &m.root
	for next := m.start(key); positionOf(next) != 0; next = *link {
		last, link = next, &nodes[next>>indexShift][digit(key, positionOf(next))]
	}
	if !isEmpty(*link) {
		last = *link
	} else if last == 0 {
		return link, 0
	}
	prefix = nodes[last>>indexShift].label() &^ digitMask
	// The deepest node's prefix holds those of all above it. If key departs from it above that node's parent, the
	// descent went too far.
	if differing := highestDigit(prefix ^ key); differing > positionOf(last) {
		link = &m.root
		if start := m.start(key); positionOf(start) > differing {
			link = &nodes[start>>indexShift][digit(key, positionOf(start))]
		}
		for positionOf(*link) > differing {
			link = &nodes[*link>>indexShift][digit(key, positionOf(*link))]
		}
		prefix = prefixOf(prefix, positionOf(*link))
	}
	return link, prefix
}

// addLeaf puts a node for key in the slot that locate returned, and returns the slot that links to it.
func (m *Map) addLeaf(link *uint32, key, otherPrefix uint64) *uint32 {
	if !isEmpty(*link) {
		position, index := highestDigit(key^otherPrefix), m.takeNode()
		fork := &m.nodes[index]
		fork.reset(key, position)
		fill(&fork[digit(otherPrefix, position)], *link)
		fill(link, linkTo(index, position))
		m.shortcuts.note(key, position, linkTo(index, position))
		link = &fork[digit(key, position)]
	}
	index := m.takeNode()
	m.nodes[index].reset(key, 0)
	fill(link, linkTo(index, 0))
	return link
}

// nodesNeeded returns how many nodes Put would take.
func (m *Map) nodesNeeded(key uint64, value int64) (count uint32) {
	var slot uint32
	switch link, prefix := m.locate(key); {
	case isEmpty(*link):
		count = 1
	case prefix != key&^digitMask:
		count = 2
	default:
		slot = m.nodes[*link>>indexShift][key&digitMask]
	}
	if !fitsInline(value) && !hasCell(slot) && m.freeCell == 0 {
		count++
	}
	return count
}

// Remove deletes a key, and reports whether it was present.
func (m *Map) Remove(key uint64) bool {
	var parentLink *uint32
	link := &m.root
	for positionOf(*link) != 0 {
		parentLink, link = link, &m.nodes[*link>>indexShift][digit(key, positionOf(*link))]
	}
	if isEmpty(*link) {
		return false
	}
	leaf := &m.nodes[*link>>indexShift]
	if isEmpty(leaf[key&digitMask]) || !leaf.hasLabel(key&^digitMask) {
		return false
	}
	m.clearValue(&leaf[key&digitMask])
	m.size--
	if leaf.occupied() == 0 {
		m.releaseNode(*link >> indexShift)
		if fill(link, 0); parentLink != nil {
			m.mergeIfSingle(parentLink, key)
		}
	}
	return true
}

// mergeIfSingle replaces a node on key's path that has one child left by that child.
func (m *Map) mergeIfSingle(link *uint32, key uint64) {
	index := *link >> indexShift
	if children := m.nodes[index].occupied(); bits.OnesCount16(children) == 1 {
		m.shortcuts.note(key, positionOf(*link), 0)
		fill(link, m.nodes[index][bits.TrailingZeros16(children)])
		m.releaseNode(index)
	}
}
