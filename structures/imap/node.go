package imap

import "math/bits"

// node is one cache line of the arena.
//
// An internal node is sixteen slots, one for each value of the hexadecimal digit at its position. The low four bits of
// the slots spell its label: the prefix that all its keys share, with the position in place of the lowest digit, which
// no prefix has. Slot 2i holds digit i and slot 2i+1 digit 8+i, so that the label is read two slots at a time.
//
// An external node is eight cells, each a 64-bit value in two slots.
type node [16]uint32

// The high 28 bits of a slot are its content, which is zero if the slot is empty:
//
//	above position 0   a link:  the child's index (24 bits), the child's position (4 bits)
//	at position 0      a value: the value itself (27 bits, signed), 1
//	                        or: the index of its cell (27 bits), 0
//
// With the position in the link, a descent waits for one load a level and not two.
const (
	nodeBytes    = 64
	cellsPerNode = 8
	maxNodes     = 1 << 24

	digitMask  = 0xf
	inlineFlag = 1 << 4
	valueShift = 5
	indexShift = 8
)

func linkTo(index uint32, position uint) uint32 { return index<<indexShift | uint32(position)<<4 }
func positionOf(link uint32) uint               { return uint(link >> 4 & digitMask) }
func isEmpty(slot uint32) bool                  { return slot <= digitMask }

// fill replaces a slot's content, and keeps its digit of the label.
func fill(slot *uint32, content uint32) { *slot = *slot&digitMask | content&^digitMask }

func digit(key uint64, position uint) uint64 { return key >> (4 * position & 63) & digitMask }

// prefixOf clears the digits of key from position down.
func prefixOf(key uint64, position uint) uint64 {
	return key & (^uint64(digitMask) << (4 * position & 63))
}

// highestDigit returns the position of the highest digit that is not zero.
func highestDigit(x uint64) uint { return uint(bits.Len64(x|1)-1) / 4 }

func (n *node) cell(i uint32) uint64 { return uint64(n[2*i]) | uint64(n[2*i+1])<<32 }

func (n *node) setCell(i uint32, x uint64) { n[2*i], n[2*i+1] = uint32(x), uint32(x>>32) }

const digitPair = digitMask<<32 | digitMask

// label returns the prefix and the position. At position 0 that is just the prefix.
func (n *node) label() uint64 {
	return n.cell(0)&digitPair | n.cell(1)&digitPair<<4 | n.cell(2)&digitPair<<8 | n.cell(3)&digitPair<<12 |
		n.cell(4)&digitPair<<16 | n.cell(5)&digitPair<<20 | n.cell(6)&digitPair<<24 | n.cell(7)&digitPair<<28
}

// hasLabel leaves half as many instructions waiting for the node as label does, so the processor gets further into the
// next lookup meanwhile.
func (n *node) hasLabel(label uint64) bool {
	return ((n.cell(0)^label)|(n.cell(1)^label>>4)|(n.cell(2)^label>>8)|(n.cell(3)^label>>12)|
		(n.cell(4)^label>>16)|(n.cell(5)^label>>20)|(n.cell(6)^label>>24)|(n.cell(7)^label>>28))&digitPair == 0
}

// reset makes n an empty internal node on the path of key.
func (n *node) reset(key uint64, position uint) {
	label := prefixOf(key, position) | uint64(position)
	for i := range uint32(cellsPerNode) {
		n.setCell(i, label&digitPair)
		label >>= 4
	}
}

// occupied returns a bit for each slot that is not empty.
func (n *node) occupied() (mask uint16) {
	for i, slot := range n {
		mask |= uint16((uint64(digitMask)-uint64(slot))>>63) << i
	}
	return mask
}
