package imap

import (
	"iter"
	"math/bits"
)

// All yields the entries in key order. While it runs, present keys may be assigned values, but none added or removed.
func (m *Map) All() iter.Seq2[uint64, int64] { return m.From(0) }

// From is like All, but starts at the first key that is at least start.
func (m *Map) From(start uint64) iter.Seq2[uint64, int64] {
	return func(yield func(uint64, int64) bool) {
		if !isEmpty(m.root) {
			m.ascend(m.root, start, yield)
		}
	}
}

// ascend yields the entries below a link from start on, and reports whether to go on.
func (m *Map) ascend(link uint32, start uint64, yield func(uint64, int64) bool) bool {
	index, position := link>>indexShift, positionOf(link)
	prefix, pending := m.nodes[index].label()&^digitMask, m.nodes[index].occupied()
	if wanted := prefixOf(start, position); prefix < wanted {
		return true
	} else if prefix == wanted {
		pending &= ^uint16(0) << digit(start, position)
	}
	for ; pending != 0; pending &= pending - 1 {
		d := bits.TrailingZeros16(pending)
		if slot := m.nodes[index][d]; position == 0 {
			if !yield(prefix|uint64(d), m.value(slot)) {
				return false
			}
		} else if !m.ascend(slot, start, yield) {
			return false
		}
	}
	return true
}

// Seek returns the first entry whose key is at least start, if there is one.
func (m *Map) Seek(start uint64) (key uint64, value int64, found bool) {
	for key, value := range m.From(start) {
		return key, value, true
	}
	return 0, 0, false
}

// Min returns the entry with the lowest key, if there is one.
func (m *Map) Min() (key uint64, value int64, found bool) { return m.Seek(0) }

// Max returns the entry with the highest key, if there is one.
func (m *Map) Max() (key uint64, value int64, found bool) {
	for link := m.root; !isEmpty(link); {
		n := &m.nodes[link>>indexShift]
		last := bits.Len16(n.occupied()) - 1
		if positionOf(link) == 0 {
			return n.label() | uint64(last), m.value(n[last]), true
		}
		link = n[last]
	}
	return 0, 0, false
}
