package imap

import "math/bits"

// shortcuts jump over the top levels of a large tree. They are an array with a place for each node that could exist
// at one position under one prefix, and every such node that does exist is in it. Other keys start at the root.
type shortcuts struct {
	links    []uint32
	position uint
	// first is the prefix of the first place, without the digits from position down.
	first uint64
}

// minNodesPerShortcut keeps the array below a sixtieth of the arena.
const minNodesPerShortcut = 4

// place returns where the link on key's path belongs, or nil.
func (s *shortcuts) place(key uint64) *uint32 {
	if i := key>>((4*s.position+4)&63) - s.first; i < uint64(len(s.links)) {
		return &s.links[i]
	}
	return nil
}

// note records that the node at a position on key's path has the given link, which is 0 if it is gone.
func (s *shortcuts) note(key uint64, position uint, link uint32) {
	if place := s.place(key); place != nil && position == s.position {
		*place = link
	}
}

// start returns the deepest known link on key's path.
func (m *Map) start(key uint64) uint32 {
	if place := m.shortcuts.place(key); place != nil && *place != 0 {
		return *place
	}
	return m.root
}

// rebuildShortcuts fits them to the tree's size and root.
func (m *Map) rebuildShortcuts() {
	const minLevels = 2
	m.shortcuts = shortcuts{}
	top := positionOf(m.root)
	levels := uint(bits.Len32(m.used/minNodesPerShortcut|1)-1) / 4
	// Keys that leave fewer positions than this below are dense, and their tree is small.
	const minPosition = 3
	if levels < minLevels || top < levels+minPosition {
		return
	}
	position, prefix := top-levels, m.nodes[m.root>>indexShift].label()&^digitMask
	m.shortcuts = shortcuts{make([]uint32, 1<<(4*levels)), position, prefix >> (4*position + 4)}
	m.noteBelow(m.root)
}

func (m *Map) noteBelow(link uint32) {
	switch n, position := &m.nodes[link>>indexShift], positionOf(link); {
	case position == m.shortcuts.position:
		m.shortcuts.note(n.label(), position, link&^digitMask)
	case position > m.shortcuts.position:
		for _, child := range n {
			m.noteBelow(child)
		}
	}
}
